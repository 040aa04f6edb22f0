"""A log's shares by period and by product category. Fitting and scoring both add them."""

from dataclasses import dataclass, replace

import pandas as pd

from pse_torch.data.daily import daily_visits
from pse_torch.data.pooling import Dataset
from pse_torch.fitted.categories import Categories
from pse_torch.fitted.second_stage import Shares
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.reading.dated import read_index
from pse_torch.shares.periods import movements, period_shares, period_warnings
from pse_torch.shares.prior import Traits, learned_prior


@dataclass(frozen=True)
class Breakdowns:
    """Those that the options ask for, read and checked before any sampling."""

    movements: pd.DataFrame | None
    categories: Categories | None
    warnings: list[Notice]

    @classmethod
    def read(cls, options: FitOptions, dataset: Dataset) -> "Breakdowns":
        categories, source = Categories.read(options, dataset), options.market_index
        if options.period is None:
            return cls(None, categories, [])
        index, warnings = (None, []) if source is None else read_index(source)
        moved = movements(daily_visits(dataset), options.period, index, dataset.record.visit)
        return cls(moved, categories, warnings + period_warnings(moved, index))

    def added_to(self, shares: Shares) -> Shares:
        shares.metrics["warnings"] += self.warnings
        if self.movements is not None:
            everyone, traits = (
                shares.metrics["everyone"],
                Traits.of(shares.users["visits"].to_numpy()),
            )
            periods = period_shares(self.movements, everyone, traits, learned_prior())
            shares = replace(shares, periods=periods)
        return self.categories.added_to(shares) if self.categories else shares
