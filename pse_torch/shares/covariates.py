"""Some users as the market rule sees them, and the mean or pooled share that a draw gives them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pse_torch.shares.belief import chunks, safe_logit
from pse_torch.shares.elsewhere import log_excess_of, log_mean_for
from pse_torch.shares.market_rule import EXCESS, LEVEL, logits_of

MOST_STEPS, LONGEST_STEP = 12, 2  # of a search for a share; the step is in logits
NEAR, EXACT = 0.005, 1e-7  # logits by which one draw, and the average of all, may miss the share
FLAT = 1e-3  # at a smaller slope, the share is out of reach
EXCESS_FLOOR = -1  # any less is no different


@dataclass(frozen=True)
class Covariates:
    """Some users' standardised inputs and visits."""

    matrix: np.ndarray
    visits: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Covariates":
        """The users at these positions."""
        return Covariates(self.matrix[:, index], self.visits[index])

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

    def matched(self, draws: np.ndarray, kind: str, share: float, part: int = LEVEL) -> np.ndarray:
        """Each draw, with the level, or the excess, that gives about this share."""
        draws = draws.copy()
        sign = 1 if part == LEVEL else -1  # more excess is less share
        for _ in range(MOST_STEPS):
            miss = safe_logit(share) - self.level(draws, kind)
            draws[:, part] += sign * miss.clip(-LONGEST_STEP, LONGEST_STEP)
            draws[:, EXCESS] = draws[:, EXCESS].clip(EXCESS_FLOOR)
            if np.abs(miss).max() < NEAR:
                break
        return draws

    def matched_together(self, draws: np.ndarray, kind: str, share: float, part: int) -> np.ndarray:
        """All draws moved alike, by the secant method, until their average gives this share."""
        direction = np.eye(draws.shape[1])[part]

        def miss(shift: float) -> float:
            moved = draws + shift * direction
            totals = [self.take(chunk).totals(moved, kind) for chunk in chunks(len(self.visits))]
            return float(self.logit_from(np.sum(totals, 0).mean(), kind) - safe_logit(share))

        shift, missed = 0.0, miss(0.0)
        slope = 1.0 if part == LEVEL else -1.0
        for _ in range(MOST_STEPS):
            if abs(missed) < EXACT or abs(slope) < FLAT:
                break
            step = float(np.clip(-missed / slope, -LONGEST_STEP, LONGEST_STEP))
            shift, before = shift + step, missed
            missed = miss(shift)
            slope = (missed - before) / step
        return draws + shift * direction
