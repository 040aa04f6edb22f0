"""What each user did in a stretch of days, and what was known of them before it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days
from pse_torch.data.dataset import amounts_of
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError

SHORTEST_MEMORY, YEAR = 30, 365  # days
MEMORIES = (1, 1 / 4, 6)  # in campaigns' lengths: how fast a past visit fades


@dataclass(frozen=True)
class Known:
    """Arrays have a row for each of the log's users, and a last one for anybody that it lacks."""

    predictors: dict[str, np.ndarray]  # of each figure; the first column is its forecast
    traits: np.ndarray  # logs of pace, silence, age and order size, by which users are alike
    age: np.ndarray  # days since the first visit, and 0 for one who has not come
    silence: np.ndarray  # and since the last

    @property
    def has_come(self) -> np.ndarray:
        return self.age > 0

    def forecast(self, figure: str) -> np.ndarray:
        return self.predictors[figure][:, 0]


@dataclass(frozen=True)
class Activity:
    """A log's visits. Days are numbered from its first."""

    ids: pd.Index
    owner: np.ndarray
    day: np.ndarray
    amounts: np.ndarray | None
    dates: pd.DatetimeIndex

    @classmethod
    def of(cls, dataset: Dataset) -> "Activity":
        if dataset.record.min_visits > 1:
            raise InputError(
                "data.min_visits would drop users for not coming, and a campaign must count "
                "them. Leave that option out."
            )
        dates, timeline = covered_days(dataset), dataset.timeline
        since = dataset.visits["timestamp"].to_numpy() - dates[0].to_datetime64()
        amounts = amounts_of(dataset.visits)
        paid = None if amounts is None else np.nan_to_num(amounts.astype(float))
        return cls(timeline.ids, timeline.owner, since // np.timedelta64(1, "D"), paid, dates)

    def _by_user(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owner, values, len(self.ids) + 1)

    def outcomes(self, start: int, days: int) -> dict[str, np.ndarray]:
        """Each figure in these days, with rows as in `Known`."""
        is_inside = (self.day >= start) & (self.day < start + days)
        figures = {"visits": self._by_user(is_inside)}
        if self.amounts is not None:
            figures["spend"] = self._by_user(is_inside * self.amounts)
        return figures | {"returned": (figures["visits"] > 0).astype(float)}

    def known(self, start: int, days: int) -> Known:
        """Nothing from day ``start`` on reaches it. It needs no fit, so any log will do."""
        ago, memory = start - self.day, max(days, SHORTEST_MEMORY)
        is_before, is_first = ago > 0, np.diff(self.owner, prepend=-1) > 0
        is_last = is_before & ~np.append((is_before & ~is_first)[1:], False)
        age, silence = (self._by_user(ago * rows) for rows in (is_first & is_before, is_last))
        has_come, visits = age > 0, self._by_user(is_before)

        def at_pace(values: np.ndarray, fading: float) -> np.ndarray:
            """The total ahead. A first visit says little of the pace, nor does a short stay."""
            weights = np.exp(-ago.clip(0) / fading) * is_before * np.where(is_first, 0.25, 1)
            seen = fading * -np.expm1(-age / fading) + min(fading, memory) / 2
            return days * self._by_user(weights * values) / seen

        paces = [at_pace(np.ones(len(ago)), part * memory) for part in MEMORIES]
        year_ago = self.outcomes(start - YEAR, min(days, YEAR))
        signs = [has_come * np.exp(-since / memory) for since in (silence, age)]
        predictors = {
            "visits": [*paces, *signs, year_ago["visits"]],
            "returned": [*(-np.expm1(-pace) for pace in paces), *signs, year_ago["returned"]],
        }
        traits = [np.log(paces[0] + 0.1), np.log(paces[-1] + 0.1)]
        traits += [np.log(since + memory / 4) for since in (silence, age)]
        if self.amounts is not None:
            order = (self._by_user(is_before * self.amounts) / visits.clip(1)).clip(0)
            spends = [at_pace(self.amounts, part * memory) for part in MEMORIES]
            predictors["spend"] = [*spends, *(order * sign for sign in signs), year_ago["spend"]]
            traits.append(np.log1p(order / (np.median(order[order > 0]) if order.any() else 1)))
        stacked = {figure: np.column_stack(columns) for figure, columns in predictors.items()}
        return Known(stacked, np.column_stack(traits), age, silence)

    def usual_gap(self, users: np.ndarray, start: int) -> float:
        """The median of these users' mean gaps before ``start``; 0 if none came twice."""
        rows = np.isin(self.owner, users) & (self.day < start)
        gaps = pd.Series(self.day[rows]).groupby(self.owner[rows]).agg(["min", "max", "size"])
        gaps = gaps[gaps["size"] > 1]
        return float(
            ((gaps["max"] - gaps["min"]) / (gaps["size"] - 1)).median() if len(gaps) else 0
        )
