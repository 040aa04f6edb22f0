"""The ``calendar`` file: numbers such as a price or a campaign, by date and perhaps by user."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.cells.text import read_ids
from pse_torch.reading.dated import intervals, open_dated
from pse_torch.reading.feature_columns import read_feature
from pse_torch.reading.layout import Table
from pse_torch.reading.options import ReadOptions, Source


class CalendarTable(NamedTuple):
    """Both have a row a day, and the same columns of numbers."""

    shared: pd.DataFrame  # indexed by day
    own: pd.DataFrame  # indexed by user and day
    warnings: list[Notice]


def read_calendar(source: Source | pd.Series, user_column: columns.Names) -> CalendarTable:
    """A row with no user is for everyone."""
    table, cells, days = open_dated(source, "calendar")
    user = columns.first(table, [*columns.parts_of(user_column)[:1], *columns.USER_NAMES])
    ids = (
        pd.Series("", cells.index) if user is None else read_ids(cells.pop(user), table).fillna("")
    )
    named = {table.header[at]: cells[at] for at in cells if table.header[at]}
    if not named:
        raise InputError(f"The calendar ({table.name}) has no column of numbers beside its dates.")
    values = pd.DataFrame({name: _numbers(name, column, table) for name, column in named.items()})
    values.index = pd.MultiIndex.from_arrays([ids.to_numpy(), days])
    if values.index.has_duplicates:
        ids, day = values.index[values.index.duplicated()][0]
        raise InputError(
            f"The calendar ({table.name}) has {day:%Y-%m-%d} twice{f' for {ids!r}' * bool(ids)}. "
            "Keep one row a date or, with a column user_id, one for each user and date."
        )
    is_shared = values.index.get_level_values(0) == ""
    shared, own = (
        pd.concat(
            {name: _by_day(column.dropna(), everyone) for name, column in rows.items()}, axis=1
        )
        for rows, everyone in ((values[is_shared], True), (values[~is_shared], False))
    )
    return CalendarTable(shared.droplevel(0).sort_index(), own, table.warnings)


def _numbers(name: str, cells: pd.Series, table: Table) -> np.ndarray:
    values = read_feature(name, cells, table, ReadOptions())
    if not isinstance(values, np.ndarray):
        raise InputError(
            f"The calendar's column {name!r} holds text. Give each event a column of its own, with "
            "1 on its dates, or remove the column."
        )
    return values


def _by_day(values: pd.Series, is_shared: bool) -> pd.Series:
    """A value lasts to the next date if the dates are evenly spaced, or it is a level for everyone.

    Otherwise it marks an event on one day.
    """
    users, days = (values.index.get_level_values(level).to_numpy() for level in (0, 1))
    dates, places = np.unique(days.astype("datetime64[D]"), return_inverse=True)
    starts, lengths = dates, np.ones(len(dates), int)
    if len(dates) > 2 and values.nunique() > 1:
        steps = np.diff(dates).astype(int)
        if np.mean(np.abs(steps / np.median(steps) - 1) < 0.12) >= 0.8:
            starts, lengths = intervals(dates)
        elif is_shared and not values.isin([0, 1]).all():
            lengths[:-1] = steps
    rows = np.repeat(np.arange(len(values)), counts := lengths[places])
    into = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
    index = pd.MultiIndex.from_arrays([users[rows], pd.DatetimeIndex(starts[places][rows] + into)])
    return pd.Series(values.to_numpy()[rows], index)
