"""The forecast's stage. Every process forecasts its own users, and the first adds them up."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pse_torch.analysis.shares import Shares
from pse_torch.analysis.timing import Timing
from pse_torch.data.daily import covered_days, days_ahead, horizon_days
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.at_risk import Habits
from pse_torch.forecast.backtests import ON_CPU, Backtest, backtests_at, cuts
from pse_torch.forecast.comebacks import comeback_power
from pse_torch.forecast.history import History
from pse_torch.forecast.known import KnownUsers, amounts_ahead
from pse_torch.forecast.methods import whole_strides
from pse_torch.forecast.record import account, record, record_notices, rows_of
from pse_torch.forecast.review import KeptForecast
from pse_torch.forecast.spending import Spending
from pse_torch.forecast.stage import Forecast
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.timing.calendar_notices import calendar_notices
from pse_torch.timing.model import TimingModel

FURTHEST = 3  # times the log's length, for a horizon


@dataclass(frozen=True)
class Ahead:
    """A forecast with every user's row."""

    forecast: Forecast
    record: pd.DataFrame  # the rows of backtest.csv
    comeback_power: float
    kept: KeptForecast | None  # for a later review: the fit's, also when its model scores a log
    notices: list[Notice]
    backtests: list[Backtest]

    @classmethod
    def of(
        cls,
        timing: Timing,
        dataset: Dataset,
        features: np.ndarray,
        habits: Habits,
        options: FitOptions,
    ) -> "Ahead | None":
        """None with no timing model, and in every process but the first."""
        model = timing.model
        if model is None or timing.outlook is None:
            return None
        spending = timing.state.spending
        if dataset.amounts is None:
            spending = None
        elif timing.fit is None:
            spending = Spending.of(dataset, spending, timing.state.coding)
        history = History.of(dataset, model.calendar, spending.ceiling if spending else None)
        backtests, unchecked = _backtests(model, dataset, history, options)

        power = timing.state.comeback_power
        if timing.fit is not None:
            power = comeback_power([test.returns for test in backtests])

        ahead = days_ahead(dataset, horizon_days(dataset, options.days_asked))
        days = whole_strides(ahead[0], len(ahead), history.slot_days)
        amounts = amounts_ahead(dataset, spending, features)
        known = KnownUsers(model, dataset, timing.outlook, spending, amounts, len(ahead), days)
        forecast = Forecast.of(known, history, backtests, habits, options.discount, power)
        notices = [
            *calendar_notices(model.calendar, ahead, covered_days(dataset)),
            *_horizon_notices(len(ahead), options, dataset.record.visit, timing.state.days),
            *(spending.notices(dataset) if spending else []),
            *unchecked,
        ]
        kept = (
            KeptForecast.of(forecast.paths, dataset) if timing.fit else timing.state.kept_forecast
        )
        if (gathered := dataset.gather(forecast.users)) is None:
            return None
        rows = record(backtests, len(ahead), model.settings.period)
        return cls(replace(forecast, users=gathered[0]), rows, power, kept, notices, backtests)

    @property
    def untested_rows(self) -> pd.DataFrame:
        """The forecast itself as rows of backtest.csv, for a holdout to fill in."""
        return rows_of(self.forecast.said, self.forecast.paths)

    def add_to(self, shares: Shares) -> None:
        analysis, forecast = shares.analysis, self.forecast
        groups = forecast.of_groups(shares.by)
        analysis.users = pd.concat([analysis.table("users"), forecast.user_columns], axis=1)
        analysis.groups = pd.concat([analysis.table("groups"), groups], axis=1)
        analysis.comeback_power, analysis.kept_forecast = self.comeback_power, self.kept
        analysis.forecast, analysis.budget = forecast.weeks, forecast.budget
        analysis.cohorts = forecast.cohorts
        analysis.backtest = self.record if len(self.record) else None
        analysis.metrics["everyone"] |= forecast.beyond_known_users
        weights = {str(name): x.dropna().to_dict() for name, x in forecast.weights.items()}
        analysis.metrics["backtest"] = account(self.record) | {"weights": weights}
        analysis.warn([*self.notices, *record_notices(self.record)])


def _backtests(
    model: TimingModel, dataset: Dataset, history: History, options: FitOptions
) -> tuple[list[Backtest], list[Notice]]:
    """Those that the log allows, or a notice of why it allows none."""
    if not options.cuts_asked:
        return [], []
    reason, advice = "the log is too short, or has too few users who came again", ""
    if dataset.record.min_visits > 1:
        reason = "its users were chosen by how often they came, which no earlier date knew"
        advice = "Unset data.min_visits."
    else:
        days = cuts(history, options.cuts_asked)
        if backtests := backtests_at(days, model, dataset, options.trainer.threads):
            return backtests, [] if options.trainer.accelerator == "cpu" else [ON_CPU]
    finding = f"The forecast could not be checked against this log's own past: {reason}."
    return [], [Notice.for_director("forecast_unchecked", finding, advice)]


def _horizon_notices(days: int, options: FitOptions, visit: str, fitted: float) -> list[Notice]:
    notices = []
    if days != options.days_asked:
        text = (
            f"A visit is a whole {visit}, so the forecast's {options.days_asked:,} days are "
            f"rounded to {days:,}."
        )
        notices.append(Notice("rounded_horizon", text))
    if days > FURTHEST * (fitted + 1):
        finding = (
            f"The forecast is for {days:,} days, from a log of only {fitted + 1:,.0f}."
            " So short a log says little of who leaves, or of slower users."
        )
        advice = "Lower horizon, or use a longer log."
        notices.append(Notice.for_director("long_horizon", finding, advice))
    return notices
