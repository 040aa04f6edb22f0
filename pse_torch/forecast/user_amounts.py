"""A user's next amount: between their own mean so far and that of users like them.

This is Hachemeister's (1975) credibility regression. It is fitted by how well it foretold each
repeat visit from those before it, so it holds for the users who do come back.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

# Standard deviations of the priors, all of logs.
LEAN_SD, PEERS_SD, TRAIT_SD = 1.5, 1.0, 0.3
PRIOR_VISITS, PRIOR_VARIANCE = 3, 0.5  # the variance of a few visits is pooled with these
FURTHEST = 5.0  # in logs, of any coefficient, and of the traits' effect on one user
LEAST_SCATTER = 1e-3  # fixed prices have none, and would be infinitely informative


class Past(NamedTuple):
    """What was known of a user at some time. Amounts are over the usual one."""

    total: np.ndarray
    visits: np.ndarray  # one that says little of the next counts as less than 1
    traits: np.ndarray  # a column each


class Credibility(NamedTuple):
    lean: float  # the visits after which a user's own mean has half the weight
    peers: float  # the mean amount of users whose traits are all 0
    slopes: np.ndarray  # of its log, on each trait

    def from_peers(self, past: Past) -> np.ndarray:
        """The part of the mean that is not the user's own."""
        like_them = self.peers * np.exp((past.traits @ self.slopes).clip(-FURTHEST, FURTHEST))
        return like_them * self.lean / (past.visits + self.lean)

    def from_own(self, past: Past) -> np.ndarray:
        return past.total / (past.visits + self.lean)

    def mean(self, past: Past) -> np.ndarray:
        return self.from_own(past) + self.from_peers(past)

    def variance(self, past: Past, amounts: np.ndarray, weights: np.ndarray) -> float:
        """Of one visit about its user's true mean, over that mean squared."""
        mean = self.mean(past)
        # Neither the largest users nor those who have never bought may settle it alone.
        weights = weights / (1 + mean)
        errors = weights @ (amounts - mean) ** 2 + PRIOR_VISITS * PRIOR_VARIANCE
        expected = (weights * mean**2) @ (1 + 1 / (past.visits.clip(1) + self.lean))
        return float(errors / (expected + PRIOR_VISITS))


def fit_credibility(past: Past, amounts: np.ndarray, weights: np.ndarray) -> Credibility:
    """By a Poisson quasi-likelihood, which allows amounts of 0 and gets their total right."""
    sds = np.array([LEAN_SD, PEERS_SD, *[TRAIT_SD] * past.traits.shape[1]])

    def at(logs: np.ndarray) -> Credibility:
        lean, peers = np.exp(logs[:2]).tolist()
        return Credibility(lean, peers, logs[2:])

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        model = at(logs)
        from_peers = model.from_peers(past)
        mean = model.from_own(past) + from_peers
        excess = precision * (1 - amounts / mean)
        by_lean = from_peers - mean * model.lean / (past.visits + model.lean)
        by_peers = excess * from_peers
        gradient = [excess @ by_lean, by_peers.sum(), *(by_peers @ past.traits)]
        misfit = precision @ (mean - amounts - amounts * np.log(mean / amounts.clip(1e-12)))
        return misfit + (logs / sds) @ (logs / sds) / 2, gradient + logs / sds**2

    start = np.zeros(len(sds))
    guess = at(start).mean(past)
    errors = weights @ ((amounts - guess) ** 2 / guess) + PRIOR_VISITS * PRIOR_VARIANCE
    precision = weights / max(errors / (weights.sum() + PRIOR_VISITS), LEAST_SCATTER)
    bounds = [(-FURTHEST, FURTHEST)] * len(sds)
    return at(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7).x)
