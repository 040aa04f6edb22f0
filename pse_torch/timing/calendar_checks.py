"""Whether a calendar fits the log that it is given with."""

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days, slots_of
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.calendar_file import CalendarTable
from pse_torch.reading.layout import counted
from pse_torch.reading.options import ReadOptions
from pse_torch.timing.calendar import Calendar

FEWEST_ROWS = 30  # to tell rows that follow visits from chance
NEARLY_ALL = 0.95


def strangers(table: CalendarTable, dataset: Dataset) -> list[Notice]:
    named = table.own.index.unique(0)
    known = dataset.total(lambda timeline: int(named.isin(timeline.ids).sum()))
    if len(named) and not known:
        raise InputError(
            f"No user of the calendar (such as {named[0]!r}) is in the log. Ids are matched as "
            "text: write them alike in both."
        )
    if known == len(named):
        return []
    missing = counted(len(named) - known, "user")
    return [Notice("unknown_calendar_users", f"The log lacks {missing} of the calendar.")]


def chosen_users(calendar: Calendar) -> list[Notice]:
    if not calendar.unheeded:
        return []
    finding = (
        f"The calendar's rows of {', '.join(map(repr, calendar.unheeded))} for chosen users are "
        "not measured, and the forecast does not allow for them. Those users differ from the "
        "rest, so only a random control can show what an offer did."
    )
    advice = (
        "Use draw_campaign and measure_campaign, or pse-campaign. If a row was for everyone, "
        "leave out its user."
    )
    return [Notice.for_director("calendar_for_chosen_users", finding, advice)]


def check_open(calendar: Calendar, daily: pd.Series) -> None:
    if not daily[calendar.is_open(pd.DatetimeIndex(daily.index))].any():
        raise InputError(
            "The calendar marks every day with a visit as closed, so nothing is left to learn "
            "from. In its column closed, put 1 only on the days that do not count."
        )


def check_known_beforehand(calendar: Calendar, dataset: Dataset) -> None:
    """Refuse a column made from the orders themselves: it says nothing that the log does not."""
    if calendar.own is None:
        return
    days, period = covered_days(dataset), ReadOptions(visit=dataset.record.visit).period_days
    slots, timeline = slots_of(days, period), dataset.timeline
    size = slots[-1] + 1
    at = (timeline.in_periods(period).positions + 1e-9).astype(int).clip(max=size - 1)
    first = at[timeline.offsets[:-1]]
    visited = np.unique(timeline.owner.astype(int) * size + at)
    usual = (np.bincount(visited // size) - 1) / (size - 1 - first).clip(1)
    for name, column in calendar.own.items():
        cells = column.index[column.fillna(0) != 0]
        users = timeline.ids.get_indexer(cells.get_level_values(0))
        places = days.get_indexer(cells.get_level_values(1))
        kept = (users >= 0) & (places >= 0) & (slots[places] > first[users])
        keys = np.unique(users[kept] * size + slots[places[kept]])
        if len(keys) < FEWEST_ROWS or usual[keys // size].mean() > 0.7:
            continue
        if np.isin(keys, visited).mean() > NEARLY_ALL:
            raise InputError(
                f"The calendar has {name!r} only where its user came, as when it is made from the "
                "orders, so it would seem to cause every visit. If it was for everyone, list "
                "every day on which it applied, with no user. If not, use measure_campaign."
            )
