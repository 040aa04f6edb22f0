"""Patterns that come round within a year: weekdays, fortnights and days of the month."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.reading.lost_days import NEARBY, TRICKLE

EPOCH = pd.Timestamp("2000-01-03")  # a Monday
CLEAR = 6.0  # standard errors of agreement; it is high because neighbouring days move together
RARE = 0.02  # of days at each extreme, which are capped: less than one a month
SWEEPS = 5  # of proportional fitting
PRIOR_VISITS = 0.5  # at each place, so that one with no visits has a finite log


class Cycle(NamedTuple):
    size: int
    places: Callable[[pd.DatetimeIndex], np.ndarray]


def _every(length: int) -> Cycle:
    return Cycle(length, lambda days: (days - EPOCH).days.to_numpy() % length)


def _day(days: pd.DatetimeIndex) -> np.ndarray:
    return days.day.to_numpy() - 1


def _day_or_last(days: pd.DatetimeIndex) -> np.ndarray:
    """Every month's last day counts as the 31st."""
    return np.where(days.is_month_end, 30, _day(days))


WEEK = "week"
# Saved calendars hold these names.
CYCLES = {
    WEEK: _every(7),
    "fortnight": _every(14),
    "four_weeks": _every(28),
    "month": Cycle(31, _day),
    "month_with_last_day": Cycle(31, _day_or_last),
    "weekday_of_month": Cycle(35, lambda days: _day(days) // 7 * 7 + days.day_of_week.to_numpy()),
    "quarter": Cycle(93, lambda days: days.month.to_numpy() % 3 * 31 + _day_or_last(days)),
}


def around(values: np.ndarray, width: int) -> np.ndarray:
    """Sums over the ``width`` days centred on each."""
    totals, at = np.append(0, values.cumsum()), np.arange(len(values))
    return totals[(at + width // 2 + 1).clip(max=len(values))] - totals[(at - width // 2).clip(0)]


def clear_cycles(daily: pd.Series, is_open: np.ndarray) -> dict[str, np.ndarray]:
    """Each day's factor in each cycle that the log clearly shows, taking the clearest first."""
    visits = daily.to_numpy(float) * is_open
    places = {name: cycle.places(daily.index) for name, cycle in CYCLES.items()}
    factors: dict[str, np.ndarray] = {}

    def rhythm() -> np.ndarray:
        return np.prod([is_open.astype(float), *factors.values()], 0)

    def expected() -> np.ndarray:
        usual = rhythm()
        return usual * around(visits, NEARBY) / around(usual, NEARBY).clip(1e-9)

    while others := [name for name in CYCLES if name not in factors]:
        means = expected()
        tells = (rhythm() > TRICKLE * rhythm().mean()) & (means > 0)
        if not tells.any():
            break
        surprises = ((visits - means) / (visits + means + 1))[tells]
        scores = {name: _agreement(surprises, places[name][tells]) for name in others}
        best = max(scores, key=scores.__getitem__)
        if scores[best] < CLEAR:
            break
        factors[best] = np.ones(len(visits))
        for name in list(factors) * SWEEPS:
            seen = np.bincount(places[name], visits) + PRIOR_VISITS
            due = np.bincount(places[name], expected() / factors[name]) + PRIOR_VISITS
            factors[name] = (seen / due)[places[name]]
    return factors


def _agreement(surprises: np.ndarray, places: np.ndarray) -> float:
    """How alike are different days at the same place, in standard errors. One day cannot do it."""
    capped = surprises.clip(*np.quantile(surprises, [RARE, 1 - RARE]))
    capped -= capped.mean()
    counts = np.bincount(places)
    products = (np.bincount(places, capped) ** 2).sum() - capped @ capped
    error = capped.var() * np.sqrt(2 * counts @ (counts - 1))
    return float(products / max(error, 1e-9))
