"""A saved level, in a log of other dates: how far it may be off, and where an index moves it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.prior import MarketPrior, Traits

Figure = Literal["mean_pse", "pooled_pse"]

ASSUMED = "The level of these shares is assumed"
LEAST_ROOM = 0.1  # of one less the share, which turns an error in its log into one in its logit
COVERED = 0.8  # of a log's days must be in the index
FEWEST_USERS = 50  # fewer say little of the firm's level
HIGHEST_SHARE = 0.99


@dataclass(frozen=True)
class IndexedLevel:
    """The share that a log should have, given how the market moved since the fitted one."""

    figure: Figure
    share: float
    sd: float  # in logits
    notice: Notice

    def shift_from(self, share: float) -> float:
        return float(safe_logit(self.share) - safe_logit(share))


@dataclass(frozen=True)
class FittedLog:
    """What a level was fitted to."""

    first_day: str
    last_day: str
    visits_a_user: float
    mean_share: float
    pooled_share: float | None = None

    @property
    def is_of_format_3(self) -> bool:
        return self.pooled_share is None

    def level_sd(
        self, days: pd.DatetimeIndex, visits: np.ndarray, prior: MarketPrior
    ) -> tuple[float, Notice | None]:
        """The sd to add, in logits, for a log of these days and users, and a notice of it."""
        fitted = pd.date_range(self.first_day, self.last_day)
        outside = 1 - days.isin(fitted).mean()
        if not outside:
            return 0.0, None
        longer = (len(days) / len(fitted)) ** prior.rate_growth.at()
        expected = 1 + (self.visits_a_user - 1) * longer
        chance = visits.var() / len(visits) / visits.mean() ** 2
        change = max(np.log(visits.mean() / expected) ** 2 - chance, 0.0) ** 0.5
        # If all of the change were share won or lost; the prior says how much of it usually is.
        miss = safe_logit(self.mean_share) - safe_logit(self.mean_share * np.exp(-change))
        usual = np.hypot(prior.trend_sd, prior.index_sd) / max(1 - self.mean_share, LEAST_ROOM)
        sd = np.hypot(usual * outside**0.5, np.hypot(prior.trend.at(), prior.trend.sd) * miss)
        finding = (
            f"{ASSUMED}: it was fitted to {self.first_day} to {self.last_day}, and this log cannot "
            "show whether it still holds. Users made "
            f"{visits.mean():.3g} visits each, where {expected:.3g} would be no change, and the "
            "ranges were widened to match."
        )
        advice = (
            "A new category_rate or panel narrows them again, and so does a market_index that "
            "covers both logs' dates."
        )
        return float(sd), Notice.for_director("level_assumed", finding, advice)

    def by_index(
        self, days: pd.DatetimeIndex, visits: np.ndarray, demand: pd.Series, prior: MarketPrior
    ) -> IndexedLevel | None:
        """None for the fitted dates themselves, or where the index misses either log's.

        It goes by visits a user, so that a sample of users, or a rush of new ones, moves nothing.
        """
        fitted = pd.date_range(self.first_day, self.last_day)
        spans = [demand.reindex(dates) for dates in (fitted, days)]
        if days.isin(fitted).all() or len(visits) < FEWEST_USERS:
            return None
        if any(span.notna().mean() < COVERED or not span.sum() for span in spans):
            return None
        growth = np.log(spans[1].mean() * len(days) / (spans[0].mean() * len(fitted)))
        # More demand also brings users who come once, as many as the log has now (Good, 1953).
        expected = max(self.visits_a_user * np.exp(growth * (visits > 1).mean()), 1.0)
        change = float(np.log(visits.mean() / expected))
        slope = prior.trend_by_index.at(prior.held(Traits.of(visits)).once ** 2)
        before = self.mean_share if self.pooled_share is None else self.pooled_share
        share = min(before * np.exp(slope * change), max(before, HIGHEST_SHARE))
        errors = [
            prior.index_sd * 2**0.5,
            prior.trend_by_index.sd * change,
            prior.rate_growth.sd * growth,
            visits.std() / len(visits) ** 0.5 / visits.mean(),
        ]
        sd = float(np.linalg.norm(errors)) / max(1 - share, LEAST_ROOM)
        whose = "the average user's" if self.is_of_format_3 else "all these users'"
        finding = (
            f"The saved model's level followed the market index: from {before:.0%} of {whose} "
            f"visits in {self.first_day} to {self.last_day}, to {share:.0%} now. Users made "
            f"{visits.mean():.3g} visits each, where a steady share would give {expected:.3g}. "
            "That holds if this log's users were chosen as the fitted log's were."
        )
        figure: Figure = "mean_pse" if self.is_of_format_3 else "pooled_pse"
        return IndexedLevel(figure, share, sd, Notice.for_director("level_by_index", finding))
