"""What each user's next visits will be worth. A light user's amounts lean toward everyone's."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.notices import Notice
from pse_torch.shares.spend import typical_amount
from pse_torch.shares.summaries import CRUMB

WIDEST = 1.5  # of the variance of a log amount; more is a few odd rows


class Amounts(NamedTuple):
    """One value a user. Variances are relative to the mean squared."""

    mean: np.ndarray
    mean_variance: np.ndarray  # of that mean
    visit_variance: np.ndarray  # of one visit about it


@dataclass(frozen=True)
class Spending:
    """How amounts vary, as variances of their logs."""

    usual: float
    within: float  # from one of a user's visits to the next
    between: float  # from user to user
    ceiling: float = math.inf  # the most that one visit counts for
    first_amount: float = 0.0
    repeat_amount: float = 0.0

    @classmethod
    def of(cls, dataset: Dataset, saved: "Spending | None" = None) -> "Spending | None":
        """By a one-way analysis of variance. None for a log with no amount above 0."""
        if saved is not None:
            return saved
        if (amounts := dataset.amounts) is None or not (usual := typical_amount(dataset)):
            return None

        def sums(timeline: Timeline) -> np.ndarray:
            return np.sum([_log_sums(x, amounts[rows] / usual) for x, rows in timeline.blocks()], 0)

        users, visits, means, squares, inverses, scatter = dataset.total(sums)
        spread = max(squares / users - (means / users) ** 2, 0)
        within = scatter / (visits - users) if visits > users else spread / 2
        between = max(spread - within * inverses / users, 0.01 * within)
        return cls(usual, float(within) + 1e-9, float(between) + 1e-9, math.inf, usual, usual)

    def notices(self, dataset: Dataset) -> list[Notice]:
        return []

    def amounts(
        self, timeline: Timeline, paid: np.ndarray, features: np.ndarray | None = None
    ) -> Amounts:
        """``paid`` has each visit's amount."""
        count, total = (
            np.bincount(timeline.owner, x) for x in (np.isfinite(paid), np.nan_to_num(paid))
        )
        weight = count / (count + self.within / self.between)
        mean = weight * (total / count.clip(1)).clip(0) + (1 - weight) * self.usual
        doubt = np.expm1(np.minimum(self.between * (1 - weight), WIDEST))
        return Amounts(mean, doubt, np.full(len(mean), np.expm1(min(self.within, WIDEST))))


def _log_sums(timeline: Timeline, ratios: np.ndarray) -> list[float]:
    owner, logs = timeline.owner[ratios > 1 / CRUMB], np.log(ratios[ratios > 1 / CRUMB])
    count = np.bincount(owner)
    means = np.bincount(owner, logs) / count.clip(1)
    scatter = ((logs - means[owner]) ** 2).sum()
    return [
        (count > 0).sum(),
        len(logs),
        means.sum(),
        means @ means,
        (1 / count[count > 0]).sum(),
        scatter,
    ]


def spend_columns(
    amounts: Amounts, visits: np.ndarray, variance: np.ndarray, chance: np.ndarray
) -> dict[str, np.ndarray]:
    """From the visits' mean and variance, and the ``chance`` of any. Spend is then gamma."""
    mean = amounts.mean * visits
    square = (
        amounts.mean**2
        * (1 + amounts.mean_variance)
        * (variance + visits**2 + amounts.visit_variance * visits)
    )
    given = mean / chance.clip(1e-12)
    shape = 1 / (square * chance / np.maximum(mean**2, 1e-300) - 1).clip(1e-6)
    low, high = (
        gammaincinv(shape, (1 - beyond / chance.clip(1e-12)).clip(0)) * given / shape
        for beyond in (0.95, 0.05)
    )
    return {
        "spend_next": mean,
        "spend_next_low": np.minimum(low, mean),
        "spend_next_high": np.maximum(high, mean),
        "spend_next_variance": (square - mean**2).clip(0),
    }
