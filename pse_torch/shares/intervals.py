"""90% intervals that hold on real logs: around a calibrated share, or the timing ones widened."""

import numpy as np
from scipy.special import betaincinv, expit, logit

LOWER, UPPER = 0.05, 0.95


def share_interval(
    share: np.ndarray, visits: np.ndarray, concentration: float
) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of a beta distribution. The higher the concentration, the narrower."""
    a, b = concentration * share, concentration * (1 - share)
    low, high = betaincinv(a, b, LOWER), _reaching_one(betaincinv(a, b, UPPER), visits)
    return np.minimum(low, share), np.maximum(high, share)


def widened(
    low: np.ndarray, high: np.ndarray, visits: np.ndarray, margin: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each end, moved out by ``margin`` logits."""
    return expit(logit(low) - margin), _reaching_one(expit(logit(high) + margin), visits)


def _reaching_one(high: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """Under half a visit elsewhere is none: many users' true share is exactly 1."""
    return np.where(high > visits / (visits + 0.5), 1.0, high)
