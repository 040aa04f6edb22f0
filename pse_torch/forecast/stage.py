"""From each user's `Outlook` to the forecast's columns and its weeks. Fits and scoring do this."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from pse_torch.data.daily import covered_days, days_ahead
from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.newcomers import Newcomers
from pse_torch.forecast.ranges import AMOUNT_SD, ARRIVALS_SD, common_variance, ranged
from pse_torch.forecast.spending import Spending, spend_columns
from pse_torch.forecast.visits import forecast_columns, pace_variance
from pse_torch.model.outlook import Outlook
from pse_torch.notices import Notice
from pse_torch.shares.groups import Grouping
from pse_torch.timing.calendar import Calendar
from pse_torch.timing.calendar_fit import REPEATED
from pse_torch.timing.model import TimingModel, curve_horizons

YEAR = 365
FURTHEST = 3  # times the log's length, for a horizon


@dataclass(frozen=True)
class Forecast:
    users: pd.DataFrame  # this process's
    weeks: pd.DataFrame  # the rows of forecast.csv
    new: dict[str, float]  # its columns of new users, for the whole horizon
    notices: list[Notice]

    @property
    def user_columns(self) -> pd.DataFrame:
        """Those of users.csv. The rest serve only to give groups their ranges."""
        return self.users.drop(columns=self.users.filter(regex="_(variance|common)$").columns)

    def of(self, by: Mapping[str, Grouping]) -> pd.DataFrame:
        """The columns of groups.csv: one row for each group that has a user."""
        sums = pd.concat([self.users.groupby(one.codes).sum() for one in by.values()])
        columns = {"users_active": sums["p_active"].to_numpy()}
        for name in sums.columns.intersection(["visits_next", "spend_next"]):
            # What moves all users together adds up in its sd, and their own chance in its variance.
            variance = sums[f"{name}_variance"] + sums[f"{name}_common"] ** 2
            columns |= ranged(name, sums[name].to_numpy(), variance.to_numpy())
        for name in sums.columns.intersection(["value", "spend_at_risk"]):
            columns[name] = sums[name].to_numpy()
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class Forecaster:
    """A log, and all that its forecast rests on."""

    model: TimingModel
    spending: Spending | None
    dataset: Dataset
    horizon: int
    discount: float

    def __call__(self, outlook: Outlook, mean_gap: np.ndarray) -> Forecast:
        timeline, paid = self.dataset.timeline, self.dataset.amounts
        columns, weekly, start = dict[str, np.ndarray](), np.zeros((4, len(self.week_starts))), 0
        for block, rows in timeline.blocks():
            at = slice(start, start := start + len(block.ids))
            own = Outlook._make(part[..., at].double() for part in outlook)
            found, sums = self._of_users(
                block, own, mean_gap[at], None if paid is None else paid[rows]
            )
            weekly += sums
            for name, values in found.items():
                columns.setdefault(name, np.empty(len(timeline.ids)))[at] = values
        weeks, new = self._weeks(self.dataset.total(lambda _: weekly), "spend_next" in columns)
        return Forecast(pd.DataFrame(columns, copy=False), weeks, new, self._notices())

    @property
    def calendar(self) -> Calendar:
        return self.model.calendar or Calendar()

    @property
    def days(self) -> pd.DatetimeIndex:
        return days_ahead(self.dataset, self.horizon)

    @property
    def week_starts(self) -> np.ndarray:
        return np.arange(0, self.horizon, 7)

    def _of_users(
        self, users: Timeline, outlook: Outlook, mean_gap: np.ndarray, paid: np.ndarray | None
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Their columns, and by week their visits and spend, with the variance of each."""
        settings, ahead = self.model.settings, np.arange(self.horizon)
        likelihood = settings.likelihood(self.dataset.timeline, self.dataset.record.visit)
        horizons = curve_horizons(self.horizon, likelihood.period)
        stretch = np.searchsorted(horizons, ahead + 0.5)
        curve = np.maximum.accumulate(
            outlook.visits.numpy().clip(0, outlook.visits[-1].clamp(min=0).numpy())
        )
        rates = (
            np.diff(curve, axis=0, prepend=0)
            / np.bincount(stretch, minlength=len(curve)).clip(1)[:, None]
        )
        index, cells = self.calendar.index(self.days), self.calendar.cells(users.ids, self.days)
        own_index = index[cells.days] * np.expm1(cells.values @ self.calendar.slopes)
        extra = own_index * rates[stretch[cells.days], cells.users]

        def over_days(weights: np.ndarray) -> np.ndarray:
            shared = np.bincount(stretch, weights * index, len(curve)) @ rates
            return shared + np.bincount(cells.users, weights[cells.days] * extra, len(shared))

        def by_week(weights: np.ndarray) -> np.ndarray:
            daily = index * (rates @ weights)[stretch] + np.bincount(
                cells.days, weights[cells.users] * extra, len(index)
            )
            return np.add.reduceat(daily, self.week_starts)

        expected = over_days(np.ones(self.horizon)).clip(1e-300)
        busy = torch.tensor(np.where(curve[-1] > 0, expected / curve[-1].clip(1e-300), 1))
        outlook = outlook._replace(
            comes=1 - (1 - outlook.comes.clamp(max=1)) ** busy,
            pairs=outlook.pairs * busy**2,
            visits=outlook.visits * busy,
        )
        history = (users.visits - 1, users.last - users.first)
        columns = forecast_columns(
            outlook, likelihood, horizons, pace_variance(*history, settings.drift, self.horizon)
        )
        found = {str(name): column.to_numpy() for name, column in columns.items()}
        visits, variance, chance = (
            found[x] for x in ("visits_next", "visits_next_variance", "p_return")
        )
        common = common_variance(self.model.calendar, 0, self.horizon)
        found["visits_next_common"] = visits * common**0.5
        kept, sums = visits / expected, np.zeros((4, len(self.week_starts)))
        sums[:2] = by_week(kept)
        if paid is None or self.spending is None:
            return found, sums
        amounts = self.spending.amounts(users, paid)
        found |= spend_columns(amounts, visits, variance, chance)
        found["spend_next_common"] = found["spend_next"] * (common + AMOUNT_SD**2) ** 0.5
        found["value"] = (
            amounts.mean * kept * over_days((1 + self.discount) ** -((ahead + 0.5) / YEAR))
        )
        days = index.sum() + np.bincount(cells.users, own_index, len(visits))
        usual = days * users.visits / (users.end - users.first + mean_gap)
        found["spend_at_risk"] = amounts.mean * (usual - visits).clip(0)
        sums[2:] = (
            by_week(kept * amounts.mean),
            by_week(kept * amounts.mean**2 * (1 + amounts.visit_variance)),
        )
        return found, sums

    def _weeks(self, sums: np.ndarray, has_spend: bool) -> tuple[pd.DataFrame, dict[str, float]]:
        starts, days = self.week_starts, self.days
        lengths = np.diff([*starts, self.horizon])
        common = common_variance(self.model.calendar, starts, lengths)
        table = ranged("visits", sums[0], sums[1] + common * sums[0] ** 2)
        if has_spend:
            table |= ranged("spend", sums[2], sums[3] + (common + AMOUNT_SD**2) * sums[2] ** 2)
        newcomers = Newcomers.of(self.dataset, self.model.calendar)
        users, visits = newcomers.by_week(pd.Series(self.calendar.index(days), days))

        def of_new(
            users: np.ndarray, visits: np.ndarray, common: np.ndarray
        ) -> dict[str, np.ndarray]:
            spread = common + ARRIVALS_SD**2 + 1 / max(newcomers.seen, 1) + 1 / users.clip(1e-9)
            totals = {"new_users": users, "new_visits": visits}
            totals |= {"new_spend": visits * newcomers.amount} if has_spend else {}
            return {
                k: x
                for name, mean in totals.items()
                for k, x in ranged(name, mean, spread * mean**2).items()
            }

        whole = of_new(
            users.sum(), visits.sum(), common_variance(self.model.calendar, 0, self.horizon)
        )
        table = {"week": days[starts], **table, **of_new(users, visits, common), "days": lengths}
        return pd.DataFrame(table), {name: float(total) for name, total in whole.items()}

    def too_far(self, fitted_days: float) -> list[Notice]:
        """A notice if the forecast reaches much further ahead than the fitted log looks back."""
        if self.horizon <= FURTHEST * (fitted_days + 1):
            return []
        finding = (
            f"The forecast is for {self.horizon:,} days, from a log of only {fitted_days + 1:,.0f}."
            " So short a log says little of who leaves, or of slower users."
        )
        return [Notice.for_director("long_horizon", finding, "Lower horizon, or use a longer log.")]

    def _notices(self) -> list[Notice]:
        if (calendar := self.model.calendar) is None:
            return []
        notices = [] if calendar.season else _no_season(self.days, covered_days(self.dataset))
        return notices + _no_plans(calendar, self.days)


def _no_season(days: pd.DatetimeIndex, seen: pd.DatetimeIndex) -> list[Notice]:
    unseen = days[~days.day_of_year.isin([*seen.day_of_year, 366])]
    if len(unseen):
        finding = (
            f"From {unseen[0]:%Y-%m-%d}, the forecast reaches a time of year that the log has not "
            "seen, so it knows nothing of the season then. A log of 14 months or more would show "
            "it."
        )
        return [Notice.for_director("unseen_season", finding)]
    if YEAR <= len(seen) < YEAR + REPEATED - 1:
        finding = (
            "The forecast has no season: the log shows each time of year only once, which cannot "
            "be told from chance."
        )
        advice = "To repeat last year's pattern, set season=true."
        return [Notice.for_director("no_season", finding, advice)]
    return []


def _no_plans(calendar: Calendar, days: pd.DatetimeIndex) -> list[Notice]:
    if calendar.own is not None and calendar.own.index.isin(days, level=1).any():
        return []
    notices = []
    for name, column in calendar.columns.items():
        known = ~np.isnan(calendar.values(days, name))
        if not (known.all() or (known.any() and not column.usual)):
            finding = f"The calendar has no {name!r} for {days[~known][0]:%Y-%m-%d}."
            advice = (
                f"The forecast takes {column.usual:.3g} where it has none: give your plans with "
                "calendar=FILE."
            )
            notices.append(Notice.for_director("no_plan", finding, advice))
    return notices
