"""Which changes of share are clear, allowing for how many were looked at."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy.special import ndtri

# The chance that a steady share is called a change, for each kind of comparison.
FALSE_ALARMS = {"overall": 0.04, "on_year": 0.02, "on_period": 0.02}
LEAST_CLEAR = 0.0005  # a range that ends nearer 0 would be printed as reaching it
ENDS = 4  # the log's first quarter is set against its last
FEWEST_STEPS = 5  # between periods, to measure their scatter
LARGEST_INDEX_GAP = 0.5  # the part of a comparison's days that the index may miss


class Change(TypedDict):
    """Of the pooled share, between two runs of whole periods."""

    before: list[str]  # its first and last day
    after: list[str]
    change: float
    low: float
    high: float
    is_clear: bool
    visits_change: float | None  # of our own visits a day, as a fraction; None if there were none
    has_index: bool


class Trend(TypedDict):
    """The ``trend`` of metrics.json."""

    overall: Change
    on_year: Change | None  # the latest period against a year before
    latest: Change  # and against the one before
    largest: Change | None  # of the clear changes from one period to the next


@dataclass(frozen=True)
class PeriodDraws:
    """One column a period. The first draw is the centre."""

    moved: pd.DataFrame  # of `movements`
    elsewhere: np.ndarray
    movement: np.ndarray  # the central estimate of the log share, less its level
    noise: np.ndarray  # the variance of that under a steady share

    @property
    def shares(self) -> np.ndarray:
        here = self.moved["visits"].to_numpy()
        return here / np.maximum(here + self.elsewhere, 1e-9)

    @property
    def year_before(self) -> np.ndarray:
        """The place of the same period a year before each, or -1."""
        starts = pd.DatetimeIndex(self.moved.index)
        return starts.get_indexer(starts - pd.DateOffset(years=1))

    def trend(self) -> Trend | None:
        """None with under two whole periods."""
        whole = np.flatnonzero(~self.moved["partial"])
        if len(whole) < 2:
            return None
        noise, count = self._noise_seen(whole), max(len(whole) // ENDS, 1)

        def change(before: np.ndarray, after: np.ndarray, chance: float) -> Change:
            return self._change(before, after, noise, chance)

        each = FALSE_ALARMS["on_period"] / (len(whole) - 1)
        steps = [change(whole[[at]], whole[[at + 1]], each) for at in range(len(whole) - 1)]
        clear = [step for step in steps if step["is_clear"]]
        last, year_before, on_year = whole[-1:], self.year_before[whole[-1:]], None
        if year_before[0] in whole:
            on_year = change(year_before, last, FALSE_ALARMS["on_year"])
        return {
            "overall": change(whole[:count], whole[-count:], FALSE_ALARMS["overall"]),
            "on_year": on_year,
            "latest": steps[-1],
            "largest": max(clear, key=lambda step: abs(step["change"]), default=None),
        }

    def _noise_seen(self, whole: np.ndarray) -> np.ndarray:
        """A rough index shows as scatter between periods. A trend or a step adds none."""
        steps = np.diff(self.movement[whole])
        if len(steps) < FEWEST_STEPS:
            return self.noise
        robust_sd = np.median(np.abs(steps - np.median(steps))) / ndtri(0.75)
        return self.noise.clip(robust_sd**2 / 2)

    def _change(
        self, before: np.ndarray, after: np.ndarray, noise: np.ndarray, chance: float
    ) -> Change:
        """Doubt about the slope cannot turn a steady share into a change, so noise is the test."""
        draws = self._pooled(after) - self._pooled(before)
        low, high = np.quantile(draws, [0.05, 0.95])
        low, high = min(low, draws[0]), max(high, draws[0])
        moved = self.movement[after].mean() - self.movement[before].mean()
        sd = np.sqrt(sum(noise[at].mean() / len(at) for at in (before, after)))
        is_beyond_noise = abs(moved) > ndtri(1 - chance / 2) * sd
        runs = [self.moved.iloc[at] for at in (before, after)]
        then, now = (run["visits"].sum() / run["days"].sum() for run in runs)
        return {
            "before": _dates(runs[0]),
            "after": _dates(runs[1]),
            "change": float(draws[0]),
            "low": float(low),
            "high": float(high),
            "is_clear": bool(is_beyond_noise and (low > LEAST_CLEAR or high < -LEAST_CLEAR)),
            "visits_change": float(now / then - 1) if then else None,
            "has_index": all(run["unresolved"].mean() < LARGEST_INDEX_GAP for run in runs),
        }

    def _pooled(self, places: np.ndarray) -> np.ndarray:
        here = self.moved["visits"].iloc[places].sum()
        return here / np.maximum(here + self.elsewhere[:, places].sum(1), 1e-9)


def _dates(run: pd.DataFrame) -> list[str]:
    last = run.index[-1] + pd.Timedelta(days=int(run["days"].iloc[-1]) - 1)
    # A merged week may run a few days past its period, or stop short of its end.
    end = pd.offsets.MonthEnd().rollforward(last - pd.Timedelta(days=14))
    return [f"{run.index[0]:%Y-%m-%d}", f"{max(end, run.index[-1]):%Y-%m-%d}"]
