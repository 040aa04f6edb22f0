"""A market's level, excess and slopes, given the prior and the evidence: a normal approximation.

A panel enters by its mean and variance, not by the negative binomial's own likelihood: survey
answers are not exact ratios of counts, and that likelihood would chase the smallest of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pse_torch.reading.panel import Panel
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.elsewhere import log_excess_of, log_mean_for, share_moment
from pse_torch.shares.market_rule import EXCESS, LEVEL, belief_of, logits_of

EXACT = 0.01  # logits: the error allowed to a figure for the log's own users
USUAL_SCATTER, USUAL_WEIGHT = 0.3, 5  # a small panel's variance over p (1 - p) leans toward this
USUAL_EXCESS, EXCESS_SD = 0.5, 1.0  # wide: it matters only where no excess gives the gap
VARIANCE_MISFIT = 0.1  # the part by which a real market's variance may miss the model's


@dataclass(frozen=True)
class Users:
    """Some users' standardised inputs and visits."""

    matrix: np.ndarray
    visits: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Users":
        """Some of them."""
        return Users(self.matrix[:, index], self.visits[index])

    def totals(self, draws: np.ndarray, kind: str) -> np.ndarray:
        """For each draw, the sum of the shares (mean) or of the visits elsewhere (pooled)."""
        logits = logits_of(draws, self.matrix)
        if kind == "mean":
            return expit(logits).sum(1)
        log_excess = log_excess_of(draws[:, EXCESS, None])
        return np.exp(log_mean_for(self.visits, logits, log_excess)).sum(1)

    def logit_from(self, totals: np.ndarray, kind: str) -> np.ndarray:
        """The logit of the mean or pooled share that has these `totals`."""
        if kind == "mean":
            return safe_logit(totals / len(self.visits))
        return np.log(self.visits.sum() / totals)

    def level(self, draws: np.ndarray, kind: str) -> np.ndarray:
        """The logit of the mean or pooled share, for each draw."""
        return self.logit_from(self.totals(draws, kind), kind)

    def gap(self, draws: np.ndarray) -> np.ndarray:
        """The logits by which the pooled share lies below the mean share."""
        return self.level(draws, "mean") - self.level(draws, "pooled")


@dataclass(frozen=True)
class Normal:
    """As a prior, its first two entries are for the logit of the mean share, and the `gap`."""

    mean: np.ndarray
    covariance: np.ndarray


Residuals = Callable[[np.ndarray], np.ndarray]  # [draws, parts] to [draws, terms], each N(0, 1)


def posterior(
    prior: Normal,
    users: Users,
    exact: Mapping[str, float],
    panel: tuple[Panel, Users] | None = None,
    level_from_panel: bool = True,
    start: np.ndarray | None = None,
) -> Normal:
    """Gauss-Newton steps to the mode, and the curvature there."""
    sds = np.sqrt(np.diag(prior.covariance))

    def of_prior(draws: np.ndarray) -> np.ndarray:
        levels = {kind: users.level(draws, kind) for kind in ("mean", "pooled")}
        restated = draws.copy()
        restated[:, LEVEL], restated[:, EXCESS] = levels["mean"], levels["mean"] - levels["pooled"]
        misses = [(levels[kind] - safe_logit(x)) / EXACT for kind, x in exact.items()]
        in_range = (draws[:, EXCESS] - USUAL_EXCESS) / EXCESS_SD
        return np.column_stack([(restated - prior.mean) / sds, in_range, *misses])

    mode, nudge = (prior.mean if start is None else start).copy(), 0.01
    for _ in range(30):
        points = mode + nudge * np.vstack([np.zeros(len(mode)), np.eye(len(mode))])
        terms = of_prior(points)
        if panel is not None:
            terms = np.hstack([terms, _of_panel(points, *panel, level_from_panel)])
        jacobian = (terms[1:] - terms[0]) / nudge
        covariance = np.linalg.inv(jacobian @ jacobian.T + 1e-6 * np.eye(len(mode)))
        step = -covariance @ jacobian @ terms[0]
        mode += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 0.01:
            break
    return Normal(mode, covariance)


def _of_panel(points: np.ndarray, panel: Panel, users: Users, sets_level: bool) -> np.ndarray:
    """Variances are held at the first point, which makes the steps those of a logistic fit."""
    weights, logits = panel.effective_weights, logits_of(points, users.matrix)
    if not sets_level:
        logits = logits + offset_to(logits, panel)[:, None]
    shares = expit(logits)
    spread, errors = shares[0] * (1 - shares[0]), panel.shares - shares[0]
    squares = errors**2 - panel.noise
    seen = weights.sum() * (weights @ squares) / (weights @ spread)
    scatter = (max(seen, 0) + USUAL_WEIGHT * USUAL_SCATTER) / (weights.sum() + USUAL_WEIGHT)
    variances = spread * (scatter + max(1 - scatter, 0) / panel.trials)
    of_means = (panel.shares - shares) * np.sqrt(weights / variances)

    belief = belief_of(logits[:1], points[:, EXCESS], users.visits)
    expected = share_moment(users.visits, belief.log_mean, belief.log_shape, 2) - belief.share**2
    expected = np.average(expected, axis=1, weights=weights)
    error = np.hypot(
        max(squares.std(), expected[0]) / np.sqrt(weights.sum()), VARIANCE_MISFIT * expected[0]
    )
    of_variance = (np.average(squares, weights=weights) - expected) / max(error, 1e-4)
    return np.column_stack([of_means, of_variance])


def offset_to(logits: np.ndarray, panel: Panel) -> np.ndarray:
    """For each row of the panel users' logits, the shift that gives them the panel's mean."""
    offsets = np.zeros(len(logits))
    for _ in range(8):
        means = np.average(expit(logits + offsets[:, None]), axis=1, weights=panel.weights)
        offsets += safe_logit(panel.mean) - safe_logit(means)
    return offsets
