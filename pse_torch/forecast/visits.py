"""Each user's `Outlook` as the forecast's columns."""

import numpy as np
import pandas as pd
from scipy.special import betainc

from pse_torch.model.likelihood import Likelihood
from pse_torch.model.outlook import Outlook
from pse_torch.timing.pace import memory_days


def forecast_columns(
    outlook: Outlook,
    likelihood: Likelihood,
    horizons: list[float],
    pace_variance: np.ndarray | float = 0.0,
) -> pd.DataFrame:
    """One row a user, for the last of the horizons."""
    active, comes, pairs, median_wait, visits = (part.cpu().double().numpy() for part in outlook)
    most = np.inf
    if likelihood.whole_days:
        periods = max(1, round(horizons[-1] / likelihood.period))
        most = np.ceil(periods / (likelihood.merge_window // 1 + 1))
    # Of a user who comes at all, the visits after the first.
    given = np.maximum(comes, 1e-12)
    more = (visits[-1] / given - 1).clip(0, most - 1)
    variance = (pairs / given - more * (more + 1)).clip(more % 1 * (1 - more % 1))
    # A user who already comes in most periods has little room to respond to a change of pace.
    variance += pace_variance * (more * (1 - more / most)) ** 2
    chance = active * comes
    mean = chance * (1 + more)
    low, high = (_quantile(level, chance, more, variance).clip(0, most) for level in (0.05, 0.95))
    columns = {
        "p_active": active,
        "visits_next": mean,
        "visits_next_low": np.minimum(low, mean),
        "visits_next_high": np.maximum(high, mean),
        "days_to_next": median_wait,
        "visits_next_variance": chance * (variance + (1 - chance) * (1 + more) ** 2),
    }
    return pd.DataFrame(columns | {"p_return": chance})


def pace_variance(
    gap_count: np.ndarray, span: np.ndarray, drift: float, horizon: float
) -> np.ndarray:
    """Of the mean pace over the horizon: the drift not yet seen, and that still to come."""
    if not drift:
        return np.zeros(len(span))
    return drift * (np.minimum(memory_days(gap_count, span, drift), span / 3) + horizon / 3)


def _quantile(
    level: float, chance: np.ndarray, more: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Of no visit or, with ``chance``, of one and a count that has the given mean and variance.

    That count is negative binomial, or binomial where it varies less than a Poisson does.
    """
    comes = 1 - chance < level
    found = comes.astype(float)
    wide = variance > more * 1.001 + 1e-8
    for rows, below in ((comes & wide, _negative_binomial), (comes & ~wide, _binomial)):
        mean = np.maximum(more[rows], 1e-9)
        within, ratio = 1 - (1 - level) / chance[rows], variance[rows] / mean
        # Bisection, from Cantelli's bound. scipy.stats is slower, and slow to import.
        low = np.zeros(len(mean))
        high = np.ceil(mean + np.sqrt(mean * ratio.clip(1) * within / (1 - within)))
        while len(at := np.flatnonzero(low < high)):
            middle = (low[at] + high[at]) // 2
            reaches = below(middle, mean[at], ratio[at]) >= within[at]
            high[at[reaches]], low[at[~reaches]] = middle[reaches], middle[~reaches] + 1
        found[rows] += low
    return found


def _negative_binomial(count: np.ndarray, mean: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The chance of at most this count. ``ratio`` is the variance over the mean."""
    return np.asarray(betainc(mean / (ratio - 1), count + 1, 1 / ratio))


def _binomial(count: np.ndarray, mean: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    trials = np.ceil(mean / np.maximum(1 - ratio, 1e-3))
    return np.where(
        count < trials, betainc((trials - count).clip(1), count + 1, 1 - mean / trials), 1
    )
