"""Figures and lists as a reader wants them."""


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
