"""The stage that gives the share in each month or quarter."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pse_torch.analysis.shares import Shares
from pse_torch.data.daily import daily_visits
from pse_torch.data.pooling import Dataset
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.reading.dated import DatedOptions
from pse_torch.reading.market_index import read_index
from pse_torch.shares.periods import movements, period_draws, period_shares, period_warnings
from pse_torch.shares.prior import Traits, learned_prior


@dataclass(frozen=True)
class Periods:
    """How the log moved from period to period, against any index."""

    movements: pd.DataFrame
    notices: list[Notice]
    account: dict[str, Any] | None  # of the index
    demand: pd.Series | None  # the index, by day

    @classmethod
    def read(cls, options: FitOptions, dataset: Dataset) -> "Periods | None":
        if options.period is None:
            return None
        index, account, notices = None, None, list[Notice]()
        if options.market_index is not None:
            reading = DatedOptions.beside(dataset.record, options.index_dates, options.fiscal_start)
            index, account, notices = read_index(options.market_index, reading, options.index_kind)
        moved = movements(daily_visits(dataset), options.period, index, dataset.record.visit)
        demand = None if index is None else index["demand"]
        return cls(moved, notices + period_warnings(moved, index), account, demand)

    def add_to(self, shares: Shares) -> None:
        analysis = shares.analysis
        traits = Traits.of(analysis.table("users")["visits"].to_numpy())
        everyone = analysis.metrics["everyone"]
        draws = period_draws(self.movements, everyone, traits, learned_prior())
        analysis.periods = period_shares(draws)
        if trend := draws.trend():
            analysis.metrics["trend"] = trend
        if self.account:
            analysis.metrics["market_index"] = self.account
        analysis.warn(self.notices)
