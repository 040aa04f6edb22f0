"""What the timing model expects of the users who are in the log: day by day, and user by user."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from pse_torch.data.daily import months_of
from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.cohorts import first_months
from pse_torch.forecast.spending import Amounts, Spending, spend_columns
from pse_torch.forecast.visits import forecast_columns, pace_variance
from pse_torch.forecast.waits import real_days
from pse_torch.model.outlook import Outlook
from pse_torch.timing.calendar import Calendar, Cells
from pse_torch.timing.model import TimingModel, curve_horizons

YEAR = 365
TINY = 1e-300


def discounts(rate: float, days: int) -> np.ndarray:
    """What money is worth now, on each day ahead."""
    return (1 + rate) ** -((np.arange(days) + 0.5) / YEAR)


def amounts_ahead(
    dataset: Dataset, spending: Spending | None, features: np.ndarray
) -> list[Amounts | None]:
    """What each user's next visits will bring, for each of the timeline's blocks."""
    paid, found, start = dataset.amounts, list[Amounts | None](), 0
    for users, rows in dataset.timeline.blocks():
        own = features[start : start + len(users.ids)]
        start += len(users.ids)
        if paid is None or spending is None:
            found.append(None)
        else:
            found.append(spending.amounts(users, paid[rows], own))
    return found


class Scaled(NamedTuple):
    users: pd.DataFrame  # this process's columns
    by_day: pd.DataFrame  # everyone's sums
    by_cohort: pd.DataFrame  # this process's sums for each month, with several rows for each cohort


@dataclass(frozen=True)
class _Block:
    """Some users. The outlook has a few horizons, and between two a user's rate is level."""

    timeline: Timeline
    at: slice  # among this process's users
    outlook: Outlook
    amounts: Amounts | None
    rates: np.ndarray  # [stretches, users]: visits on a usual day, if still active
    stretch: np.ndarray  # of each day ahead
    index: np.ndarray  # the calendar's, for each day
    cells: Cells  # days on which a user has values of their own
    own_index: np.ndarray  # what each of those adds to the index

    def by_user(self, weights: np.ndarray) -> np.ndarray:
        """Visits over all days, each with its weight."""
        shared = np.bincount(self.stretch, weights * self.index, len(self.rates)) @ self.rates
        own = weights[self.cells.days] * self._own_visits
        return shared + np.bincount(self.cells.users, own, len(shared))

    def by_day(self, weights: np.ndarray) -> np.ndarray:
        """Visits over all users, each with their weight."""
        own = weights[self.cells.users] * self._own_visits
        return self.shared_by_day(weights) + np.bincount(self.cells.days, own, len(self.index))

    def shared_by_day(self, weights: np.ndarray) -> np.ndarray:
        """The same, had no user a calendar of their own."""
        return self.index * (self.rates @ weights)[self.stretch]

    @property
    def _own_visits(self) -> np.ndarray:
        return self.own_index * self.rates[self.stretch[self.cells.days], self.cells.users]


@dataclass(frozen=True)
class KnownUsers:
    """This process's users. The ``days`` may run on past the horizon, at the last rates."""

    model: TimingModel
    dataset: Dataset
    outlook: Outlook
    spending: Spending | None
    amounts: list[Amounts | None]  # for each of the timeline's blocks
    horizon: int
    days: pd.DatetimeIndex

    @property
    def calendar(self) -> Calendar:
        return self.model.calendar or Calendar()

    def with_comebacks(self, power: float) -> "KnownUsers":
        return replace(self, outlook=self.outlook._replace(active=self.outlook.active**power))

    def daily(self, established_by: float = 0.0) -> pd.DataFrame:
        """Everyone's ``visits`` and ``spend``, each with the ``_variance`` that chance gives it.

        They leave out users' own calendars, which ``with_own_days`` adds to the visits.
        ``established`` is the visits, were the days usual, of those who came before that time.
        """
        total = None
        for block in self._blocks():
            active, amounts = block.outlook.active.numpy(), block.amounts
            is_old = block.timeline.first < established_by
            sums = {
                "visits": block.shared_by_day(active),
                "with_own_days": block.by_day(active),
                "established": (block.rates @ (active * is_old))[block.stretch],
            }
            # A user's visits vary more than a Poisson's, by what is not known of their rate.
            mean, pairs = block.outlook.visits[-1].numpy(), block.outlook.pairs.numpy()
            spread = (1 + pairs / mean.clip(1e-9) - active * mean).clip(0.1)
            sums["visits_variance"] = block.shared_by_day(active * spread)
            if amounts is not None:
                squares = amounts.visit_variance + spread + amounts.mean_variance * active * mean
                sums["spend"] = block.shared_by_day(active * amounts.mean)
                sums["spend_variance"] = block.shared_by_day(active * amounts.mean**2 * squares)
            total = pd.DataFrame(sums, self.days) + (0 if total is None else total)
        return self.dataset.part.total(total)

    def scaled(self, factors: pd.DataFrame, discount: float) -> Scaled:
        """With `daily` times these ``factors``."""
        factors = factors.reindex(self.days, fill_value=0.0)
        columns: dict[str, np.ndarray] = {}
        users = len(self.dataset.timeline.ids)
        total, cohorts = None, list[pd.DataFrame]()
        for block in self._blocks():
            found, sums = self._of_block(block, factors, discount)
            cohorts += self._by_cohort(block, factors, found)
            for name, values in found.items():
                columns.setdefault(name, np.empty(users))[block.at] = values
            total = pd.DataFrame(sums, self.days) + (0 if total is None else total)
        by_day = self.dataset.part.total(total)[: self.horizon]
        return Scaled(pd.DataFrame(columns, copy=False), by_day, pd.concat(cohorts))

    def _by_cohort(
        self, block: _Block, factors: pd.DataFrame, found: dict[str, np.ndarray]
    ) -> Iterator[pd.DataFrame]:
        """A table for each month ahead. ``users`` is how many are expected to come in it."""
        cohorts, cohort = np.unique(first_months(block.timeline), return_inverse=True)
        by_day = {str(name): column.to_numpy() for name, column in factors.items()}
        whole = {name: block.by_user(x).clip(TINY) for name, x in by_day.items()}
        active, months = block.outlook.active.numpy(), months_of(self.days)
        stays_away = 1 - (found["p_return"] / active.clip(TINY)).clip(max=1)
        for month in months[: self.horizon].unique():
            parts = {k: block.by_user(x * (months == month)) / whole[k] for k, x in by_day.items()}
            sums = {name: found[f"{name}_next"] * part for name, part in parts.items()}
            comes = np.minimum(active * (1 - stays_away ** parts["visits"]), sums["visits"])
            totals = {name: np.bincount(cohort, x) for name, x in {"users": comes, **sums}.items()}
            yield pd.DataFrame({"cohort": cohorts, "month": month, **totals})

    def _of_block(
        self, block: _Block, factors: pd.DataFrame, discount: float
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        users, outlook, settings = block.timeline, block.outlook, self.model.settings
        by_day = factors["visits"].to_numpy()
        expected, usual = block.by_user(by_day).clip(TINY), outlook.visits[-1].numpy()
        busy = torch.tensor(np.where(usual > 0, expected / usual.clip(TINY), 1))
        outlook = outlook._replace(
            comes=1 - (1 - outlook.comes.clamp(max=1)) ** busy,
            pairs=outlook.pairs * busy**2,
            visits=outlook.visits * busy,
        )
        likelihood = settings.likelihood(self.dataset.timeline, self.dataset.record.visit)
        drift = pace_variance(
            users.visits - 1, users.last - users.first, settings.drift, self.horizon
        )
        table = forecast_columns(outlook, likelihood, [self.horizon], drift)
        found = {str(name): column.to_numpy() for name, column in table.items()}
        step = settings.period * likelihood.whole_days
        found["days_to_next"] = real_days(
            found["days_to_next"], users.ids, self.calendar, self.days[0], step
        )
        visits = found["visits_next"]
        kept = visits / expected  # for leaving, and for the most visits that the days can hold
        sums = {"visits": by_day * block.by_day(kept)}
        if block.amounts is None:
            return found, sums

        spend_by_day = factors["spend"].to_numpy()
        amounts = block.amounts._replace(
            mean=block.amounts.mean * block.by_user(spend_by_day) / expected
        )
        found |= spend_columns(amounts, visits, found["visits_next_variance"], found["p_return"])
        worth = spend_by_day * discounts(discount, len(self.days))
        found["value"] = block.amounts.mean * kept * block.by_user(worth)
        sums["spend"] = spend_by_day * block.by_day(kept * block.amounts.mean)
        return found, sums

    def _blocks(self) -> Iterator[_Block]:
        horizons = curve_horizons(self.horizon, self.model.settings.period)
        stretch = np.searchsorted(horizons, np.arange(len(self.days)) + 0.5)
        lengths = np.bincount(stretch[: self.horizon], minlength=len(horizons)).clip(1)
        stretch, index, start = (
            stretch.clip(max=len(horizons) - 1),
            self.calendar.index(self.days),
            0,
        )
        for (users, _), amounts in zip(self.dataset.timeline.blocks(), self.amounts, strict=True):
            at = slice(start, start + len(users.ids))
            start = at.stop
            outlook = Outlook._make(part[..., at].double() for part in self.outlook)
            curve = outlook.visits.numpy()
            curve = np.maximum.accumulate(curve.clip(0, curve[-1].clip(0)))
            rates = np.diff(curve, axis=0, prepend=0) / lengths[:, None]
            cells = self.calendar.cells(users.ids, self.days)
            own_index = index[cells.days] * self.calendar.lifts(cells)
            yield _Block(users, at, outlook, amounts, rates, stretch, index, cells, own_index)
