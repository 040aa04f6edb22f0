"""Ranges for totals: users' own chance, and what moves them all together."""

import numpy as np
from scipy.special import gammaincinv

from pse_torch.timing.calendar import Calendar

# Of the log of a total, beyond what a log shows of itself. From back-tests: docs/forecast.md.
VISITS_SD, AMOUNT_SD, ARRIVALS_SD = 0.12, 0.05, 0.45


def common_variance(
    calendar: Calendar | None, start: np.ndarray | int, days: np.ndarray | int
) -> np.ndarray:
    """Of the log of everyone's visits over so many ``days``, from ``start`` days ahead."""
    week_sd, trend_sd = (calendar.week_sd, calendar.trend_sd) if calendar else (0.0, 0.0)
    return np.asarray(VISITS_SD**2 + week_sd**2 * 7 / days + trend_sd**2 * (start + days / 3))


def ranged(name: str, mean: np.ndarray, variance: np.ndarray) -> dict[str, np.ndarray]:
    """A total, and the ends of the 90% interval of a gamma with its mean and variance."""
    shape = (mean**2 / np.maximum(variance, 1e-300)).clip(1e-9, 1e12)
    low, high = (gammaincinv(shape, level) * mean / shape for level in (0.05, 0.95))
    return {
        name: mean,
        f"{name}_low": np.minimum(low, mean),
        f"{name}_high": np.maximum(high, mean),
    }
