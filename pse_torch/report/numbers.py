"""Figures and lists as a reader wants them."""

from collections.abc import Mapping
from typing import Any

WIDE_SHARE = 0.45  # a wider range of a share stands alone
TAIL = 1.25  # a mean this many times its median is mostly its long tail


def rough(number: float, digits: int = 2) -> str:
    """Two significant digits: an estimate deserves no more."""
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 9.95 else f"{round(rounded, digits - 1):g}"


def span(low: float, high: float) -> str:
    """A range, with as many digits as tell its ends apart."""
    ends = ([rough(end, digits) for end in (low, high)] for digits in range(2, 6))
    return " to ".join(next((pair for pair in ends if pair[0] != pair[1]), [rough(low)]))


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def percents(low: float, high: float) -> str:
    """As `span`, for shares."""
    ends = ([f"{end:.{digits}%}" for end in (low, high)] for digits in (0, 1))
    return " to ".join(next((pair for pair in ends if pair[0] != pair[1]), [f"{low:.0%}"]))


def middle(row: Mapping[str, Any], name: str) -> float:
    """A total's mean or, where that is mostly its long tail, its median."""
    median = (row[f"{name}_low"] * row[f"{name}_high"]) ** 0.5  # its log is near normal
    return median if 0 < TAIL * median < row[name] else row[name]
