"""A rule as one line with beta intervals, which is what ``Model.calibration`` shows."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

from pse_torch.shares.belief import EDGE, safe_logit
from pse_torch.shares.intervals import share_interval
from pse_torch.shares.market_rule import LEAST_SCALE, Design

BRACKET = 20  # logits past the most extreme user's, where every share is at its edge


def level(shares: np.ndarray, visits: np.ndarray, kind: str) -> float:
    """The mean of users' shares, or the firm's share of all their visits pooled."""
    return float(shares.mean() if kind == "mean" else visits.sum() / (visits / shares).sum())


@dataclass(frozen=True)
class Calibration:
    """``logit(share) = intercept + weights . standardised inputs``."""

    centres: dict[str, float]
    scales: dict[str, float]
    weights: dict[str, float] = field(default_factory=dict)
    intercept: float = 0.0
    concentration: float | None = None  # None keeps the timing model's intervals, moved along
    interval_shift: float = 0.0  # in logits, from the share to its interval's own mean

    @classmethod
    def from_slopes(cls, inputs: pd.DataFrame, slopes: dict[str, float]) -> "Calibration":
        """Standardise on this log. ``slopes`` are in the inputs' units; absent ones drop out."""
        scales = inputs.std(ddof=0)
        scales = scales[scales > LEAST_SCALE]
        weights = {name: slopes.get(name, 0.0) * scale for name, scale in scales.items()}
        return cls(inputs[scales.index].mean().to_dict(), scales.to_dict(), weights)

    def standardise(self, inputs: pd.DataFrame, name: str) -> np.ndarray:
        """One input. Where it is missing, the user counts as average."""
        return Design(self.centres, {name: self.scales[name]}).matrix(inputs)[0]

    def logits(self, inputs: pd.DataFrame) -> np.ndarray:
        """The logit of each user's share."""
        terms = (w * self.standardise(inputs, name) for name, w in self.weights.items() if w)
        return sum(terms, np.full(len(inputs), self.intercept))

    def shares(self, inputs: pd.DataFrame) -> np.ndarray:
        """Each user's share."""
        return _shares(self.logits(inputs))

    def matched(
        self, inputs: pd.DataFrame, visits: np.ndarray, target: float, kind: str
    ) -> "Calibration":
        """The same, with the intercept that gives these users the target `level`."""
        logits, target = self.logits(inputs), float(np.clip(target, 2 * EDGE, 1 - 2 * EDGE))
        reach = np.abs(logits).max() + BRACKET
        shift = brentq(lambda by: level(_shares(logits + by), visits, kind) - target, -reach, reach)
        return replace(self, intercept=self.intercept + shift)

    def apply(
        self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each user's share, and the two ends of its 90% interval."""
        share = self.shares(inputs)
        if self.concentration is not None:
            centre = _shares(logit(share) + self.interval_shift)
            low, high = share_interval(centre, visits, self.concentration)
        else:
            shift = logit(share) - safe_logit(timing["pse"].to_numpy())
            low = expit(safe_logit(timing["pse_low"].to_numpy()) + shift)
            high = expit(safe_logit(timing["pse_high"].to_numpy()) + shift)
        return share, np.minimum(low, share), np.maximum(high, share)


def _shares(logits: np.ndarray) -> np.ndarray:
    return expit(logits).clip(EDGE, 1 - EDGE)
