"""A market's level, excess and slopes, given the prior and the evidence: a normal approximation."""

from dataclasses import dataclass

import numpy as np

from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.market_rule import EXCESS, LEVEL

USUAL_EXCESS, EXCESS_SD = 0.5, 1.0  # wide: it matters only where no excess gives the gap
MOST_STEPS = 30
LONGEST_STEP = 1.0  # logits
LAST_STEP = 0.01  # a shorter one ends the search
NUDGE = 0.01  # of each part of a draw, for finite differences
RIDGE = 1e-6  # keeps the curvature invertible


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

    mode, identity = start.copy(), np.eye(len(start))
    for _ in range(MOST_STEPS):
        # In one call, since a panel's variances are held at the first row.
        terms = residuals(np.vstack([mode, mode + NUDGE * identity]))
        at_mode, nudged = terms[0], terms[1:]
        jacobian = (nudged - at_mode) / NUDGE
        covariance = np.linalg.inv(jacobian @ jacobian.T + RIDGE * identity)
        step = -covariance @ jacobian @ at_mode
        length = np.abs(step).max()
        mode += step / max(1.0, length / LONGEST_STEP)
        if length < LAST_STEP:
            break
    return Normal(mode, covariance)
