"""Stretches in which almost nobody came, judged by the log's own usual traffic.

A late row makes users seem to have left, and lost tracking leaves every total short.
"""

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.compact import ROWS_AT_ONCE
from pse_torch.reading.layout import counted

TRICKLE = 0.05  # of the usual traffic: no more than this is as good as none
FEWEST_MISSING = 20  # visits; fewer can be missed by chance
NEARBY = 35  # days on each side, which give the usual traffic
SHORTEST, SHORTEST_AT_END = 10, 5  # days; shops close for nine
UNUSUAL = 2.5  # times as long as the log's other quiet stretches
LONGEST_HOLIDAY = 21
FEW_EARLY = 5  # visits


def by_day(times: np.ndarray) -> pd.Series:
    """The count on each day from the first to the last."""
    first, last = (end.astype("datetime64[D]") for end in (times.min(), times.max()))
    dates = pd.date_range(first, last, unit="s")
    daily = np.zeros(len(dates))
    for block in np.array_split(times, 1 + len(times) // ROWS_AT_ONCE):
        daily += np.bincount((block - first) // np.timedelta64(1, "D"), minlength=len(daily))
    return pd.Series(daily, dates)


def _spread(counts: pd.Series, visit: str) -> pd.Series:
    """Each week's or month's visits, which are dated on its first day, evenly over its days."""
    if visit not in ("week", "month"):
        return counts
    rest = pd.Timedelta(days=6) if visit == "week" else pd.offsets.MonthEnd(0)
    days = pd.date_range(counts.index[0], counts.index[-1] + rest, unit="s")
    periods = np.arange(len(days)) // 7 if visit == "week" else days.to_period("M")
    return counts.reindex(days, fill_value=0).groupby(periods).transform("mean")


def lost_days(times: np.ndarray, visit: str = "day") -> list[Notice]:
    """A warning for each such stretch among these visits, with its dates and what to set."""
    counts = _spread(by_day(times), visit)
    daily, dates = counts.to_numpy(), pd.DatetimeIndex(counts.index)
    stop = _end_of_traffic(daily, SHORTEST_AT_END)
    # An early row stretches one user's gap alone, and many logs begin slowly.
    start = len(daily) - _end_of_traffic(daily[::-1], max(2 * NEARBY, len(daily) // 3))
    start *= daily[:start].sum() <= FEW_EARLY
    if start >= stop:
        return []
    warnings = [
        Notice.for_director(
            f"quiet_{side}",
            f"Almost nobody came from {dates[a]:%Y-%m-%d} to {dates[b - 1]:%Y-%m-%d}: "
            f"{counted(round(daily[a:b].sum()), 'visit')} in {counted(b - a, 'day')}, at the log's "
            f"{side}. {harm}",
            "If those dates are wrong, or the export is incomplete there, set "
            f"data.{side}={dates[edge]:%Y-%m-%d}.",
        )
        for side, a, b, edge, harm in (
            ("start", 0, start, start, "The log seems that much longer than it is."),
            ("end", stop, len(daily), stop - 1, "That makes users seem to have left."),
        )
        if a < b
    ]
    daily, dates = daily[start:stop], dates[start:stop]
    for a, b, usual in _holes(daily, dates):
        side, edge = ("end", a - 1) if daily[:a].sum() > daily[b:].sum() else ("start", b)
        finding = (
            f"Almost nobody came from {dates[a]:%Y-%m-%d} to {dates[b - 1]:%Y-%m-%d}, where about "
            f"{usual:,.0f} visits would be usual."
        )
        advice = (
            f"If rows are missing, export them again, or set data.{side}={dates[edge]:%Y-%m-%d}."
        )
        if visit not in ("week", "month"):
            skipped = "The timing model skips those days unless season=false, but totals lack them."
            advice = f"{skipped} {advice}"
        warnings.append(Notice.for_director("quiet_stretch", finding, advice))
    return warnings


def _end_of_traffic(daily: np.ndarray, shortest: int) -> int:
    """The first day of a trickle that runs to the end. With none, the number of days."""
    totals, active = np.append(0, daily.cumsum()), np.flatnonzero(daily)
    cuts = active + 1
    rates = (totals[cuts] - totals[(cuts - NEARBY).clip(0)]) / cuts.clip(max=NEARBY)
    usual_gap = np.maximum.accumulate(np.diff(active, prepend=0)).clip(max=shortest)
    needed = np.ceil(np.maximum(UNUSUAL * usual_gap, FEWEST_MISSING / rates)).clip(shortest)
    is_lost = (len(daily) - cuts >= needed) & (totals[cuts] > (1 - TRICKLE) * totals[-1])
    for ends in (cuts + needed.astype(int), len(daily)):  # at once, and from then on
        seen = totals[np.minimum(ends, len(daily))] - totals[cuts]
        is_lost &= seen <= TRICKLE * rates * (ends - cuts)
    is_lost &= np.append(daily, 0)[cuts] <= TRICKLE * rates  # a last day may be slow, or cut short
    return int(cuts[is_lost.argmax()]) if is_lost.any() else len(daily)


def _holes(daily: np.ndarray, dates: pd.DatetimeIndex) -> list[tuple[int, int, float]]:
    """Each inner stretch's first day, the day after its last, and the visits that it lacks."""
    quiet = daily <= TRICKLE * np.median(daily[daily > 0])
    starts, stops = np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2).T
    is_long = np.zeros(len(daily) + 2 * 365, bool)
    for a, b in zip(starts, stops, strict=True):
        is_long[365 + a : 365 + b] = b - a >= SHORTEST
    # Holidays: around the new year, and whatever was also closed a year before or after.
    is_open = ~(is_long[: -2 * 365] | is_long[2 * 365 :]) & (dates.day_of_year > 3)
    opened = np.append(0, (is_open & (dates.day_of_year < 356)).cumsum())
    lengths = opened[stops] - opened[starts]
    longest, holes = np.append(np.sort(lengths)[::-1], [0, 0, 0]), []
    for a, b, length in zip(starts.tolist(), stops.tolist(), lengths, strict=True):
        # Two long holes must not excuse each other.
        other = longest[1 + (length > LONGEST_HOLIDAY)]
        if a and b < len(daily) and length >= max(SHORTEST, UNUSUAL * other):
            usual = (b - a) * min(daily[:a][-NEARBY:].sum(), daily[b:][:NEARBY].sum()) / NEARBY
            if usual >= FEWEST_MISSING and daily[a:b].sum() <= TRICKLE * usual:
                holes.append((a, b, usual))
    return holes
