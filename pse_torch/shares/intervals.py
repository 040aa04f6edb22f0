"""90% intervals for calibrated shares: quantiles of a beta distribution around the estimate."""

import numpy as np
from scipy.special import betaincinv

CONCENTRATIONS = np.geomspace(0.25, 400, 120)


def share_interval(
    share: np.ndarray, visits: np.ndarray, concentration: float
) -> tuple[np.ndarray, np.ndarray]:
    """The higher the concentration, the narrower the interval."""
    a, b = concentration * share, concentration * (1 - share)
    low, high = betaincinv(a, b, 0.05), betaincinv(a, b, 0.95)
    # Under half a visit elsewhere is none: many users' true share is exactly 1.
    high[high > visits / (visits + 0.5)] = 1.0
    return np.minimum(low, share), np.maximum(high, share)


def coverage_by_concentration(
    share: np.ndarray, visits: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """The part of the true shares covered, at each of `CONCENTRATIONS`."""
    every = slice(None, None, 1 + len(truth) // 5000)  # more users would only take longer
    share, visits, truth = share[every], visits[every], truth[every]
    ends = (share_interval(share, visits, value) for value in CONCENTRATIONS)
    return np.array([np.mean((low <= truth) & (truth <= high)) for low, high in ends])


def narrowest_covering(coverage: np.ndarray, wanted: float = 0.9) -> float:
    """The highest concentration that covers enough. If none does, the one that covers most."""
    enough = np.flatnonzero(coverage >= min(wanted, coverage.max()))
    return float(CONCENTRATIONS[enough[-1]])
