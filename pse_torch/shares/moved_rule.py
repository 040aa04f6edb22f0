"""A rule at another level."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.shares.belief import Belief, Rule, safe_logit
from pse_torch.shares.elsewhere import share_moment


@dataclass(frozen=True)
class MovedRule(Rule):
    """Every user's visits elsewhere are divided by ``exp(shift)``, and so is every total."""

    rule: Rule
    shift: float

    @classmethod
    def of(cls, rule: Rule, shift: float) -> Rule:
        return cls(rule.doubt, rule, shift) if shift else rule

    def believe(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Belief:
        belief = self.rule.believe(inputs, timing, visits)
        moved = replace(belief, log_mean=belief.log_mean - self.shift)
        if belief.share_ends is None:
            before, after = (share_moment(visits, x.log_mean, x.log_shape) for x in (belief, moved))
            by = safe_logit(after) - safe_logit(before)
            return replace(moved, share=expit(safe_logit(belief.share) + by))
        shares = (belief.share, *belief.share_ends)
        share, low, high = (expit(safe_logit(x) + self.shift) for x in shares)
        if ends := belief.elsewhere_ends:
            ends = ends[0] / np.exp(self.shift), ends[1] / np.exp(self.shift)
        return replace(moved, share=share, share_ends=(low, high), elsewhere_ends=ends)
