"""Hide part of a log, so that its own hidden visits can play the competitors'."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.sources import Dataset
from pse_torch.errors import InputError
from pse_torch.reading.account import set_aside
from pse_torch.reading.log import frequent_users
from pse_torch.runtime import stream_seed


def hidden_visits(timeline: Timeline, parts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Mark each user's part of their visits, chosen at random.

    The count is rounded up or down at random, so that the part hidden is right on average for
    light users too.
    """
    counts = np.floor(parts * timeline.visits + random.random(len(parts)))
    shuffled = np.lexsort((random.random(len(timeline.owner)), timeline.owner))
    rank = shuffled - timeline.offsets[timeline.owner]
    return rank < counts[timeline.owner]


def suppress(dataset: Dataset, part: tuple[float, float], seed: int) -> Dataset:
    """Hide a part drawn for each user from a range, and then apply ``min_visits``.

    The whole log becomes the truth: it stands for the market, and the kept visits for the firm.
    """
    if part[1] == 0:
        return dataset
    timeline = Timeline.of(dataset.visits)
    random = np.random.default_rng(stream_seed(seed, "suppression"))
    parts = random.uniform(*part, len(timeline.ids))
    hidden = hidden_visits(timeline, parts, random)
    if hidden.all():
        raise InputError("Suppression hid every visit. Hide a smaller part, or use a longer log.")
    kept = np.bincount(timeline.owner[~hidden], minlength=len(parts))
    truth = pd.DataFrame(
        {
            "pse": kept / timeline.visits,
            "iet_all": timeline.mean_gap,
            "visits_all": timeline.visits,
            "part_hidden": parts,
        },
        index=timeline.ids,
    )
    record = dataset.record
    counts, money = dict(record.counts), dict(record.money)
    visits = frequent_users(
        set_aside(dataset.visits, hidden, "visits_hidden", counts, money),
        timeline.owner[~hidden],
        record.min_visits,
        f"{record.source}, after suppression,",
        counts,
        money,
    )
    replace(record, counts=counts, money=money).attach(visits)
    return replace(dataset, visits=visits, truth=truth, market_share=1 - sum(part) / 2)
