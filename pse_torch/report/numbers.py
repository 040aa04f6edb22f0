"""Figures and lists as a reader wants them. A figure is always that of the CSV file, rounded."""

from collections.abc import Mapping
from typing import Any

WIDE_SHARE = 0.45  # a wider range of a share stands alone
WIDE_TOTAL = 8  # the factor between a total's ends, past which its range stands alone
TAIL = 1.25  # a mean this many times the middle of its range, in logs, is mostly its long tail
DIGITS = range(2, 10)


def rough(number: float, digits: int = 2) -> str:
    """Two significant digits: an estimate deserves no more."""
    rounded = _rounded(number, digits)
    return f"{rounded:,.0f}" if abs(rounded) >= 9.95 else f"{round(rounded, digits - 1):g}"


def _rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def digits_for(low: float, high: float, actual: float | None = None) -> int:
    """The fewest that tell a range's ends apart, and leave ``actual`` on its own side of each."""
    for digits in DIGITS:
        ends = _rounded(low, digits), _rounded(high, digits)
        is_fair = actual is None or (ends[0] <= actual <= ends[1]) == (low <= actual <= high)
        if is_fair and rough(low, digits) != rough(high, digits):
            return digits
    return DIGITS[0]


def span(low: float, high: float, actual: float | None = None) -> str:
    """A range, which may be read beside what ``actual``ly happened."""
    digits = digits_for(low, high, actual)
    return " to ".join(dict.fromkeys(rough(end, digits) for end in (low, high)))


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def percents(low: float, high: float) -> str:
    """As `span`, for shares."""
    ends = ([f"{end:.{digits}%}" for end in (low, high)] for digits in (0, 1))
    return " to ".join(next((pair for pair in ends if pair[0] != pair[1]), [f"{low:.0%}"]))


def with_range(row: Mapping[str, Any], name: str) -> tuple[float, float, float]:
    """A column's low end, its own value and its high end."""
    return row[f"{name}_low"], row[name], row[f"{name}_high"]


def is_vague(low: float, middle: float, high: float) -> bool:
    """Whether a total's range must stand alone, as its middle would mislead."""
    return low < high and (high > WIDE_TOTAL * low or middle > TAIL * (low * high) ** 0.5)


def total(row: Mapping[str, Any], name: str, actual: float | None = None) -> str:
    """A total in words."""
    low, middle, high = with_range(row, name)
    ends = span(low, high, actual)
    if " to " not in ends:
        return f"about {rough(middle)}"
    if is_vague(low, middle, high):
        return f"between {ends.replace(' to ', ' and ')}"
    return f"about {rough(middle, digits_for(low, high, actual))} ({ends})"
