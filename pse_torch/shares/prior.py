"""How markets differ: the prior that evidence narrows. scripts/learn_prior.py writes its file."""

import json
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np

from pse_torch.shares.belief import safe_logit

MOST_RATIO = 0.9  # a published rate may put our visits a user at all of it, or more
LEAST_SLOPE = 0.1  # a flatter line cannot be solved for the figure that gives a level
UNLIKE_MARKETS = 1.2  # a `MarketPrior.widening` past this earns a notice
WIDENING_RATE = 3  # added to the factor on an sd, for each span's length past its end
LEAST_SPAN = 0.5  # a narrower span counts as this wide
PRIOR_FILE = Path(__file__).with_name("prior.json")


@dataclass(frozen=True)
class Line:
    """A normal distribution whose mean is linear in some traits of a log."""

    coefficients: list[float]  # the intercept first
    sd: float

    def at(self, *traits: float) -> float:
        """The mean."""
        return float(np.dot(self.coefficients, [1, *traits]))


@dataclass(frozen=True)
class Traits:
    """What a log's counts of visits say of its market."""

    once: float  # the part of users who came once
    depth: float  # the mean of log visits
    tail: float  # their skewness times their spread: how far a few users outdo the rest

    @classmethod
    def of(cls, visits: np.ndarray) -> "Traits":
        logs = np.log(visits)
        tail = ((logs - logs.mean()) ** 3).mean() / max(logs.var(), 1e-9)
        return cls(float((visits == 1).mean()), float(logs.mean()), float(tail))


@dataclass(frozen=True)
class MarketPrior:
    """Slopes are of the logit of a user's share, in each input's own unit."""

    level: Line  # the logit of the mean share, by `Traits.once`
    level_by_market: Line  # the same, by `market_terms`
    rate_sd: float  # of the same, about `rate_logit`
    # log(our users' category rate / all buyers') / (1 - penetration), by `unevenness`
    heavier: Line
    rate_growth: Line  # the power of a window's length by which repeat visits a buyer grow
    gap: Line  # the logits by which the pooled share lies below the mean one, by `Traits.tail`
    slopes: dict[str, float]  # that of visits is for a `Traits.depth` of 1, and grows with it
    slope_sds: dict[str, float]
    visit_group_sd: float
    other_group_sd: float
    own_basket: float  # the weight of a user's own mean amount in their amount elsewhere
    basket_sd: float  # of the log of a market's amount elsewhere, about that estimate
    user_basket_sd: float  # the same for one user
    trend: Line  # of a period's log share on the log of our visits, with no index
    trend_by_index: Line  # on the log of our visits over an index, by `Traits.once` squared
    index_sd: float  # of a month's log share about that line, given an index
    trend_sd: float  # what is added to it without one
    spans: dict[str, list[float]]  # of each trait and figure, over the markets learned from

    def held(self, traits: Traits) -> Traits:
        """Each trait, held to the span in which its lines were learned."""
        low, high = np.array([self.spans[name] for name in vars(traits)]).T
        return Traits(*np.clip([*vars(traits).values()], low, high).tolist())

    def widening(self, **values: float) -> float:
        """The factor on an sd: 1 within the spans, and about 1 more for each third of one past."""
        low, high = np.array([self.spans[name] for name in values]).T
        found = np.array(list(values.values()))
        beyond = found - found.clip(low, high)
        added = WIDENING_RATE * beyond / np.maximum(high - low, LEAST_SPAN)
        return float(np.hypot(1, np.linalg.norm(added)))

    def slopes_of(self, traits: Traits) -> dict[str, float]:
        """Where most users came once, a second visit says little of a share."""
        return {**self.slopes, "visits": self.slopes["visits"] * traits.depth}


def market_terms(once: float, market_logit: float) -> tuple[float, float]:
    """Where nobody came just once, nearly all the market comes, and the two shares are alike."""
    return once, market_logit * (1 - once)


def rate_logit(ratio: float) -> float:
    """Of visits a user here, over a category rate. No line on it did better than the ratio."""
    return float(safe_logit(min(ratio, MOST_RATIO)))


def unevenness(visits: np.ndarray) -> float:
    """How much users' visits differ: the variance of their log, were they lognormal."""
    return float(np.log1p(visits.var() / visits.mean() ** 2))


@cache
def learned_prior() -> MarketPrior:
    """The prior that ships with the package."""
    saved = json.loads(PRIOR_FILE.read_text(encoding="utf-8"))
    lines = {
        item.name: Line(**saved[item.name]) for item in fields(MarketPrior) if item.type is Line
    }
    return MarketPrior(**{**saved, **lines})
