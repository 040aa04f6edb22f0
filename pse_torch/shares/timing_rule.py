"""Shares that rest on the timing model's estimates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from pse_torch.shares.belief import EDGE, OFFSET, TINY, Belief, Rule, safe_logit
from pse_torch.shares.intervals import widened

Shares = tuple[np.ndarray, np.ndarray, np.ndarray]  # each user's, and the ends of its interval

TIMING_MARGIN = 2.9  # logits; learned on real logs by scripts/learn_prior.py --first-rule
WIDEST = 2.0  # logits; a wider posterior is the prior's tail, which must not make a user's mean
MOST_SHIFT = 30  # logits; enough to take any share to either edge
LEAST_SHARE = 1e-12  # so that visits elsewhere are finite


@dataclass(frozen=True)
class TimingRule(Rule):
    """The timing model, on a log that bears it out, moved by ``shift`` logits to any evidence."""

    shift: float = 0.0

    def believe(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Belief:
        """Visits elsewhere are a sum of runs, one for each visit here, at uncertain odds."""
        share, low, high = _estimated(timing)
        shift = self.shift + np.asarray(inputs.get(OFFSET, 0.0))
        if shift.any():
            share, low, high = (expit(safe_logit(x) + shift) for x in (share, low, high))
        variance = timing["logit_sd"].to_numpy().clip(max=WIDEST) ** 2
        log_mean = np.log(visits) - timing["logit"].to_numpy() - shift + variance / 2
        log_shape = -np.log(np.exp(variance) * (1 + 1 / visits) - 1)
        return Belief(share[None], log_mean[None], log_shape[None], (low, high))

    def matched(
        self,
        inputs: pd.DataFrame,
        timing: pd.DataFrame,
        visits: np.ndarray,
        kind: str,
        share: float,
    ) -> "TimingRule":
        """The same, with the shift that gives these users this mean or pooled share."""
        target = float(safe_logit(np.clip(share, 2 * EDGE, 1 - 2 * EDGE)))
        belief = replace(self, shift=0.0).believe(inputs, timing, visits)
        if kind == "pooled":
            elsewhere = np.exp(belief.log_mean)
            return replace(self, shift=target - float(np.log(visits.sum() / elsewhere.sum())))
        logits = safe_logit(belief.share[0])
        shift = brentq(
            lambda by: expit(logits + by).mean() - expit(target), -MOST_SHIFT, MOST_SHIFT
        )
        return replace(self, shift=shift)


@dataclass(frozen=True)
class PlainRule(Rule):
    """One share a user, with visits elsewhere worked out from it as if it were certain."""

    margin: float = 0.0  # logits added to each end of an interval

    def shares(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Shares:
        """Each user's share, and the two ends of its interval."""
        return _estimated(timing)

    def believe(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Belief:
        """The ends of visits elsewhere are those of the share."""
        share, low, high = self.shares(inputs, timing, visits)
        if self.margin:
            low, high = widened(low, high, visits, self.margin)
        mean, most, least = (visits * (1 - x) / x.clip(LEAST_SHARE) for x in (share, low, high))
        log_mean = np.log(mean.clip(TINY))[None]
        log_shape = np.zeros_like(log_mean)
        return Belief(share[None], log_mean, log_shape, (low, high), (least, most))


def _estimated(timing: pd.DataFrame) -> Shares:
    return timing["pse"].to_numpy(), timing["pse_low"].to_numpy(), timing["pse_high"].to_numpy()
