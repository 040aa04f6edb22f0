"""What was read of the user's calendar, in words and day by day."""

from typing import Any, NamedTuple

import pandas as pd

from pse_torch.reading.calendar_file import LEVEL
from pse_torch.reading.layout import counted
from pse_torch.timing.calendar import Calendar


def columns_read(calendar: Calendar, last_day: pd.Timestamp) -> list[dict[str, Any]]:
    """One row a column. Its ``text`` is like "promo: 4 events, 28 days, 7 of them ahead"."""
    rows = []
    for name, given in calendar.given.items():
        values = pd.Series(list(given.values()), pd.DatetimeIndex(list(given)), float).sort_index()
        kind, parts = calendar.kinds.get(name), []
        if len(values) and kind == LEVEL:
            parts.append(_level(values))
        elif len(values):
            parts.append(_events(values[values != 0].index, last_day))
        if calendar.own is not None and name in calendar.own:
            cells = calendar.own.index[calendar.own[name].fillna(0) != 0]
            if len(cells):
                users = counted(len(cells.unique(0)), "user")
                unused = "" if calendar.heeds_own(name) else " (not measured)"
                parts.append(f"for {users}, {_days(cells.unique(1), last_day)}{unused}")
        rows.append(
            {"name": name, "kind": kind, "text": f"{name}: {'; '.join(parts) or 'no days'}"}
        )
    return rows


def _level(values: pd.Series) -> str:
    return (
        f"a level from {values.min():,g} to {values.max():,g}, which stays at "
        f"{values.iloc[-1]:,g} after {values.index[-1]:%Y-%m-%d}"
    )


def _events(days: pd.DatetimeIndex, last_day: pd.Timestamp) -> str:
    events = int((~(days - pd.Timedelta(days=1)).isin(days)).sum())
    return f"{counted(events, 'event')}, {_days(days, last_day)}"


def _days(days: pd.DatetimeIndex, last_day: pd.Timestamp) -> str:
    return f"{counted(len(days), 'day')}, {(days > last_day).sum():,} of them ahead"


class CalendarDays(NamedTuple):
    """What the report draws."""

    visits: pd.Series
    columns: pd.DataFrame  # on the log's days and those ahead
    levels: list[str]

    @classmethod
    def of(cls, calendar: Calendar, daily: pd.Series, horizon: int) -> "CalendarDays":
        """A column has its value for everyone or, failing that, the mean of users' own."""
        days = pd.date_range(daily.index[0], periods=len(daily) + horizon)
        table = pd.DataFrame({name: calendar.values(days, name) for name in calendar.given}, days)
        if calendar.own is not None:
            table = table.fillna(calendar.own.groupby(level=1).mean().reindex(days))
        return cls(daily, table, [name for name, x in calendar.kinds.items() if x == LEVEL])
