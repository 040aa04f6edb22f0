"""The category's rate: visits to all providers by the average person who came to any.

Our visits a user, over that rate, is nearly our users' mean share. It is also market share over
penetration, so a count of the market's buyers gives it too.

The pooled share is lower, since heavy buyers are the likeliest to be among our users. The fewer of
the buyers we reach, the more that counts, and so penetration tells how much lower.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence.kind import Estimate, Kind, Levels, Roster, Target
from pse_torch.shares.prior import (
    MOST_RATIO,
    UNLIKE_MARKETS,
    MarketPrior,
    Traits,
    learned_prior,
    rate_logit,
    unevenness,
)

PUBLISHED_SD = 0.15  # of its log: a published figure is of a panel, and of other people and dates
BUYERS_SDS = 2  # by which the log's users may outnumber the market's buyers, with no notice
COUNTED_SDS = 3  # by which a count of buyers may give another rate, with no notice
MOST_MEAN = 0.95  # a ratio above this may be a monopoly, or a rate that is too low
# With penetration the rate speaks of both shares, and so of their gap. The prior's gap errs in the
# same markets as the ratio does, so at its full weight the mean share's range is too narrow.
GAP_WIDENING = 2.0
LEAST_VARIANCE = 1e-4  # a prior learned on markets that are all alike can leave none


@dataclass(frozen=True)
class CategoryRate(Kind):
    name = "category_rate"
    words = "the category's purchase frequency"
    rank = 40
    is_indirect = True

    rate: float  # over the log's dates
    own_rate: float  # the log's visits a user
    sd: float = PUBLISHED_SD
    penetration: float | None = None  # the part of the market's buyers who are in the log

    @classmethod
    def read(cls, options: FitOptions, log: Roster) -> Kind | None:
        own, counted = float(log.visits.mean()), _from_buyers(options, log)
        rate, sd = counted, PUBLISHED_SD
        if options.category_rate is not None:
            # A longer window also finds lighter buyers, so the rate grows less than the window.
            growth, longer = learned_prior().rate_growth, log.days / options.category_rate_days
            rate = 1 + (options.category_rate - 1) * longer ** growth.at()
            sd = float(np.hypot(sd, growth.sd * np.log(longer) * (1 - 1 / rate)))
            rate *= options.providers_per_trip  # last, since every buyer has one trip at least
        if rate is None:
            return None
        given = cls(rate, own, sd, _penetration(options, log))
        notices = given._check(log.days, options.figures.get("market", 0), counted)
        return replace(given, warnings=notices)

    def _check(self, days: float, market_share: float, counted: float | None) -> list[Notice]:
        """Against the log, the market share, and the rate that a count of buyers gives."""
        rate, own, sd = self.rate, self.own_rate, self.sd
        said = f"The category rate is {rate:.3g} visits a buyer over the log's {days:,.0f} days"
        check = (
            "Check the figure, category_rate_days, providers_per_trip, and that it counts visits "
            "as the log does."
        )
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
        return cls(rate=1 / estimate.shares["mean"], own_rate=1.0)

    def describe(self) -> str:
        found = f"which comes to {self.rate:.3g} visits over the log's dates"
        if self.penetration is not None:
            found += f", with {100 * self.penetration:.3g}% of its buyers in the log"
        return f"{self.words} ({found})"

    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        level, sd = self.level_prior(prior)
        return Target("mean", float(expit(level)), sd)

    def level_prior(self, prior: MarketPrior, traits: Traits | None = None) -> tuple[float, float]:
        ratio = self.own_rate / self.rate
        of_markets = prior.rate_sd * prior.widening(rate=np.log(ratio))
        return rate_logit(ratio), float(np.hypot(of_markets, _in_logits(ratio, self.sd)))

    def expected_mean(self) -> float | None:
        """With penetration, the pooled share has a say in it too."""
        return None if self.penetration else min(self.own_rate / self.rate, MOST_MEAN)

    def gap_widening(self) -> float:
        return GAP_WIDENING if self.penetration else 1.0

    def residuals(self, draws: np.ndarray, levels: Levels, users: Covariates) -> list[np.ndarray]:
        """The pooled share's miss, less what an error in the rate, seen in the level, explains."""
        if self.penetration is None:
            return []
        prior, ratio, unreached = learned_prior(), self.own_rate / self.rate, 1 - self.penetration
        least, most = prior.spans["unevenness"]
        uneven = min(max(unevenness(users.visits), least), most)
        pooled = ratio * np.exp(-unreached * prior.heavier.at(uneven))
        of_markets = _in_logits(pooled, unreached * prior.heavier.sd)
        of_rate = _in_logits(pooled, self.sd)
        level, level_sd = self.level_prior(prior)
        shared = of_rate * _in_logits(ratio, self.sd) / level_sd
        # Totals are means over the draws, which a lognormal puts half its variance above its mode.
        centre = rate_logit(pooled) + (of_markets**2 + of_rate**2) / 2
        expected = centre + shared * (levels["mean"] - level) / level_sd
        variance = max(of_markets**2 + of_rate**2 - shared**2, LEAST_VARIANCE)
        return [(levels["pooled"] - expected) / variance**0.5]


def _in_logits(ratio: float, sd: float) -> float:
    """An sd of the ratio's log, as one of its logit. It is taken downwards, where there is room."""
    ratio = min(ratio, MOST_RATIO)
    return float(sd + np.log((1 - ratio * np.exp(-sd)) / (1 - ratio)))


def _penetration(options: FitOptions, log: Roster) -> float | None:
    if (buyers := options.market_buyers) is None:
        return None
    users = len((log.uncut or log).ids)  # the buyers were counted over the whole log
    if buyers < users:
        raise InputError(
            f"market_buyers={buyers} cannot be true of this log, which alone has {users:,} users. "
            "Count the people who came to any provider over the log's dates."
        )
    return users / buyers


def _from_buyers(options: FitOptions, log: Roster) -> float | None:
    if (buyers := options.market_buyers) is None or "market" not in options.figures:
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
