"""The forecast by week, and against actual visits from the tables of a `ForecastCheck`."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from pse_torch.report.canvas import BLUE, GREY, ORANGE, date_axis

LINES: dict[str, dict[str, Any]] = {
    "actual": {"color": ORANGE, "label": "actual"},
    "forecast": {"color": BLUE, "label": "forecast"},
    "baseline": {"color": GREY, "label": "at past rates", "ls": "--", "lw": 1},
}


def forecast_over_time(axes: Axes, table: pd.DataFrame) -> None:
    axes.fill_between(table["week"], table["low"], table["high"], color=BLUE, alpha=0.15, lw=0)
    _lines(axes, table, "week")
    axes.set(ylabel="visits a week")
    date_axis(axes)
    if table["forecast"].max() >= 10_000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def weeks_ahead(axes: Axes, weeks: pd.DataFrame) -> None:
    name = "spend" if "spend" in weeks else "visits"
    for column, label, colour in (
        (name, "today's users", BLUE),
        (f"new_{name}", "new users", ORANGE),
    ):
        mean, low, high = (weeks[column + end] * 7 / weeks["days"] for end in ("", "_low", "_high"))
        axes.fill_between(weeks["week"], low, high, color=colour, alpha=0.15, lw=0)
        axes.plot(weeks["week"], mean, ".-", color=colour, label=label, ms=4)
    axes.set(ylabel=f"{name} a week", ylim=(0, None))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    date_axis(axes)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)


def forecast_by_past_visits(axes: Axes, table: pd.DataFrame) -> None:
    _lines(axes, table, "past_visits", marker="o", ms=3)
    axes.set(xlabel="visits before the held-out days", ylabel="mean visits in them")


def _lines(axes: Axes, table: pd.DataFrame, along: str, **style: Any) -> None:
    for column, look in LINES.items():
        axes.plot(table[along], table[column], **look, **style)
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(LINES), borderaxespad=0.2)
