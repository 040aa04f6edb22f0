"""A log's forecast: the totals from every method and their back-tests, and each user's part."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.forecast.at_risk import Habits
from pse_torch.forecast.backtests import Backtest
from pse_torch.forecast.budget import budget
from pse_torch.forecast.cohorts import cohorts
from pse_torch.forecast.combine import combine
from pse_torch.forecast.history import History
from pse_torch.forecast.known import KnownUsers, discounts
from pse_torch.forecast.methods import Forecasts, forecasts
from pse_torch.forecast.paths import TOTALS, Paths
from pse_torch.shares.groups import Grouping


@dataclass(frozen=True)
class Forecast:
    users: pd.DataFrame  # this process's
    paths: Paths
    said: Forecasts
    weights: pd.DataFrame  # a row a method, and a column a figure
    discount: float
    budget: pd.DataFrame
    cohorts: pd.DataFrame

    @classmethod
    def of(
        cls,
        known: KnownUsers,
        history: History,
        backtests: list[Backtest],
        habits: Habits,
        discount: float,
        comeback_power: float,
    ) -> "Forecast":
        """The timing model says who comes, and its users are scaled to the combined totals."""
        said = forecasts(known, history, simple=bool(backtests))
        combined = combine(said, backtests)
        middle = combined.middle[: known.horizon]
        known = known.with_comebacks(comeback_power)
        unscaled = known.daily()[said.unmoved.columns][: known.horizon]
        factors = (middle[unscaled.columns] / unscaled).where(unscaled > 0, 0.0)
        users, by_day, by_cohort = known.scaled(factors, discount)
        if "spend_next" in users:
            p_active, expected = users["p_active"].to_numpy(), users["spend_next"].to_numpy()
            at_risk = habits.at_risk(p_active, expected, known.horizon)
            users["spend_at_risk"] = at_risk if habits.figure == "spend" else 0.0
        # Users who cannot come as often as the totals ask leave those a little lower.
        paths = Paths.of(middle.assign(**by_day), combined, said)
        months = budget(paths, known.dataset), cohorts(known.dataset, by_cohort)
        return cls(users, paths, said, combined.weights, discount, *months)

    @property
    def user_columns(self) -> pd.DataFrame:
        """Those of users.csv. The rest serve only to give groups their ranges."""
        return self.users.drop(columns=self.users.filter(regex="_variance$").columns)

    @property
    def weeks(self) -> pd.DataFrame:
        """The rows of forecast.csv."""
        days = self.paths.middle.index
        starts = np.arange(0, len(days), 7)
        table = self.paths.sums(starts)
        table.insert(0, "week", days[starts])
        table.insert(list(table).index(next(iter(TOTALS))), "days", np.diff([*starts, len(days)]))
        return table

    @property
    def beyond_known_users(self) -> dict[str, float]:
        """New users' totals for the whole horizon, and those of all users together."""
        totals = self.paths.sums().filter(regex="^(new|total)_").iloc[0]
        return {str(name): float(total) for name, total in totals.items()}

    def of_groups(self, by: Mapping[str, Grouping]) -> pd.DataFrame:
        """The columns of groups.csv: one row for each group that has a user."""
        sums = pd.concat([self.users.groupby(one.codes).sum() for one in by.values()])
        sums, days = sums.reset_index(drop=True), len(self.paths.middle)

        def ranged(name: str, figure: str, weights: np.ndarray) -> pd.DataFrame:
            groups = pd.DataFrame(
                {"middle": sums[name], "variance": sums[f"{figure}_next_variance"]}
            )
            return self.paths.of_groups(name, figure, weights, groups)

        tables = [
            sums["p_active"].to_frame("users_active"),
            ranged("visits_next", "visits", np.ones(days)),
        ]
        if "spend_next" in sums:
            tables += [
                ranged("spend_next", "spend", np.ones(days)),
                ranged("value", "spend", discounts(self.discount, days)),
                sums[["spend_at_risk"]],
            ]
        return pd.concat(tables, axis=1)
