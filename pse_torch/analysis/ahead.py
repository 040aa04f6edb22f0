"""The forecast's stage. Every process forecasts its own users, and the first adds them up."""

from dataclasses import dataclass, replace

import pandas as pd

from pse_torch.analysis.shares import Shares
from pse_torch.analysis.timing import Timing
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.spending import Spending
from pse_torch.forecast.stage import Forecast, Forecaster
from pse_torch.options import FitOptions


@dataclass(frozen=True)
class Ahead:
    """A forecast with every user's row."""

    forecast: Forecast

    @classmethod
    def of(cls, timing: Timing, dataset: Dataset, options: FitOptions) -> "Ahead | None":
        """None with no timing model, and in every process but the first."""
        if timing.model is None or timing.outlook is None or timing.estimates is None:
            return None
        spending = timing.state.spending or Spending.of(dataset)
        horizon = options.holdout or options.horizon
        forecaster = Forecaster(timing.model, spending, dataset, horizon, options.discount)
        forecast = forecaster(timing.outlook, timing.estimates["iet_focal"].to_numpy())
        forecast.notices.extend(forecaster.too_far(timing.state.days))
        gathered = dataset.gather(forecast.users)
        return None if gathered is None else cls(replace(forecast, users=gathered[0]))

    def add_to(self, shares: Shares) -> None:
        analysis, forecast = shares.analysis, self.forecast
        analysis.users = pd.concat([analysis.table("users"), forecast.user_columns], axis=1)
        analysis.groups = pd.concat([analysis.table("groups"), forecast.of(shares.by)], axis=1)
        analysis.forecast = forecast.weeks
        analysis.metrics["everyone"] |= forecast.new
        analysis.warn(forecast.notices)
