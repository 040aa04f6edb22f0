"""A market's level, excess and slopes, given the prior and the evidence: a normal approximation."""

from dataclasses import dataclass

import numpy as np

from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.market_rule import EXCESS, LEVEL

USUAL_EXCESS, EXCESS_SD = 0.5, 1.0  # wide: it matters only where no excess gives the gap


@dataclass(frozen=True)
class Normal:
    """As a prior, its first two entries are for the logit of the mean share, and the `gap`."""

    mean: np.ndarray
    covariance: np.ndarray


def posterior(
    prior: Normal, sample: Covariates, everyone: Covariates, evidence: Evidence, start: np.ndarray
) -> Normal:
    """Gauss-Newton steps to the mode, and the curvature there."""
    sds = np.sqrt(np.diag(prior.covariance))

    def residuals(draws: np.ndarray) -> np.ndarray:
        levels = {kind: sample.level(draws, kind) for kind in ("mean", "pooled")}
        restated = draws.copy()
        restated[:, LEVEL], restated[:, EXCESS] = levels["mean"], levels["mean"] - levels["pooled"]
        in_range = (draws[:, EXCESS] - USUAL_EXCESS) / EXCESS_SD
        misses = [miss for piece in evidence for miss in piece.residuals(draws, levels, everyone)]
        return np.column_stack([(restated - prior.mean) / sds, in_range, *misses])

    mode, nudge = start.copy(), 0.01
    for _ in range(30):
        terms = residuals(mode + nudge * np.vstack([np.zeros(len(mode)), np.eye(len(mode))]))
        jacobian = (terms[1:] - terms[0]) / nudge
        covariance = np.linalg.inv(jacobian @ jacobian.T + 1e-6 * np.eye(len(mode)))
        step = -covariance @ jacobian @ terms[0]
        mode += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 0.01:
            break
    return Normal(mode, covariance)
