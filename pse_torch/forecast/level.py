"""A lasting change of level, and a trend: what moves all users, and the timing model leaves out.

The users who were known half a year ago are a fixed set, so their traffic shows both. Where it
clearly differs from what the timing model expects of them next, the forecast is moved.
"""

from typing import NamedTuple

import numpy as np

from pse_torch.forecast.history import History

WINDOW_DAYS, SETTLED_DAYS = 273, 28  # of traffic; and before it, since new users are keen
FEWEST_SLOTS, FEWEST_VISITS = 6, 200
CLEAR_STEP = 16.0  # in chi-square, for a step at the best of all dates
CLEAR_ERRORS = 3  # standard errors, within which a difference is taken for chance
LEVEL_TOLERANCE = 0.1  # in logs: differences this small are as often passing swings
TREND_TOLERANCE = 0.4 / 365  # the same, a day
FADE_DAYS = 180  # in which a trend falls to 1/e of itself
COMPARED_DAYS = 28  # ahead, which give the timing model's level and trend


class Line(NamedTuple):
    """Of the log of visits on a usual day, at the log's end."""

    level: float
    slope: float  # a day
    level_variance: float = 0.0
    slope_variance: float = 0.0


def established(history: History) -> int:
    """How many of the first cohorts make the fixed set."""
    window = min(history.slots(WINDOW_DAYS), len(history.open_slots) // 2)
    return max(history.open_slots[-max(window, 1)] - history.slots(SETTLED_DAYS), 0)


def common_pace(history: History, expected: np.ndarray) -> np.ndarray:
    """A factor for each day ahead. ``expected`` is the fixed set's visits, were the days usual."""
    seen = _recent_line(history)
    if seen is None or not expected[:COMPARED_DAYS].all():
        return np.ones(len(expected))
    ahead = np.arange(len(expected)) + 0.5
    first_days, logs = ahead[:COMPARED_DAYS], np.log(expected[:COMPARED_DAYS])
    # A rise is regular users who came in step. The level is that which they rise to.
    slope = min(np.polyfit(first_days, logs, 1)[0], 0)
    level = (logs - slope * first_days).max()
    shift = _clear_part(seen.level - level, seen.level_variance, LEVEL_TOLERANCE)
    # The timing model's own decline is the fixed set's, if that is falling by leaving.
    excess = seen.slope - np.clip(seen.slope, slope, 0)
    trend = _clear_part(excess, seen.slope_variance, TREND_TOLERANCE)
    return np.exp(shift - trend * FADE_DAYS * np.expm1(-ahead / FADE_DAYS))


def _clear_part(difference: float, variance: float, tolerance: float) -> float:
    """Nothing of a difference within its doubt, and nearly all of one far beyond it."""
    doubt = CLEAR_ERRORS**2 * variance + tolerance**2
    return difference * max(1 - doubt / max(difference**2, 1e-300), 0.0)


def _recent_line(history: History) -> Line | None:
    """A straight line, with one step if there clearly was one."""
    cohorts = established(history)
    slots = history.open_slots[history.open_slots >= cohorts + history.slots(SETTLED_DAYS)]
    visits = history.sums["visits"][:cohorts].sum(0)
    visits = (visits * history.usual_part(visits))[slots]
    if len(slots) < FEWEST_SLOTS or visits.sum() < FEWEST_VISITS:
        return None
    logs = np.log((visits + 0.5) / history.exposure[slots])
    time = (slots + 0.5 - len(history)) * history.slot_days
    chance = 1 / (history.exposure[slots] * visits.sum() / history.exposure[slots].sum())
    swings = max(np.median(np.diff(logs) ** 2) / 0.91 - chance.mean(), 0)  # the median of 2 chi²
    weights = 1 / (chance + swings)

    def fitted(*more: np.ndarray) -> tuple[float, Line]:
        design = np.column_stack([np.ones(len(time)), time, *more])
        covariance = np.linalg.inv(design.T * weights @ design)
        mean = covariance @ design.T @ (weights * logs)
        misfit = float(weights @ (logs - design @ mean) ** 2)
        # Swings that last for weeks leave fewer independent slots than there seem to be.
        variances = np.diag(covariance) * max(misfit / (len(time) - len(mean)), 1) ** 2
        return misfit, Line(mean[0], mean[1], variances[0], variances[1])

    plain_misfit, plain = fitted()
    lasting = history.slots(SETTLED_DAYS)
    misfit, stepped = min(fitted(time < date) for date in time[2 : len(time) - lasting + 1])
    scale = max(misfit / len(time), 1)
    return stepped if plain_misfit - misfit > CLEAR_STEP * scale else plain
