"""Keep the end of a log from the fit, so that the forecast can be scored on it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline, Window
from pse_torch.data.sources import Dataset
from pse_torch.errors import InputError
from pse_torch.reading.account import set_aside
from pse_torch.reading.log import frequent_users
from pse_torch.reading.options import ReadOptions


@dataclass(frozen=True)
class HeldOut:
    """What the fitted users went on to do, for scoring alone. Later arrivals are not in it."""

    days: float  # to the nearest whole period, where visits are weeks or months
    users: pd.DataFrame  # in the fit's order: past_visits, past_days (since the first), visits
    ahead: np.ndarray  # the days from the end of the fit to each visit, rising
    whole: Dataset | None = None  # these users' visits, before the cut and after


def hold_out(dataset: Dataset, days: int) -> tuple[Dataset, HeldOut | None]:
    """The log as it stood ``days`` before its end, and what followed."""
    if not days:
        return dataset, None
    record = dataset.record
    period = ReadOptions(visit=record.visit).period_days
    periods = max(1, round(days / period))
    timeline = dataset.timeline.in_periods(period)
    cut = timeline.end - periods
    # In days, so rounding must not move a visit that lies exactly on the cut.
    past = timeline.time <= cut + 1e-12
    past_visits = np.bincount(timeline.owner[past], minlength=len(timeline.ids))
    if past_visits.max() < 2:
        raise InputError(
            f"holdout={days} leaves no user who came twice: {record.source} covers "
            f"{(timeline.end + timeline.dates_only) * period:,.0f} days. Hold out fewer."
        )

    counts, money = dict(record.counts), dict(record.money)
    name = f"{record.source}, before the {days} days held out,"
    visits = set_aside(dataset.visits, ~past, "visits_held_out", counts, money)
    owner = pd.factorize(timeline.owner[past])[0]
    visits = frequent_users(visits, owner, record.min_visits, name, counts, money)
    for column in visits.select_dtypes("category"):
        visits[column] = visits[column].cat.remove_unused_categories()
    end = _last_instant(timeline, cut, record.visit)
    replace(record, end=end.isoformat(), counts=counts, money=money).attach(visits)

    fitted = past_visits >= record.min_visits
    users = pd.DataFrame(
        {
            "past_visits": past_visits,
            "past_days": (cut - timeline.first) * period,
            "visits": timeline.visits - past_visits,
        },
        index=timeline.ids,
    )
    ahead = np.sort(timeline.time[~past & fitted[timeline.owner]] - cut) * period
    whole = Dataset(dataset.visits[fitted[timeline.owner]], window=Window.of(dataset.visits))
    return replace(dataset, visits=visits), HeldOut(periods * period, users[fitted], ahead, whole)


def _last_instant(timeline: Timeline, cut: float, visit: str) -> pd.Timestamp:
    """The end of the fit. ``cut`` counts days, weeks or months from the first visit."""
    origin = pd.Timestamp(timeline.origin)
    if not timeline.dates_only:
        return (origin + pd.Timedelta(days=cut)).round("us")
    unit = {"week": "weeks", "month": "months"}.get(visit, "days")
    return origin + pd.DateOffset(**{unit: int(cut) + 1}) - pd.Timedelta(1, "us")
