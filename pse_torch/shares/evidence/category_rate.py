"""The category's rate: visits to all providers by the average person who came to any.

Our visits a user, over that rate, is nearly our share of the users' visits. It is also market share
over penetration, so a count of the market's buyers gives it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.shares.evidence.kind import Estimate, Kind, Roster, Target
from pse_torch.shares.prior import (
    LEAST_SLOPE,
    RATIO_ROOM,
    UNLIKE_MARKETS,
    MarketPrior,
    Traits,
    learned_prior,
    rate_term,
)

PUBLISHED_SD = 0.15  # of its log: a published figure is of a panel, and of other people and dates
BUYERS_SDS = 2  # by which the log's users may outnumber the market's buyers, with no notice
COUNTED_SDS = 3  # by which a count of buyers may give another rate, with no notice


@dataclass(frozen=True)
class CategoryRate(Kind):
    name = "category_rate"
    words = "the category's purchase frequency"
    rank = 40
    is_indirect = True

    rate: float  # over the log's dates
    own_rate: float  # the log's visits a user
    sd: float = PUBLISHED_SD

    @classmethod
    def read(cls, options: FitOptions, log: Roster) -> Kind | None:
        own, counted = float(log.visits.mean()), _from_buyers(options, log)
        rate, sd = counted, PUBLISHED_SD
        if options.category_rate is not None:
            # A longer window also finds lighter buyers, so the rate grows less than the window.
            growth, longer = learned_prior().rate_growth, log.days / options.category_rate_days
            rate = 1 + (options.category_rate - 1) * longer ** growth.at()
            sd = float(np.hypot(sd, growth.sd * np.log(longer) * (1 - 1 / rate)))
        if rate is None:
            return None
        given = cls(rate, own, sd)
        notices = given._check(log.days, options.figures.get("market", 0), counted)
        return replace(given, warnings=notices)

    def _check(self, days: float, market_share: float, counted: float | None) -> list[Notice]:
        """Against the log, the market share, and the rate that a count of buyers gives."""
        rate, own, sd = self.rate, self.own_rate, self.sd
        said = f"The category rate is {rate:.3g} visits a buyer over the log's {days:,.0f} days"
        check = "Check the figure, category_rate_days, and that it counts visits as the log does."
        reached = market_share * rate / own
        notices = []
        if own > rate * np.exp(sd):
            finding = (
                f"{said}. That can hardly be true: your users made {own:.3g} each to you alone."
            )
            notices.append(Notice.for_director("rate_too_low", finding, check))
        elif reached > np.exp(BUYERS_SDS * sd):
            finding = (
                f"{said}. That cannot be true beside your market share: {reached:.0%} of the "
                "market's buyers would be in the log."
            )
            notices.append(Notice.for_director("rate_against_market", finding, check))
        elif learned_prior().widening(rate=np.log(own / rate)) > UNLIKE_MARKETS:
            finding = f"{said}, against {own:.3g} here. No known market has a gap so wide."
            notices.append(Notice.for_director("rate_too_high", finding, check))
        if counted and abs(np.log(counted / rate)) > COUNTED_SDS * sd:
            notices.append(
                Notice(
                    "rate_against_buyers",
                    f"{said}, and market_buyers gives {counted:.3g}. The first was used.",
                    f"{said}, and your count of buyers gives {counted:.3g}. The first was used.",
                )
            )
        return notices

    @classmethod
    def imagined(cls, estimate: Estimate, known: Sequence[Kind]) -> Kind | None:
        if any(piece.rank <= cls.rank for piece in known):
            return None
        intercept, slope = estimate.prior.level_by_rate.coefficients
        term = (logit(estimate.shares["mean"]) - intercept) / max(slope, LEAST_SLOPE)
        return cls(rate=1 / (RATIO_ROOM * expit(term)), own_rate=1.0)

    def describe(self) -> str:
        return f"{self.words} (which comes to {self.rate:.3g} visits over the log's dates)"

    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        level, sd = self.level_prior(prior)
        return Target("mean", float(expit(level)), sd)

    def level_prior(self, prior: MarketPrior, traits: Traits | None = None) -> tuple[float, float]:
        line, ratio = prior.level_by_rate, self.own_rate / self.rate
        level = line.at(rate_term(ratio))
        lower = line.at(rate_term(ratio * np.exp(-self.sd)))
        return level, float(np.hypot(line.sd * prior.widening(rate=np.log(ratio)), level - lower))


def _from_buyers(options: FitOptions, log: Roster) -> float | None:
    if (buyers := options.market_buyers) is None:
        return None
    if log.uncut and (whole := _from_buyers(options, log.uncut)):
        # The buyers were counted over the whole log, whose part of the category's rate holds here.
        return float(whole * log.visits.mean() / log.uncut.visits.mean())
    visits = log.visits.sum() / options.figures["market"]
    if not len(log.ids) <= buyers <= visits:
        raise InputError(
            f"market_buyers={buyers} cannot be true of this log. It must lie between the log's "
            f"{len(log.ids):,} users and the {visits:,.0f} visits that your share gives the whole "
            "market. Count the people who came to any provider over the log's dates."
        )
    return float(visits / buyers)
