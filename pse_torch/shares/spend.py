"""What each user spends here, and what one of their visits elsewhere is likely worth."""

from dataclasses import dataclass

import numpy as np

from pse_torch.data.dataset import Timeline
from pse_torch.data.part import WHOLE, Part
from pse_torch.shares.prior import MarketPrior


@dataclass(frozen=True)
class Basket:
    """The amount of a visit elsewhere: between the user's own mean and the fitted log's."""

    typical: float
    own_weight: float
    market_sd: float  # errors of its log
    user_sd: float

    @classmethod
    def of(
        cls, amounts: np.ndarray | None, prior: MarketPrior, part: Part = WHOLE
    ) -> "Basket | None":
        """None for a log with no amounts, or with none above 0."""
        if amounts is None or not any(part.each((amounts > 0).any())):
            return None
        typical = part.mean(amounts.clip(0))
        return cls(typical, prior.own_basket, prior.basket_sd, prior.user_basket_sd)


@dataclass(frozen=True)
class Spend:
    """One value a user."""

    here: np.ndarray  # missing where no visit has an amount
    each_elsewhere: np.ndarray
    basket: Basket

    @classmethod
    def of(cls, timeline: Timeline, amounts: np.ndarray, basket: Basket) -> "Spend":
        """Visits with no amount add nothing to the spend, and do not lower the mean amount."""
        known, total = (
            np.concatenate(
                [np.bincount(block.owner, of(amounts[at])) for block, at in timeline.blocks()]
            )
            for of in (np.isfinite, np.nan_to_num)
        )
        here = np.where(known > 0, total, np.nan)
        own = np.nan_to_num((here / np.maximum(known, 1)).clip(0), nan=basket.typical)
        return cls(here, basket.own_weight * own + (1 - basket.own_weight) * basket.typical, basket)

    def collected(self, part: Part) -> "Spend":
        """All parts' users, as `Part.collect` gives them."""
        return Spend(part.collect(self.here), part.collect(self.each_elsewhere), self.basket)

    def take(self, index: slice) -> "Spend":
        """Some users'."""
        return Spend(self.here[index], self.each_elsewhere[index], self.basket)
