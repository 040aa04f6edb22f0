"""Shares that rest on the timing model's estimates, or on the first rule's."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from pse_torch.shares.belief import EDGE, Belief, Doubt, safe_logit
from pse_torch.shares.first_rule.calibration import Calibration
from pse_torch.shares.first_rule.intervals import widened

SHARES = ("pse", "pse_low", "pse_high")
WIDEST = 2.0  # logits; a wider posterior is the prior's tail, which must not make a user's mean


@dataclass(frozen=True)
class TimingRule:
    """The timing model, on a log that bears it out, moved by ``shift`` logits to any evidence."""

    doubt: Doubt
    shift: float = 0.0

    def believe(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Belief:
        """Visits elsewhere are a sum of runs, one for each visit here, at uncertain odds."""
        share, low, high = (timing[name].to_numpy() for name in SHARES)
        if self.shift:
            share, low, high = (expit(safe_logit(x) + self.shift) for x in (share, low, high))
        variance = timing["logit_sd"].to_numpy().clip(max=WIDEST) ** 2
        log_mean = np.log(visits) - timing["logit"].to_numpy() - self.shift + variance / 2
        log_shape = -np.log(np.exp(variance) * (1 + 1 / visits) - 1)
        return Belief(share[None], log_mean[None], log_shape[None], (low, high))

    def matched(
        self, timing: pd.DataFrame, visits: np.ndarray, kind: str, share: float
    ) -> "TimingRule":
        """The same, with the shift that gives these users this mean or pooled share."""
        target = float(safe_logit(np.clip(share, 2 * EDGE, 1 - 2 * EDGE)))
        if kind == "pooled":
            elsewhere = np.exp(replace(self, shift=0.0).believe(timing, timing, visits).log_mean)
            return replace(self, shift=target - float(np.log(visits.sum() / elsewhere.sum())))
        logits = safe_logit(timing["pse"].to_numpy())
        shift = brentq(lambda by: expit(logits + by).mean() - expit(target), -30, 30)
        return replace(self, shift=shift)

    def to_dict(self) -> dict[str, Any]:
        """Plain values only."""
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "TimingRule":
        """The inverse of `to_dict`."""
        return cls(Doubt(**saved["doubt"]), saved["shift"])


@dataclass(frozen=True)
class PlainRule:
    """One share a user, with visits elsewhere worked out from it as if it were certain."""

    doubt: Doubt
    calibration: Calibration | None = None
    margin: float = 0.0

    def believe(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Belief:
        """The ends of visits elsewhere are those of the share."""
        if self.calibration is not None:
            share, low, high = self.calibration.apply(inputs, timing, visits)
        else:
            share, low, high = (timing[name].to_numpy() for name in SHARES)
        if self.margin:
            low, high = widened(low, high, visits, self.margin)
        mean, most, least = (visits * (1 - x) / x.clip(1e-12) for x in (share, low, high))
        log_mean = np.log(mean.clip(1e-300))[None]
        return Belief(share[None], log_mean, 0 * log_mean, (low, high), (least, most))
