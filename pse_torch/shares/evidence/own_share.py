"""The mean or pooled share of the log's own users, which the shares are made to match."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pse_torch.shares.belief import safe_logit
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence.kind import Estimate, Figure, Kind, Levels, Target
from pse_torch.shares.prior import MarketPrior

EXACT = 0.01  # logits: the error allowed to such a figure


class OwnShare(Figure):
    @classmethod
    def imagined(cls, estimate: Estimate, known: set[str]) -> Kind | None:
        return None if known & {"mean", "pooled", "panel"} else cls(estimate.shares[cls.name])

    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        return Target(self.name, self.value, 0.0)

    def residuals(self, draws: np.ndarray, levels: Levels, users: Covariates) -> list[np.ndarray]:
        return [(levels[self.name] - safe_logit(self.value)) / EXACT]

    def conflicts(self, shares: Mapping[str, float]) -> list[str]:
        return [
            f"The {self.name} share of {self.value:.1%} could not be matched: the nearest that "
            f"these users and the other evidence allow is {shares[self.name]:.1%}. Check the "
            "figures."
        ] * (abs(shares[self.name] - self.value) > 0.002)


class MeanShare(OwnShare):
    name, words = "mean", "your users' mean share"


class PooledShare(OwnShare):
    name, words = "pooled", "your share of all your users' visits"
