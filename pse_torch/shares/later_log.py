"""How far a saved level may be off, in a log of other dates than the fitted one's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.prior import MarketPrior

ASSUMED = "The level of these shares is assumed"
LEAST_ROOM = 0.1  # of one less the share, which turns an error in its log into one in its logit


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
        advice = "A new category_rate or panel narrows them again."
        return float(sd), Notice.for_director("level_assumed", finding, advice)
