"""Merge a log's rows into visits."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from pse_torch.reading.compact import narrowed, user_blocks
from pse_torch.reading.options import ReadOptions

Values: TypeAlias = np.ndarray | pd.Categorical


class Sorted(NamedTuple):
    """Rows in order of user number and then time."""

    order: np.ndarray  # their positions in the log
    users: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, users: np.ndarray, times: np.ndarray, kept: np.ndarray) -> "Sorted":
        is_sorted = (users[1:] >= users[:-1]).all() and (
            (users[1:] > users[:-1]) | (times[1:] >= times[:-1])
        ).all()
        if is_sorted and kept.all():
            return cls(np.arange(len(users)), users, times)
        order = _by_user_and_time(users, times.view(np.int64))
        order = order if kept.all() else order[kept[order]]
        return cls(order, users[order], times[order])

    def without(self, places: np.ndarray) -> "Sorted":
        return Sorted(*(np.delete(column, places) for column in self))


def _by_user_and_time(users: np.ndarray, times: np.ndarray) -> np.ndarray:
    if len(users) >= 1 << 32 or (times[1:] < times[:-1]).any():
        return np.lexsort((times, users))
    # Most exports are in order of time, and plain numbers sort several times faster than places.
    keys = np.left_shift(users, 32, dtype=np.int64)
    keys |= np.arange(len(users), dtype=np.uint32)
    keys.sort()
    keys &= (1 << 32) - 1
    return keys


def merge_rows(rows: Sorted, values: Mapping[str, Values], options: ReadOptions) -> pd.DataFrame:
    """One row a visit, in the same order.

    `amount` is summed, other numbers are averaged, and a category takes its latest value.
    """
    if options.visit == "week":  # where a week starts depends on all the rows
        rows = rows._replace(times=period_starts(rows.times, "week"))
    blocks = [
        _merge_block(Sorted(*(column[block] for column in rows)), values, options)
        for block in user_blocks(rows.users)
    ]
    visits: dict[str, Values] = {}
    for name in list(blocks[0]):
        parts = [block.pop(name) for block in blocks]
        is_category = isinstance(parts[0], pd.Categorical)
        visits[name] = union_categoricals(parts) if is_category else np.concatenate(parts)
    return pd.DataFrame(visits, copy=False)


def _merge_block(
    rows: Sorted, values: Mapping[str, Values], options: ReadOptions
) -> dict[str, Values]:
    order, users, times = rows.order, rows.users, period_starts(rows.times, options.visit)
    starts = np.flatnonzero(_opens_visit(users, times, options))

    visits: dict[str, Values] = {"user_id": users[starts], "timestamp": times[starts]}
    for name, column in values.items():
        if isinstance(column, pd.Categorical):
            visits[name] = _latest(column[order], starts)
        elif name == "amount":
            visits[name] = _total(column[order], starts, average=False)
        else:
            visits[name] = narrowed(_total(column[order], starts, average=True))
    return visits


def visit_numbers(rows: Sorted, options: ReadOptions) -> np.ndarray:
    """Each row's place among the visits of `merge_rows`."""
    return _opens_visit(rows.users, period_starts(rows.times, options.visit), options).cumsum() - 1


def _opens_visit(users: np.ndarray, times: np.ndarray, options: ReadOptions) -> np.ndarray:
    window = options.visit_window() // pd.Timedelta(1, "us")
    return np.append(True, (users[1:] != users[:-1]) | (np.diff(times.view(np.int64)) > window))


def period_starts(times: np.ndarray, visit: str) -> np.ndarray:
    """Each time moved to the start of its day, week or month, if a visit is one of those."""
    if visit not in ("day", "week", "month"):
        return times
    starts = times.astype("datetime64[M]" if visit == "month" else "datetime64[D]")
    if visit == "week":
        weekdays = (starts.view(np.int64) + 3) % 7  # from Monday
        # A log that is weekly already keeps its own first day of the week.
        if weekdays.min() != weekdays.max():
            starts = starts - weekdays.astype("timedelta64[D]")
    return starts.astype("datetime64[us]")


def _latest(column: pd.Categorical, starts: np.ndarray) -> pd.Categorical:
    filled_rows = np.where(column.codes >= 0, np.arange(len(column)), -1)
    return column.take(np.maximum.reduceat(filled_rows, starts), allow_fill=True)


def _total(column: np.ndarray, starts: np.ndarray, *, average: bool) -> np.ndarray:
    column = column.astype(np.float64, copy=False)
    known = np.isfinite(column)
    column[~known] = 0
    totals, counts = np.add.reduceat(column, starts), np.add.reduceat(known, starts, dtype=np.int32)
    if average:
        totals /= np.maximum(counts, 1)
    totals[counts == 0] = np.nan
    return totals
