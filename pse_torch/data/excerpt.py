"""Some of a log's users, as they stood on some day. Every process gets the same excerpt, whole."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days
from pse_torch.data.dataset import Window
from pse_torch.data.pooling import Dataset

DAY, INSTANT = pd.Timedelta(days=1), pd.Timedelta(1, "us")


class Excerpt(NamedTuple):
    dataset: Dataset
    scale: float  # the log's visits to that day, over the excerpt's


def excerpt(dataset: Dataset, most_users: int, last_day: pd.Timestamp | None = None) -> Excerpt:
    """Evenly spaced users, of those who had come by ``last_day``. Nothing later bears on it."""
    timeline, record, visits = dataset.timeline, dataset.record, dataset.visits
    whole_log = last_day is None or last_day >= covered_days(dataset)[-1]
    if whole_log and dataset.part.size == 1 and len(timeline.ids) <= most_users:
        return Excerpt(dataset, 1.0)
    is_past = np.ones(len(visits), bool)
    if last_day is not None and not whole_log:
        is_past = (visits["timestamp"] < last_day + DAY).to_numpy()
        record = replace(record, end=(last_day + DAY - INSTANT).isoformat())
    is_chosen = _evenly_spaced(is_past[timeline.offsets[:-1]], most_users, dataset)
    rows = np.flatnonzero(is_past & is_chosen[timeline.owner])

    own = visits.drop(columns="user_id").take(rows)
    own.insert(0, "user_id", timeline.ids.take(timeline.owner[rows]))
    own.attrs = {}
    chosen = pd.concat(dataset.part.each(own))
    chosen = chosen.sort_values("user_id", kind="stable", ignore_index=True)
    for column in chosen.select_dtypes("category"):
        chosen[column] = chosen[column].cat.remove_unused_categories()
    counts = {**record.counts, "visits": len(chosen), "users": chosen["user_id"].nunique()}
    record = replace(record, counts=counts, warnings=[])
    # It keeps the log's first day, so that its days and weeks are the log's.
    first = (dataset.window or Window.of(visits)).first
    window = Window.of(chosen)._replace(first=first)
    if whole_log:
        window = dataset.window or Window.of(visits)
    scale = dataset.part.total(int(is_past.sum())) / len(chosen)
    return Excerpt(Dataset(record.attach(chosen), window=window), scale)


def _evenly_spaced(is_known: np.ndarray, most: int, dataset: Dataset) -> np.ndarray:
    """Which of this process's users to take. They are the same however users were dealt."""
    part = dataset.part
    everyone = part.collect(is_known)

    def choose() -> np.ndarray:
        known = np.flatnonzero(everyone)
        chosen = known[:: max(-(-len(known) // most), 1)]
        is_chosen = np.zeros(len(everyone), bool)
        is_chosen[chosen if part.order is None else part.order[chosen]] = True
        return is_chosen

    start = sum(part.each(len(is_known))[: part.rank])
    return part.by_first(choose)[start : start + len(is_known)]
