"""What each user spends here, and what one of their visits elsewhere is likely worth."""

from dataclasses import dataclass

import numpy as np

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.shares.prior import MarketPrior
from pse_torch.shares.summaries import sum_and_count, usual_amount

LARGEST = 10  # times the usual amount


@dataclass(frozen=True)
class Basket:
    """The amount of a visit elsewhere: between the user's own mean and the fitted log's."""

    typical: float
    own_weight: float
    market_sd: float  # errors of its log
    user_sd: float
    # What evidence in money sets: see wallet.py.
    scale: float = 1.0
    visits_sd: float = 0.0  # logits by which the share of visits may differ from that of spend
    sets_total: bool = False  # whether ``market_sd`` is all the doubt about everyone's total

    def without_evidence(self, prior: MarketPrior) -> "Basket":
        """As it was before any evidence in money."""
        if not self.visits_sd:
            return self
        return Basket(self.typical, self.own_weight, prior.basket_sd, self.user_sd)

    @classmethod
    def of(cls, dataset: Dataset, prior: MarketPrior) -> "Basket | None":
        """None for a log with no amounts, or with none above 0."""
        typical = typical_amount(dataset)
        if not typical:
            return None
        return cls(typical, prior.own_basket, prior.basket_sd, prior.user_basket_sd)


def check_amounts(dataset: Dataset) -> None:
    """Refuse evidence in money for a log that has none."""
    if not usual_amount(dataset):
        raise InputError(
            f"share_of=spend needs amounts, and {dataset.record.source} has none above 0. Name "
            "them with data.amount_column, or unset share_of to take the shares as of visits."
        )


def typical_amount(dataset: Dataset) -> float:
    """The mean over users of their mean amount, in which no one user can count for much."""
    if (amounts := dataset.amounts) is None or not (usual := usual_amount(dataset)):
        return 0.0
    own = Spend.of(
        dataset.timeline, amounts, Basket(usual, own_weight=1.0, market_sd=0.0, user_sd=0.0)
    )
    means = own.each_elsewhere[~np.isnan(own.here)].clip(max=LARGEST * usual)
    total, count = dataset.total(lambda _: sum_and_count(means))
    return float(total / count)


@dataclass(frozen=True)
class Spend:
    """One value a user."""

    here: np.ndarray  # missing where no visit has an amount
    each_elsewhere: np.ndarray
    basket: Basket

    @classmethod
    def of(cls, timeline: Timeline, amounts: np.ndarray, basket: Basket) -> "Spend":
        """Visits with no amount add nothing to the spend, and do not lower the mean amount."""
        counts, totals = [], []
        for block, rows in timeline.blocks():
            counts.append(np.bincount(block.owner, np.isfinite(amounts[rows])))
            totals.append(np.bincount(block.owner, np.nan_to_num(amounts[rows])))
        known, total = np.concatenate(counts), np.concatenate(totals)
        here = np.where(known > 0, total, np.nan)
        own = np.nan_to_num((here / np.maximum(known, 1)).clip(0), nan=basket.typical)
        each_elsewhere = basket.own_weight * own + (1 - basket.own_weight) * basket.typical
        return cls(here, basket.scale * each_elsewhere, basket)

    def take(self, index: slice) -> "Spend":
        """Some users'."""
        return Spend(self.here[index], self.each_elsewhere[index], self.basket)
