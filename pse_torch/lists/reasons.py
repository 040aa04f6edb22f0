"""Why a user is on a list. A reason says only what that user's own figures say."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from pse_torch.forecast.at_risk import Habits

Row = Any  # of `Habits` and of users.csv, with the figures that `reasons` adds


def reasons(name: str, habits: Habits, users: pd.DataFrame) -> list[str]:
    """``users`` are the list's rows of users.csv, and keep their index."""
    habits = replace(habits, users=habits.users.loc[users.index])
    rows = habits.users.drop(columns="last_visit").assign(
        **users.filter(["visits", "p_active", "pse_low", "pse_high"]),
        figure=habits.figure,
        slowing=habits.slowing(),
        year=habits.year,
        lately=habits.lately,
    )
    return [REASONS[name](row) for row in rows.itertuples(index=False)]


def _keep(row: Row) -> str:
    came = f"Came {_times(row.visits_year)} in the last {_days(min(row.year, row.days_known))}"
    if row.slowing <= 1 - row.p_active:
        silence = f", but not in the last {_days(row.days_silent)}" if row.days_silent else ""
        return f"{came}{silence}. The chance that they have left is {_percent(1 - row.p_active)}."
    if row.visits_lately:
        return f"{came}, but only {_times(row.visits_lately)} in the last {_days(row.lately)}."
    return f"{came}, but not in the last {_days(row.days_silent)}."


def _win_back(row: Row) -> str:
    return f"{_past(row)}, but has not come in the last {_days(row.days_silent)}."


def _grow(row: Row) -> str:
    ends = " to ".join(dict.fromkeys(f"{end:.0%}" for end in (row.pse_low, row.pse_high)))
    return f"{_past(row)}. You may have {ends} of their visits."


def _past(row: Row) -> str:
    came = f"Came {_times(row.visits)}"
    if row.figure != "spend":
        return came
    return f"{came} and spent {row.brought:,.{0 if abs(row.brought) >= 10 else 2}f}"


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count) or f"{count:,} times"


def _days(count: int) -> str:
    return "day" if count == 1 else f"{count:,} days"


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"


REASONS: dict[str, Callable[[Row], str]] = {"keep": _keep, "win_back": _win_back, "grow": _grow}
