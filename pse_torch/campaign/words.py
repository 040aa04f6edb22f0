"""A campaign's plan and its result, in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pse_torch.reading.layout import counted

FIGURES = {"visits": "visits", "spend": "spend", "returned": "users who returned"}


def plan(
    sizes: np.ndarray,
    days: int,
    smallest: Mapping[str, float],
    of_lists: Mapping[str, Mapping[str, float]],
) -> str:
    lines = [
        f"Send the offer to the {sizes[1]:,} treated users, and nothing to the {sizes[0]:,} of the "
        "control. Keep the arms as they are, and note the first day of sending.",
        f"The smallest lift that {counted(days, 'day')} would show, four times in five: "
        f"{_lifts(smallest)}.",
    ]
    return "\n".join([*lines, *(f"  {k} alone: {_lifts(x)}." for k, x in of_lists.items())])


def _lifts(smallest: Mapping[str, float]) -> str:
    shown = [f"{x:.{int(x < 0.1)}%} in {FIGURES[k]}" for k, x in smallest.items() if np.isfinite(x)]
    return ", ".join(shown) or "none could be shown"


def with_warnings(drawn: Mapping[Any, Any]) -> str:
    """The plan, from the ``attrs`` of a draw."""
    return "\n".join([drawn["plan"], *(f"Warning: {x}" for x in drawn["warnings"])]) + "\n"


def percent(value: float) -> str:
    if np.isnan(value):
        return "unknown"
    return "any size" if np.isinf(value) else f"{value:+z,.1%}"


def amount(value: float) -> str:
    return "unknown" if np.isnan(value) else f"{value:+z,.0f}"


def verdict(row: Any) -> str:
    """Of a row of the table of lifts."""
    if np.isnan(row.extra):
        return "nothing to compare"
    if row.extra_low > 0:
        return "a clear rise"
    return "a clear fall" if row.extra_high < 0 else "no clear change"


def finding(row: Any) -> str:
    text = f"{FIGURES[row.figure].capitalize()}: {verdict(row)}"
    if not np.isnan(row.lift):
        text += f", {percent(row.lift)} ({percent(row.lift_low)} to {percent(row.lift_high)})"
    if not np.isnan(row.extra):
        text += (
            f"; in all {amount(row.extra)} ({amount(row.extra_low)} to {amount(row.extra_high)})"
        )
    return f"{text}."


def caps(held: Mapping[str, tuple[int, float]]) -> list[str]:
    return [
        f"So that no one user decides it, the {figure} of {counted(users, 'user')} counted as "
        f"{cap:,.0f}{' each' * (users > 1)}."
        for figure, (users, cap) in held.items()
    ]
