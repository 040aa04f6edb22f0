"""How markets differ: the prior that evidence narrows. scripts/learn_prior.py writes its file."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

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
        """Each is held to about the range seen in real markets, where its line was learned."""
        logs = np.log(visits)
        tail = ((logs - logs.mean()) ** 3).mean() / max(logs.var(), 1e-9)
        traits = np.array([(visits == 1).mean(), logs.mean(), tail])
        return cls(*traits.clip([0, 0, -0.5], [1, 3, 1.25]).tolist())


@dataclass(frozen=True)
class MarketPrior:
    """Slopes are of the logit of a user's share, in each input's own unit."""

    level: Line  # the logit of the mean share, by `Traits.once`
    level_by_market: Line  # the same, by that and the logit of the whole-market share
    gap: Line  # the logits by which the pooled share lies below the mean one, by `Traits.tail`
    slopes: dict[str, float]  # that of visits is for a `Traits.depth` of 1, and grows with it
    slope_sds: dict[str, float]
    visit_group_sd: float
    other_group_sd: float
    own_basket: float  # the weight of a user's own mean amount in their amount elsewhere
    basket_sd: float  # of the log of a market's amount elsewhere, about that estimate
    user_basket_sd: float  # the same for one user

    def slopes_of(self, traits: Traits) -> dict[str, float]:
        """Where most users came once, a second visit says little of a share."""
        return {**self.slopes, "visits": self.slopes["visits"] * traits.depth}


@cache
def learned_prior() -> MarketPrior:
    """The prior that ships with the package."""
    saved = json.loads(PRIOR_FILE.read_text(encoding="utf-8"))
    lines = {name: Line(**saved[name]) for name in ("level", "level_by_market", "gap")}
    return MarketPrior(**{**saved, **lines})
