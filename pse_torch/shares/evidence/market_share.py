"""The share of a whole market. Those who never come hold the rest, so it is a floor."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pse_torch.shares.belief import safe_logit
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence.kind import Estimate, Figure, Kind, Target
from pse_torch.shares.market_rule import LEVEL
from pse_torch.shares.prior import MarketPrior, Traits


class MarketShare(Figure):
    name, words = "market", "your share of the whole market"

    @classmethod
    def imagined(cls, estimate: Estimate, known: set[str]) -> Kind | None:
        line, shares = estimate.prior.level_by_market, estimate.shares
        odds = (logit(shares["mean"]) - line.at(estimate.traits.once, 0)) / line.coefficients[-1]
        return None if known else cls(float(min(expit(odds), shares["pooled"])))

    def target(self, timing_shares: pd.Series) -> Target:
        return Target("pooled", self.value, is_floor=True)

    def level_prior(self, prior: MarketPrior, traits: Traits) -> tuple[float, float]:
        line = prior.level_by_market
        return line.at(traits.once, float(safe_logit(self.value))), line.sd

    def bounded(self, draws: np.ndarray, sample: Covariates) -> np.ndarray:
        floor = sample.matched(draws, "pooled", self.value)
        return np.where(floor[:, LEVEL, None] > draws[:, LEVEL, None], floor, draws)

    def conflicts(self, shares: Mapping[str, float], is_exact: bool) -> list[str]:
        return [
            f"The whole-market share is above the pooled share, {shares['pooled']:.1%}, which "
            "cannot be: the market also holds people who never come. Check the figures."
        ] * (is_exact and self.value > shares["pooled"] + 0.02)
