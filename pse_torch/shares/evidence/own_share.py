"""The mean or pooled share of the log's own users, which the shares are made to match."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence.kind import Estimate, Figure, Kind, Levels, Target
from pse_torch.shares.prior import MarketPrior

EXACT = 0.01  # logits: the error allowed to such a figure
MATCHED = 0.002  # the most by which a share may miss its figure with no notice


class OwnShare(Figure):
    @classmethod
    def imagined(cls, estimate: Estimate, known: Sequence[Kind]) -> Kind | None:
        if any(not piece.is_indirect for piece in known):
            return None
        return cls(estimate.shares[cls.name])

    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        return Target(self.name, self.value, 0.0)

    def residuals(self, draws: np.ndarray, levels: Levels, users: Covariates) -> list[np.ndarray]:
        return [(levels[self.name] - safe_logit(self.value)) / EXACT]

    def conflicts(self, shares: Mapping[str, float]) -> list[Notice]:
        if abs(shares[self.name] - self.value) > MATCHED:
            finding = (
                f"The {self.name} share of {self.value:.1%} could not be matched: the nearest that "
                f"these users and the other evidence allow is {shares[self.name]:.1%}. Check the "
                "figures."
            )
            return [Notice.for_director("share_unmatched", finding)]
        return []


class MeanShare(OwnShare):
    name = "mean"
    words = "your users' mean share"
    words_for_spend = "your users' mean share of wallet"
    rank = 10


class PooledShare(OwnShare):
    name = "pooled"
    words = "your share of all your users' visits"
    words_for_spend = "your share of all your users' spend"
    rank = 20
