"""Compare arms: a regression on what was known before, with no one user deciding it."""

from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.9
MOST_SAY = 0.1  # one user's largest part of the sum of squares
COMERS_A_PREDICTOR = 15  # with fewer, a predictor would add more noise than it takes out
CONTROL = 0  # its place among the arms


def cap_of(values: np.ndarray) -> float:
    """The largest size at which no user has more than `MOST_SAY`. It rises with their number."""
    squares = np.sort(values[values != 0] ** 2)[::-1]
    if len(squares) < 3:
        return np.inf
    say = max(MOST_SAY, 2 / len(squares))
    held = np.arange(np.ceil(1 / say - 1e-9), dtype=int)  # how many are above the cap
    caps = say * squares[::-1].cumsum()[::-1][held] / (1 - say * held)
    return float(np.sqrt(caps[np.argmax(caps >= squares[held] * (1 - 1e-9))]))


def capped(values: np.ndarray) -> np.ndarray:
    cap = cap_of(values) * (1 + 1e-9)
    return values.clip(-cap, cap)


class Range(NamedTuple):
    middle: float
    low: float
    high: float


class Means(NamedTuple):
    """Each arm's mean, had its users been like everyone beforehand."""

    values: np.ndarray
    covariance: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, outcome: np.ndarray, arms: np.ndarray, predictors: np.ndarray) -> "Means":
        """``arms`` numbers each user's arm, and each arm has two users or more."""
        outcome, sizes = capped(outcome), np.bincount(arms)
        comers = np.count_nonzero(outcome)
        used = predictors[:, : comers // COMERS_A_PREDICTOR].T
        centred = [(x - x.mean()) / x.std() for x in map(capped, used) if _varies_enough(x)]
        design = np.column_stack([np.eye(len(sizes))[arms], *centred])
        solver = np.linalg.pinv(design.T @ design, rcond=1e-10, hermitian=True) @ design.T
        leverage = (design * solver.T).sum(1)
        # Each residual is what a fit without that user would leave (HC3).
        residuals = (outcome - design @ (solver @ outcome)) / (1 - leverage).clip(0.05)
        pulls = solver[: len(sizes)] * residuals
        # An arm in which nobody came, or everybody did, is still one user from another result.
        one_more = np.abs(outcome).sum() / max(comers, 1) / sizes
        return cls(solver[: len(sizes)] @ outcome, pulls @ pulls.T + np.diag(one_more**2), sizes)

    def _quantile(self, arm: int) -> float:
        return float(stats.t.ppf((1 + LEVEL) / 2, self.sizes[[CONTROL, arm]].min() - 1))

    def error(self, arm: int) -> float:
        """The standard error of the arm's mean less the control's."""
        both = self.covariance[np.ix_([CONTROL, arm], [CONTROL, arm])]
        return float(np.sqrt(both.trace() - 2 * both[0, 1]))

    def extra(self, arm: int) -> Range:
        """The arm's total, less what it would have been as a control."""
        ends = self._quantile(arm) * self.error(arm) * np.array([0, -1, 1])
        return Range(*self.sizes[arm] * (self.values[arm] - self.values[CONTROL] + ends))

    def lift(self, arm: int) -> Range:
        """Fieller's range, which holds 0 just when that of `extra` does. It may have no top."""
        control, treated = self.values[CONTROL], max(self.values[arm], 0)
        if control <= 1e-9 * np.abs(self.values).max():
            return Range(np.nan, np.nan, np.nan)
        noise = self._quantile(arm) ** 2 * self.covariance
        # The ratios r that are kept have a r² - 2 b r + c <= 0.
        a = control**2 - noise[CONTROL, CONTROL]
        b = control * treated - noise[CONTROL, arm]
        c = treated**2 - noise[arm, arm]
        root = np.sqrt(max(b**2 - a * c, 0))
        low = c / (b + root) if c > 0 else 0.0
        high = (b + root) / a if a > 0 else np.inf
        return Range(treated / control - 1, low - 1, high - 1)


def _varies_enough(predictor: np.ndarray) -> bool:
    """One that sets only a few users apart would fit their outcomes, and hide their noise."""
    return bool((predictor != np.median(predictor)).sum() >= COMERS_A_PREDICTOR)
