"""Keep the end of a log from the fit, so that the forecast can be scored on it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pse_torch.data.daily import whole_periods
from pse_torch.data.dataset import Timeline, Window
from pse_torch.data.sources import Dataset
from pse_torch.errors import InputError
from pse_torch.reading.account import set_aside
from pse_torch.reading.log import frequent_users
from pse_torch.reading.options import ReadOptions

GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class HeldOut:
    """What followed the fit, for scoring alone."""

    days: float  # to the nearest whole period, where visits are weeks or months
    users: pd.DataFrame  # in the fit's order: past_visits, past_days, silent_days, visits
    weeks: pd.DataFrame  # as forecast.csv, without its ranges
    arrivals: int = 0  # new users in as many days before the cut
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
    users["silent_days"] = (
        cut - timeline.time[timeline.offsets[:-1] + past_visits.clip(1) - 1]
    ) * period
    is_first, is_new = (
        np.append(True, np.diff(timeline.owner) > 0),
        past_visits[timeline.owner] == 0,
    )
    later = {
        "visits": ~past & fitted[timeline.owner],
        "new_users": is_new & is_first,
        "new_visits": is_new,
    }
    if (amounts := dataset.amounts) is not None:
        paid = np.nan_to_num(amounts)
        users["past_spend"], users["spend"] = (
            np.bincount(timeline.owner, paid * x) for x in (past, ~past)
        )
        later |= {"spend": paid * later["visits"], "new_spend": paid * is_new}
    days = whole_periods(end.normalize(), days, period)
    # A week's or a month's visits are spread over its days.
    day = np.ceil((timeline.time - cut) * period - 1e-9)
    if period > 1:
        day -= np.floor(np.arange(len(day)) * GOLDEN % 1 * period)
    week = (day.clip(1, days) - 1).astype(int) // 7
    weeks = pd.DataFrame({name: np.bincount(week, x, -(-days // 7)) for name, x in later.items()})
    arrivals = int((is_first & past & (timeline.time > cut - periods)).sum())
    whole = Dataset(dataset.visits[fitted[timeline.owner]], window=Window.of(dataset.visits))
    return replace(dataset, visits=visits, uncut=dataset), HeldOut(
        periods * period, users[fitted], weeks, arrivals, whole
    )


def _last_instant(timeline: Timeline, cut: float, visit: str) -> pd.Timestamp:
    """The end of the fit. ``cut`` counts days, weeks or months from the first visit."""
    origin = pd.Timestamp(timeline.origin)
    if not timeline.dates_only:
        return (origin + pd.Timedelta(days=cut)).round("us")
    unit = {"week": "weeks", "month": "months"}.get(visit, "days")
    return origin + pd.DateOffset(**{unit: int(cut) + 1}) - pd.Timedelta(1, "us")
