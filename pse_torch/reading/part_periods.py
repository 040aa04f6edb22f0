"""A first or last week or month that the log holds only in part.

Where a visit is a whole week or month, such a part would pass for one in which few came.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.lost_days import FEWEST_MISSING, TRICKLE, by_day
from pse_torch.reading.visits import period_starts

# Of a usual period's rows. Lacking no more, about a day of a week or three of a month, it is whole.
MOST_MISSING = {"week": 1 / 5, "month": 1 / 8}
DAY, INSTANT = pd.Timedelta(days=1), pd.Timedelta(1, "us")

Bounds = tuple[pd.Timestamp | None, ...]


class Parts(NamedTuple):
    rows: np.ndarray  # a mask of those to leave out
    bounds: Bounds  # the window's first and last instants, without them


def part_periods(
    times: np.ndarray, kept: np.ndarray, visit: str, bounds: Bounds, table: Table
) -> Parts:
    """A period is judged by the rows that the log's others have on the days that it lacks."""
    gone, (start, end) = np.zeros(len(kept), bool), bounds
    if visit not in MOST_MISSING:
        return Parts(gone, bounds)
    daily = by_day(times[kept])
    busy = daily[daily > 0]
    starts = pd.DatetimeIndex(period_starts(busy.index.to_numpy(), visit))
    stops = starts + (pd.offsets.MonthBegin() if visit == "month" else 7 * DAY)
    is_inner = (starts > starts[0]) & (starts < starts[-1])
    if not is_inner.any():
        return Parts(gone, bounds)
    first = busy.index[0] if start is None else start.normalize()
    last = busy.index[-1] if end is None else end.normalize()
    # Months differ in length, so a day must be the earlier, or later, counted from either end.
    since, until = busy.index - starts, stops - busy.index
    lacking = {
        "end": (since > last - starts[-1]) & (until < stops[-1] - last),
        "start": (since < first - starts[0]) & (until > stops[0] - first),
    }
    inner = starts[is_inner].nunique()
    beside = {"end": starts[is_inner][-1], "start": starts[is_inner][0]}
    apart = {"end": stops[is_inner][-1] < starts[-1], "start": stops[0] < beside["start"]}
    for side, is_lacking in lacking.items():
        if apart[side] or busy[starts == beside[side]].sum() <= TRICKLE * busy.sum() / inner:
            continue  # stray rows, which `lost_days` names
        missing = busy[is_inner & is_lacking].sum()
        if missing <= MOST_MISSING[visit] * busy[is_inner].sum():
            continue
        table.choices.needs_all_rows(f"data.{side}")
        if missing / inner < FEWEST_MISSING or (gone.any() and inner < 2):
            continue
        if side == "end":
            rows, end = kept & (times >= starts[-1].to_datetime64()), starts[-1] - INSTANT
            seen, edge = last, stops[-1] - DAY
            effect = f", so the forecast begins on {starts[-1]:%Y-%m-%d}"
        else:
            rows, start = kept & (times < stops[0].to_datetime64()), stops[0]
            seen, edge, effect = first, starts[0], ""
        gone |= rows
        finding = (
            f"The log {side}s on {seen:%Y-%m-%d}, part of the way through a {visit}. That {visit} "
            f"was left out ({counted(int(rows.sum()), 'row')}){effect}."
        )
        advice = f"If nobody came on its other days, set data.{side}={edge:%Y-%m-%d} to keep it."
        table.warnings.append(Notice.for_director(f"part_period_at_{side}", finding, advice))
    return Parts(gone, (start, end))
