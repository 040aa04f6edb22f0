"""What a calendar cannot know of the days ahead."""

from calendar import day_name

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.dated_columns import CLOSED
from pse_torch.reading.lost_days import LONGEST_HOLIDAY
from pse_torch.timing.calendar import Calendar, day_of_year
from pse_torch.timing.calendar_terms import REPEATED, YEAR


def calendar_notices(
    calendar: Calendar | None, days_ahead: pd.DatetimeIndex, days_seen: pd.DatetimeIndex
) -> list[Notice]:
    if calendar is None:
        return []
    notices = [] if calendar.season else _no_season(days_ahead, days_seen)
    notices += _closed_ahead(calendar, days_ahead)
    return notices + _no_plans(calendar, days_ahead) + _far_plans(calendar, days_ahead)


def _no_season(days: pd.DatetimeIndex, seen: pd.DatetimeIndex) -> list[Notice]:
    unseen = days[~days.day_of_year.isin([*seen.day_of_year, 366])]
    if len(unseen):
        finding = (
            f"From {unseen[0]:%Y-%m-%d}, the forecast reaches a time of year that the log has not "
            "seen, so it knows nothing of the season then. A log of 14 months or more would show "
            "it."
        )
        return [Notice.for_director("unseen_season", finding)]
    if YEAR < len(seen) < YEAR + REPEATED:
        finding = (
            "The forecast has no season: the log shows each time of year only once, which cannot "
            "be told from chance."
        )
        advice = "To repeat last year's pattern, set season=true."
        return [Notice.for_director("no_season", finding, advice)]
    return []


def _closed_ahead(calendar: Calendar, days: pd.DatetimeIndex) -> list[Notice]:
    notices = []
    if weekdays := [f"{day_name[day]}s" for day in calendar.closed_weekdays]:
        finding = f"Visits on {' and '.join(weekdays)} have stopped, so the forecast has none."
        notices.append(Notice.for_director("closed_weekdays", finding))
    closed = days[day_of_year(days).isin(calendar.closed_yearly)]
    if len(closed) > LONGEST_HOLIDAY:
        finding = (
            f"The forecast has no visits on {len(closed)} days, the first of which is "
            f"{closed[0]:%Y-%m-%d}: the log was closed at that time of year."
        )
        advice = "If that will not happen again, set season=false."
        notices.append(Notice.for_director("closed_season", finding, advice))
    return notices


def _no_plans(calendar: Calendar, days: pd.DatetimeIndex) -> list[Notice]:
    own = calendar.own if calendar.own_effects else None
    if own is not None and own.index.isin(days, level=1).any():
        return []
    notices = []
    for name, column in calendar.columns.items():
        known = days.strftime("%Y-%m-%d").isin(calendar.given.get(name, {}))
        if name == CLOSED or known.all() or (known.any() and not column.usual):
            continue
        taken = np.nan_to_num(calendar.values(days[~known], name)[0], nan=column.usual)
        finding = f"The calendar has no {name!r} for {days[~known][0]:%Y-%m-%d}."
        advice = f"The forecast takes {taken:,g} there: give your plans with calendar=FILE."
        notices.append(Notice.for_director("no_plan", finding, advice))
    return notices


def _far_plans(calendar: Calendar, days: pd.DatetimeIndex) -> list[Notice]:
    notices = []
    for name, column in calendar.columns.items():
        plans = calendar.all_values(days, name)
        excess = np.abs(plans - column.held(plans))
        if excess.any():
            furthest = plans[excess.argmax()]
            finding = (
                f"The plan has {name!r} at {furthest:,g}, but the log has seen it only from "
                f"{column.least:g} to {column.most:g}, and cannot tell what such a change does. "
                f"The forecast takes it as {column.held(furthest):g}, with a wider range."
            )
            notices.append(Notice.for_director("plan_beyond_log", finding))
    return notices
