"""One forecast from several methods, each weighed by how it did at the log's earlier cuts.

The weights are inverse squared errors, as in Bates and Granger (1969). Errors are in logs.
docs/forecast.md says how the constants were chosen.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.forecast.backtests import Backtest
from pse_torch.forecast.methods import MODEL, STEADY, Forecasts

LEAST_ERROR = 0.15  # no method is trusted beyond this, however well it did
PRIORS = {MODEL: 2.0, STEADY: 2.0}  # times the weight of another that did as well
UNTESTED_ERROR = 0.3  # of a method that no back-test has tried
FURTHEST_OUT = 0.3  # from the median method, so that one wild method cannot carry the rest
PADDING = 5  # times a total's dispersion, so that the log of a small one is not wild

FLOOR_SD, NEW_FLOOR_SD = 0.1, 0.35  # of known users' totals and new users': shocks, however rare
ERROR_PART = 0.5  # of the squared back-test error that the combination keeps
USUAL_LEAD, LEAD_POWER = 182, 0.25  # past so many days ahead, an error grows as this power
WANDER_PART = 0.15  # of the variance that the level's past moves suggest, since most of them pass
MOST_WANDER = 0.5  # as an sd
WIDEST_SD = 1.0


@dataclass(frozen=True)
class Combined:
    """Each table has a column a figure."""

    middle: pd.DataFrame  # a row a day
    sd: pd.DataFrame  # of the log of each day's, from what lasts and moves all users together
    weights: pd.DataFrame  # a row a method


def combine(said: Forecasts, backtests: Sequence[Backtest]) -> Combined:
    """Nothing is learned from a back-test's days that ``said`` is a forecast of."""
    middle, sd, weights = {}, {}, {}
    growth = (np.arange(len(said.days)) / USUAL_LEAD).clip(1) ** LEAD_POWER
    wander = WANDER_PART * said.calendar.trend_sd**2 * np.arange(len(said.days))
    wander = wander.clip(max=MOST_WANDER**2)
    for figure, running in said.running.items():
        tested = _squared_errors(backtests, figure, said.days[0])
        errors = np.array([tested.get(method, UNTESTED_ERROR**2) for method in running])
        weight = np.array([PRIORS.get(str(x), 1) for x in running]) / (errors + LEAST_ERROR**2)
        weight /= weight.sum()
        weights[figure] = dict(zip(running, weight, strict=True))

        padding = PADDING * said.dispersion[figure]
        logs = _near_the_median(np.log(running.to_numpy() + padding), weight)
        mean = logs @ weight
        middle[figure] = np.diff(np.exp(mean), prepend=padding).clip(0) * said.is_open
        disagreement = (logs - mean[:, None]) ** 2 @ weight
        floor = NEW_FLOOR_SD if figure.startswith("new_") else FLOOR_SD
        lasting = (floor**2 + ERROR_PART * errors @ weight) * growth**2
        sd[figure] = np.sqrt(lasting + wander + disagreement).clip(max=WIDEST_SD)
    middle["new_visits"] = np.maximum(middle["new_visits"], middle["new_users"])
    return Combined(pd.DataFrame(middle, said.days), pd.DataFrame(sd), pd.DataFrame(weights))


def _near_the_median(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``logs`` is ``[days, methods]``. Each column that never falls still never does."""
    median = np.quantile(logs, 0.5, 1, weights=weights, method="inverted_cdf", keepdims=True)
    return logs.clip(median - FURTHEST_OUT, median + FURTHEST_OUT)


def _squared_errors(
    backtests: Sequence[Backtest], figure: str, before: pd.Timestamp
) -> dict[str, float]:
    """Each method's: the median over strides, and a mean of sizes, so that no one shock decides."""
    by_method = defaultdict(list)
    for test in backtests:
        said, seen = test.said, int((test.usual.index < before).sum())
        if figure not in said.running or not said.is_open[:seen].any():
            continue
        ends, running = said.stride_ends(seen), said.running[figure]
        padding = PADDING * said.dispersion[figure]
        actual = test.usual[figure].to_numpy().cumsum()[ends].clip(0) + padding
        errors = np.log((running.to_numpy()[ends].T + padding) / actual)
        beyond_chance = errors**2 - said.dispersion[figure] / actual
        for method, square in zip(running, np.median(beyond_chance, 1).clip(0), strict=True):
            by_method[str(method)].append(square**0.5)
    return {method: float(np.mean(sizes)) ** 2 for method, sizes in by_method.items()}
