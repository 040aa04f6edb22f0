"""The share of a whole market. Those who never come hold the rest, so it is a floor."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pse_torch.notices import Notice
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence.kind import Estimate, Figure, Kind, Target
from pse_torch.shares.prior import LEAST_SLOPE, MarketPrior, Traits, market_terms

CLEARANCE = 0.01  # logits above the floor, which is clear of the error that matching leaves
ROUNDING = 1.001  # times the pooled share: a figure under this does not contradict it


class MarketShare(Figure):
    name = "market"
    words = "your share of the whole market"
    words_for_spend = "your share of the whole market by value"
    rank = 50
    is_indirect = True

    @classmethod
    def imagined(cls, estimate: Estimate, known: Sequence[Kind]) -> Kind | None:
        if known:
            return None
        line, shares, once = estimate.prior.level_by_market, estimate.shares, estimate.traits.once
        slope = line.at(*market_terms(once, 1)) - line.at(once, 0)
        odds = (logit(shares["mean"]) - line.at(once, 0)) / max(slope, LEAST_SLOPE)
        return cls(float(min(expit(odds), shares["pooled"])))

    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        return Target("pooled", self.value, is_floor=True)

    def level_prior(self, prior: MarketPrior, traits: Traits) -> tuple[float, float]:
        line, market = prior.level_by_market, float(safe_logit(self.value))
        return line.at(*market_terms(traits.once, market)), line.sd * prior.widening(market=market)

    def bounded(self, draws: np.ndarray, sample: Covariates, part: int) -> np.ndarray:
        least = logit(self.value) + CLEARANCE
        floor = sample.matched(draws, "pooled", float(expit(least)), part)
        return np.where(sample.level(draws, "pooled")[:, None] < least, floor, draws)

    def most_elsewhere(self, visits: int) -> float:
        return np.inf if self.of_spend else visits * (1 / self.value - 1)

    def conflicts(self, shares: Mapping[str, float]) -> list[Notice]:
        if self.value > shares["pooled"] * ROUNDING:
            finding = (
                f"The whole-market share is above the pooled share, {shares['pooled']:.1%}, which "
                "cannot be: the market also holds people who never come. Check the figures."
            )
            return [Notice.for_director("market_above_pooled", finding)]
        return []
