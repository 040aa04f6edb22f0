"""A pooled share that a log takes from its categories' evidence, or a category from the log's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.options import FitOptions
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence.kind import Estimate, Kind, Levels, Roster, Target
from pse_torch.shares.prior import MarketPrior


@dataclass(frozen=True)
class BorrowedShare(Kind):
    name = "borrowed"
    words = "evidence about a part of the log, or about the whole"
    rank = 90
    is_indirect = True

    logit: float
    sd: float
    source: str  # in a sentence's words

    @classmethod
    def read(cls, options: FitOptions, log: Roster) -> None:
        """No option gives it."""

    @classmethod
    def imagined(cls, estimate: Estimate, known: Sequence[Kind]) -> None:
        """Nobody can look it up."""

    def describe(self) -> str:
        return self.source

    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        return Target("pooled", float(expit(self.logit)), self.sd)

    def residuals(self, draws: np.ndarray, levels: Levels, users: Covariates) -> list[np.ndarray]:
        return [(levels["pooled"] - self.logit) / self.sd]
