"""Forecast against actual visits in the held-out days, from the tables of a `ForecastCheck`."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from pse_torch.report.canvas import BLUE, GREY, ORANGE

LINES: dict[str, dict[str, Any]] = {
    "actual": {"color": ORANGE, "label": "actual"},
    "forecast": {"color": BLUE, "label": "forecast"},
    "baseline": {"color": GREY, "label": "at past rates", "ls": "--", "lw": 1},
}


def forecast_over_time(axes: Axes, table: pd.DataFrame) -> None:
    _lines(axes, table, "day")
    axes.set(xlabel="days held out", ylabel="visits so far", xlim=(0, None))
    if table["actual"].max() >= 10_000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def forecast_by_past_visits(axes: Axes, table: pd.DataFrame) -> None:
    _lines(axes, table, "past_visits", marker="o", ms=3)
    axes.set(xlabel="visits before the held-out days", ylabel="mean visits in them")


def _lines(axes: Axes, table: pd.DataFrame, along: str, **style: Any) -> None:
    for column, look in LINES.items():
        axes.plot(table[along], table[column], **look, **style)
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(LINES), borderaxespad=0.2)
