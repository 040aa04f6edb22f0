"""Patterns that come round within a year: weekdays, fortnights and days of the month."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.reading.lost_days import NEARBY, TRICKLE

EPOCH = pd.Timestamp("2000-01-03")  # a Monday
CLEAR = 6.0  # standard errors of agreement; it is high because neighbouring days move together
RARE = 0.005  # of days at each extreme, which are capped: less than one a quarter
SPARSE, QUARTER = 0.1, 93  # where so few days have visits, the usual level is of this many days
SWEEPS = 5  # of proportional fitting
PRIOR_VISITS = 0.5  # at each place, so that one with no visits has a finite log


class Cycle(NamedTuple):
    size: int
    candidates: Callable[[pd.DatetimeIndex], np.ndarray]  # [days], or [several, days]

    def places(self, days: pd.DatetimeIndex, heights: np.ndarray) -> np.ndarray:
        """Each day's place. One that stands in for several takes the highest."""
        candidates = np.atleast_2d(self.candidates(days))
        return np.asarray(candidates[heights[candidates].argmax(0), np.arange(len(days))])

    def places_in(self, daily: pd.Series) -> np.ndarray:
        """The same, with each place's mean visits for its height."""
        candidates = np.atleast_2d(self.candidates(daily.index))
        visits = np.bincount(candidates.ravel(), np.tile(daily, len(candidates)), self.size)
        days = np.bincount(candidates.ravel(), minlength=self.size)
        return self.places(daily.index, visits / days.clip(1))


def _every(length: int) -> Cycle:
    return Cycle(length, lambda days: (days - EPOCH).days.to_numpy() % length)


def _day(days: pd.DatetimeIndex) -> np.ndarray:
    return days.day.to_numpy() - 1


def _day_or_last(days: pd.DatetimeIndex) -> np.ndarray:
    """Every month's last day counts as the 31st."""
    return np.where(days.is_month_end, 30, _day(days))


def _off_weekends(weekday: int, weekend: tuple[int, int]) -> Cycle:
    """Days of the month, where this weekday stands in for the weekend, so many days away."""

    def candidates(days: pd.DatetimeIndex) -> np.ndarray:
        own, stands_in = _day_or_last(days), days.day_of_week == weekday
        moved = [
            np.where(stands_in, _day_or_last(days + pd.Timedelta(days=by)), own) for by in weekend
        ]
        return np.where(days.day_of_week >= 5, 31, [own, *moved])

    return Cycle(32, candidates)


WEEK = "week"
# Saved calendars hold these names.
CYCLES = {
    WEEK: _every(7),
    "fortnight": _every(14),
    "four_weeks": _every(28),
    "month": Cycle(31, _day),
    "month_with_last_day": Cycle(31, _day_or_last),
    "month_moved_to_monday": _off_weekends(0, (-1, -2)),
    "month_moved_to_friday": _off_weekends(4, (1, 2)),
    "weekday_of_month": Cycle(35, lambda days: _day(days) // 7 * 7 + days.day_of_week.to_numpy()),
    "quarter": Cycle(93, lambda days: days.month.to_numpy() % 3 * 31 + _day_or_last(days)),
}


def around(values: np.ndarray, width: int) -> np.ndarray:
    """Sums over the ``width`` days centred on each."""
    totals, at = np.append(0, values.cumsum()), np.arange(len(values))
    return totals[(at + width // 2 + 1).clip(max=len(values))] - totals[(at - width // 2).clip(0)]


def clear_cycles(daily: pd.Series, is_open: np.ndarray) -> dict[str, np.ndarray]:
    """Each day's factor in each cycle that the log clearly shows, taking the best fit first."""
    visits = daily.to_numpy(float) * is_open
    places = {name: cycle.places_in(daily) for name, cycle in CYCLES.items()}
    factors: dict[str, np.ndarray] = {}
    width = QUARTER if (visits > 0).mean() < SPARSE else NEARBY

    def rhythm() -> np.ndarray:
        return np.prod([is_open.astype(float), *factors.values()], 0)

    def expected() -> np.ndarray:
        usual = rhythm()
        return usual * around(visits, width) / around(usual, width).clip(1e-9)

    while others := [name for name in CYCLES if name not in factors]:
        means = expected()
        tells = (rhythm() > TRICKLE * rhythm().mean()) & (means > 0)
        if not tells.any():
            break
        surprises = ((visits - means) / (visits + means + 1))[tells]
        surprises = surprises.clip(*np.quantile(surprises, [RARE, 1 - RARE]))
        surprises -= surprises.mean()
        clear = [name for name in others if _agreement(surprises, places[name][tells]) >= CLEAR]
        if not clear:
            break
        best = min(clear, key=lambda name: _misfit(surprises, places[name][tells]))
        factors[best] = np.ones(len(visits))
        for name in list(factors) * SWEEPS:
            seen = np.bincount(places[name], visits) + PRIOR_VISITS
            due = np.bincount(places[name], expected() / factors[name]) + PRIOR_VISITS
            factors[name] = (seen / due)[places[name]]
    return factors


def _agreement(surprises: np.ndarray, places: np.ndarray) -> float:
    """How alike are different days at the same place, in standard errors. One day cannot do it."""
    counts = np.bincount(places)
    products = (np.bincount(places, surprises) ** 2).sum() - surprises @ surprises
    error = surprises.var() * np.sqrt(2 * counts @ (counts - 1))
    return float(products / max(error, 1e-9))


def _misfit(surprises: np.ndarray, places: np.ndarray) -> float:
    """Schwarz's criterion for a mean at each place."""
    counts, days = np.bincount(places), len(places)
    left = surprises - (np.bincount(places, surprises) / counts.clip(1))[places]
    return float(days * np.log(left.var() + 1e-9) + np.count_nonzero(counts) * np.log(days))
