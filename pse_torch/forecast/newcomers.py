"""Users who are not in the log yet: how many will come, and what they will do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days
from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.timing.calendar import Calendar

RECENT, FEWEST_WEEKS = 1 / 6, 4  # of the log's weeks
STEEPEST = -1.5  # the power of time by which arrivals may fall


@dataclass(frozen=True)
class Newcomers:
    """What the log's latest arrivals did. Its weeks are counted back from its end."""

    rate: float  # users a usual day, at the log's end
    seen: float  # how many arrivals that rests on
    power: float
    days: int  # in the log
    repeats: np.ndarray  # a user's visits after the first, by weeks since that one's
    amount: float

    @classmethod
    def of(cls, dataset: Dataset, calendar: Calendar | None) -> "Newcomers":
        days, amounts = covered_days(dataset), dataset.amounts
        weeks = -(-len(days) // 7)
        recent, spare = min(max(FEWEST_WEEKS, round(RECENT * weeks)), weeks), 7 * weeks - len(days)

        def sums(timeline: Timeline) -> np.ndarray:
            """By the week of a first visit and weeks since it: arrivals, repeats, money, prices."""
            found = np.zeros((4, weeks**2))
            for block, rows in timeline.blocks():
                week = ((block.positions + spare) // 7).astype(int).clip(max=weeks - 1)
                first = week[block.offsets[:-1]][block.owner]
                is_first = np.append(True, np.diff(block.owner) > 0)
                paid = 0 * block.time if amounts is None else amounts[rows]
                for row, values in zip(
                    found,
                    (is_first, ~is_first, np.nan_to_num(paid), np.isfinite(paid)),
                    strict=True,
                ):
                    row += np.bincount(first * (weeks - 1) + week, values, weeks**2)
            return found.reshape(4, weeks, weeks)

        arrivals, repeats, paid, priced = dataset.total(sums)
        index = calendar.index(days) if calendar else np.ones(len(days))
        exposure = np.bincount((np.arange(len(days)) + spare) // 7, index)
        rate, power = _arrival_rate(arrivals[:, 0], exposure, recent)
        amount = paid[-2 * recent :].sum() / max(priced[-2 * recent :].sum(), 1)
        curve = _by_age(arrivals[:, 0], repeats / np.maximum(_ahead(exposure / 7), 0.1), recent)
        return cls(rate, arrivals[-recent:].sum(), power, len(days), curve, max(amount, 0.0))

    def by_week(self, index: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """New users, and their visits, given the days ahead and their ``index``."""
        ahead = np.arange(len(index))
        arrivals = self.rate * (1 + ahead / self.days) ** self.power * index.to_numpy()
        users, busy = (np.bincount(ahead // 7, x) for x in (arrivals, index / 7))
        curve = np.pad(self.repeats, (0, len(users)), "mean", stat_length=FEWEST_WEEKS)
        return users, users + np.convolve(users, curve)[: len(users)] * busy


def _ahead(values: np.ndarray) -> np.ndarray:
    """``[week, weeks since]``."""
    return values[np.add.outer(*[np.arange(len(values))] * 2).clip(max=len(values) - 1)]


def _arrival_rate(arrivals: np.ndarray, exposure: np.ndarray, recent: int) -> tuple[float, float]:
    """Many first visits are of old customers whom the log had not yet met, and those run out.

    So a fall between the last two stretches goes on, as a power of time. A rise does not.
    """
    stretches = slice(-recent, None), slice(-3 * recent, -recent)
    (now, before), weeks = (
        ((arrivals[at].sum() + 1e-9) / max(exposure[at].sum(), 1) for at in stretches),
        len(arrivals),
    )
    if weeks < 4 * recent:
        return float(now), 0.0
    power = np.clip(
        np.log(now / before) / np.log((weeks - recent / 2) / (weeks - 2 * recent)), STEEPEST, 0
    )
    return float(now * (weeks / (weeks - recent / 2)) ** power), float(power)


def _by_age(arrivals: np.ndarray, repeats: np.ndarray, recent: int) -> np.ndarray:
    """Each age is seen in the latest users to reach it, who may be heavier than today's.

    So past the first weeks, only how it compares with their own earlier weeks is taken.
    """
    weeks, curve = len(arrivals), list[float]()
    for age in range(max(weeks - FEWEST_WEEKS, 1)):
        rows = slice(max(weeks - age - 2 * recent, 0), weeks - age)
        earlier = repeats[rows, :age].sum()
        if age < recent or not earlier:
            curve.append(repeats[rows, age].sum() / max(arrivals[rows].sum(), 1))
        else:
            curve.append(sum(curve) * repeats[rows, age].sum() / earlier)
    return np.array(curve)
