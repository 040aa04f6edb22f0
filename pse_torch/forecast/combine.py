"""One forecast from several methods, each weighed by how it did at the log's earlier cuts.

The weights are inverse squared errors, as in Bates and Granger (1969). Errors are in logs.
docs/forecast.md says how the constants were chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.forecast.backtests import Backtest
from pse_torch.forecast.methods import MODEL, Forecasts

LEAST_ERROR = 0.1  # no method is trusted beyond this, however well it did
MODEL_FAVOUR = 2.0  # the timing model weighs this many times a simple method that did as well
UNTESTED_ERROR = 0.3  # of a method that no back-test has tried
PADDING = 5  # times a total's dispersion, so that the log of a small one is not wild

FLOOR_SD, NEW_FLOOR_SD = 0.1, 0.2  # of known users' totals and new users': shocks, however rare
ERROR_PART = 0.5  # of the squared back-test error that the combination keeps
USUAL_LEAD = 91  # days ahead, to which errors are scaled
LEAD_POWER = 0.25  # an error grows as this power of the lead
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
    growth = _growth(np.arange(len(said.days)) + 1).clip(_growth(USUAL_LEAD / 3))
    for figure in said.by_method[MODEL]:
        running = said.running(figure)
        errors = _squared_errors(backtests, figure, said.days[0]).reindex(running.columns)
        errors = errors.fillna(UNTESTED_ERROR**2)
        weight = (1 / (errors + LEAST_ERROR**2)) * np.where(errors.index == MODEL, MODEL_FAVOUR, 1)
        weights[figure] = weight = weight / weight.sum()

        padding = PADDING * said.dispersion[figure]
        logs = np.log(running + padding)
        mean = logs @ weight
        middle[figure] = np.diff(np.exp(mean), prepend=padding).clip(0) * said.is_open
        disagreement = logs.sub(mean, axis=0) ** 2 @ weight
        floor = NEW_FLOOR_SD if figure.startswith("new_") else FLOOR_SD
        lasting = (floor**2 + ERROR_PART * errors @ weight) * growth**2
        sd[figure] = np.sqrt(lasting + disagreement).clip(upper=WIDEST_SD)
    middle["new_visits"] = np.maximum(middle["new_visits"], middle["new_users"])
    return Combined(pd.DataFrame(middle, said.days), pd.DataFrame(sd), pd.DataFrame(weights))


def _squared_errors(backtests: Sequence[Backtest], figure: str, before: pd.Timestamp) -> pd.Series:
    """Each method's, at the usual lead: the mean over the cuts, and over the strides of each."""
    by_cut = []
    for test in backtests:
        said, seen = test.said, int((test.capped.index < before).sum())
        if not seen or figure not in said.by_method[MODEL]:
            continue
        ends = said.stride_ends(seen)
        padding = PADDING * said.dispersion[figure]
        actual = test.capped[figure].cumsum().clip(lower=0).iloc[ends] + padding
        errors = np.log((said.running(figure).iloc[ends] + padding).div(actual, axis=0))
        by_chance = said.dispersion[figure] / actual
        squares = (errors**2).sub(by_chance, axis=0).div(_growth(ends + 1) ** 2, axis=0)
        by_cut.append(squares.mean().clip(lower=0))
    return pd.DataFrame(by_cut, dtype=float).mean()


def _growth(lead: np.ndarray | float) -> np.ndarray:
    return np.power(lead / USUAL_LEAD, LEAD_POWER)
