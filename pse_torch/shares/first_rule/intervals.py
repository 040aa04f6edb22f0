"""90% intervals that hold on real logs: around a calibrated share, or the timing ones widened."""

import numpy as np
from scipy.special import betaincinv, expit, logit

CONCENTRATIONS = np.geomspace(0.25, 400, 120)


def share_interval(
    share: np.ndarray, visits: np.ndarray, concentration: float
) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of a beta distribution. The higher the concentration, the narrower."""
    a, b = concentration * share, concentration * (1 - share)
    low, high = betaincinv(a, b, 0.05), _reaching_one(betaincinv(a, b, 0.95), visits)
    return np.minimum(low, share), np.maximum(high, share)


def widened(
    low: np.ndarray, high: np.ndarray, visits: np.ndarray, margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each end, moved out by ``margin`` logits."""
    return expit(logit(low) - margin), _reaching_one(expit(logit(high) + margin), visits)


def _reaching_one(high: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """Under half a visit elsewhere is none: many users' true share is exactly 1."""
    return np.where(high > visits / (visits + 0.5), 1.0, high)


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
