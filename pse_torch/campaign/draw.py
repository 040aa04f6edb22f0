"""Split a list of users into the treated and a control, and say what the test could show."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.campaign import words
from pse_torch.campaign.activity import Activity
from pse_torch.campaign.assign import balanced_arms
from pse_torch.campaign.power import Rehearsal
from pse_torch.campaign.users import Users, by_list, read_users
from pse_torch.data.sources import Dataset, load_log
from pse_torch.errors import InputError
from pse_torch.files import together, write_texts
from pse_torch.notices import Notice
from pse_torch.options.checks import count, plain, share
from pse_torch.reading.options import Source
from pse_torch.report.csv_text import write_csv

ARMS_FILE, PLAN_FILE = "arms.csv", "plan.txt"
DAYS = 90
LIKELY_LIFT = 0.2  # few offers do more; a judgement


def draw_campaign(
    log: Source, users: Users, control: float = 0.5, days: int = DAYS, seed: int = 0, **options: Any
) -> pd.DataFrame:
    """``users`` with an ``arm`` of `treated` or `control`, at random and balanced on the forecast.

    ``users`` is some ids, or a file or DataFrame with a user column. Its other columns are kept,
    and each ``list`` is split by itself. ``control`` is the part that gets nothing.
    ``attrs["smallest_lift"]`` has, for each figure, the lift that a test of ``days`` would show
    four times in five, and ``attrs["plan"]`` says so in words. ``options`` are those of `read_log`.

        arms = pse_torch.draw_campaign("orders.csv", "lists.csv", control=0.3, days=60)
    """
    drawn = draw_from(load_log(log, plain(options), compact=True), users, control, days, seed)
    for message in drawn.attrs["warnings"]:
        warnings.warn(message, stacklevel=2)
    return drawn


def draw_from(
    dataset: Dataset, users: Users, control: float | str, days: int, seed: int
) -> pd.DataFrame:
    """`draw_campaign`, on a log that has been read."""
    control = share("control", "none" if control is None else control) or 0.0
    days, seed = count("days", days), count("seed", seed, least=0)
    activity = Activity.of(dataset)
    listed = read_users(users, activity.ids, dataset.record, has_arms=False)
    positions, lists, end = listed.positions, by_list(listed), len(activity.dates)
    if len(positions) * min(control, 1 - control) < 2:
        raise InputError(
            f"With control={control:g}, a list of {len(positions):,} cannot give each arm two "
            "users. List more, or bring control nearer to 0.5."
        )
    known = activity.known(end, days)
    # The order of the file has no say, so that sorting it does not change who gets what.
    keys = [listed.rows["user_id"].rank().to_numpy(), known.forecast("visits")[positions]]
    if "spend" in known.predictors:
        keys.append(known.forecast("spend")[positions])
    if lists:
        keys.append(listed.labels["list"].rank().to_numpy())
    arms = balanced_arms(np.lexsort(keys), control, np.random.default_rng(seed))
    drawn = listed.rows.copy()
    drawn.insert(1, "arm", np.where(arms, "treated", "control"))

    rehearsal = Rehearsal.of(activity, end, days)
    smallest = rehearsal.smallest_lifts(positions, control)
    of_lists = {
        name: rehearsal.smallest_lifts(positions[at], control) for name, at in lists.items()
    }
    doubts = _doubts(smallest, rehearsal, days, control)
    drawn.attrs = {
        "smallest_lift": smallest,
        "smallest_lift_by_list": of_lists,
        "plan": words.plan(np.bincount(arms), days, smallest, of_lists),
        "warnings": [*dataset.record.warnings, *listed.notices, *doubts],
    }
    return drawn


def _doubts(
    smallest: dict[str, float], rehearsal: Rehearsal, days: int, control: float
) -> list[Notice]:
    notices = []
    if rehearsal.days < days:
        finding = (
            f"The log is too short to try a test of {days:,} days on, so the smallest lift is that "
            f"of a test of {rehearsal.days:,}. Yours may show somewhat less."
        )
        notices.append(Notice.for_director("short_log_for_campaign", finding))
    if (best := min(smallest.values())) > LIKELY_LIFT:
        finding = (
            f"This test is too small to show a likely lift: few offers add over {LIKELY_LIFT:.0%}."
        )
        advice = "List more users, or wait more days."
        if np.isfinite(best):
            times = max((best / LIKELY_LIFT) ** 2, 1.1)
            advice = f"List about {times:,.1f} times as many such users, or wait more days."
        if abs(control - 0.5) > 0.15:
            advice += " A control nearer to half would help too."
        notices.append(Notice.for_director("campaign_too_small", finding, advice))
    return notices


def write_arms(folder: Path, drawn: pd.DataFrame, record: dict[str, str] | None = None) -> None:
    """Write the arms, the plan and the files of ``record``, all or none."""
    if (folder / ARMS_FILE).exists() or (folder / ARMS_FILE).is_symlink():
        raise InputError(
            f"{folder / ARMS_FILE} exists, and may be the only record of who was the control. "
            "Choose another hydra.run.dir."
        )
    with together(folder) as scratch:
        write_texts(scratch, {**(record or {}), PLAN_FILE: words.with_warnings(drawn.attrs)})
        write_csv(scratch(ARMS_FILE), drawn)
