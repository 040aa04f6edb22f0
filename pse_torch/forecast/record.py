"""The forecast's record on this log: what it would have said at each cut, and what happened."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.daily import whole_periods
from pse_torch.forecast.backtests import Backtest
from pse_torch.forecast.combine import combine
from pse_torch.forecast.methods import METHODS, Forecasts
from pse_torch.forecast.paths import Paths
from pse_torch.notices import Notice

FIGURES = {
    "visits": "known users' visits",
    "spend": "known users' spend",
    "new_users": "new users",
    "new_spend": "new users' spend",
}
COLUMNS = ["cut", "days", "figure", "forecast", "low", "high", "actual", *METHODS]
FAILED_PART = 1 / 3  # of the totals outside their ranges, where a tenth should be
FAR_OFF = 1.5  # times, for one total that is outside its range


def record(backtests: Sequence[Backtest], horizon: int, period: float) -> pd.DataFrame:
    """The rows of backtest.csv. Each cut looks as far ahead as the horizon, or to the log's end."""
    rows = []
    for test in backtests:
        days = min(whole_periods(test.cut, horizon, period), len(test.actual))
        combined = combine(test.said, backtests)
        middle = (combined.middle * test.said.own_lift)[:days]
        said = rows_of(test.said, Paths.of(middle, combined, test.said))
        rows.append(said.assign(actual=said["figure"].map(test.actual[:days].sum())))
    return pd.concat(rows, ignore_index=True) if rows else pd.DataFrame(columns=COLUMNS)


def rows_of(said: Forecasts, paths: Paths) -> pd.DataFrame:
    """One cut's, with nothing ``actual`` yet."""
    totals, days = paths.sums().iloc[0], len(paths.middle)
    rows = [
        {
            "cut": said.days[0].as_unit("us") - pd.Timedelta(days=1),
            "days": days,
            "figure": figure,
            "forecast": totals[figure],
            "low": totals[f"{figure}_low"],
            "high": totals[f"{figure}_high"],
            **said.running[figure].iloc[days - 1],
        }
        for figure in FIGURES
        if figure in totals
    ]
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def misses(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows whose range, in whole numbers, does not hold what happened. The worst are first."""
    missed = rows[~rows["actual"].between(rows["low"] - 0.5, rows["high"] + 0.5)]
    return missed.loc[_times_off(missed).sort_values(ascending=False).index]


def account(rows: pd.DataFrame) -> dict[str, Any]:
    """The ``backtest`` of metrics.json."""
    missed = misses(rows)[COLUMNS[:7]]
    return {
        "cuts": rows["cut"].nunique(),
        "days": int(rows["days"].max()) if len(rows) else 0,
        "totals": _totals_tried(rows),
        "misses": missed.assign(cut=missed["cut"].astype(str)).to_dict("records"),
    }


def record_notices(rows: pd.DataFrame) -> list[Notice]:
    """Said only where the misses are more, or further off, than a sound forecast's would be."""
    missed, tried = misses(rows), _totals_tried(rows)
    latest = missed[missed["cut"] == rows["cut"].max()]
    if len(missed) > FAILED_PART * tried:
        failure = f"{len(missed)} of {tried} totals fell outside their ranges"
    elif (_times_off(latest) > FAR_OFF).any():
        failure = "at the latest date tried, a total fell outside its range and far from its middle"
    else:
        return []
    finding = (
        f"The forecast has failed on this log's own past: {failure}. "
        "Allow for more doubt than the ranges show."
    )
    return [Notice.for_director("forecast_missed", finding, "They are in backtest.csv.")]


def _totals_tried(rows: pd.DataFrame) -> int:
    """Nothing forecast and nothing seen, as of new users in a closed cohort, is no success."""
    return int(((rows["high"] >= 0.5) | (rows["actual"] != 0)).sum())


def _times_off(rows: pd.DataFrame) -> pd.Series:
    forecast, actual = (rows[name].astype(float).clip(lower=1) for name in ("forecast", "actual"))
    return pd.Series(np.maximum(forecast / actual, actual / forecast))
