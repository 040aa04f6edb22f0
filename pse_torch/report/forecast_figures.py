"""The forecast by week, month and cohort, and against what happened."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.ticker import EngFormatter, PercentFormatter

from pse_torch.forecast.review import REVIEWED
from pse_torch.reading.layout import counted
from pse_torch.report.canvas import BLUE, GREY, ORANGE, date_axis

MOST_LABELS, MOST_LAYERS = 5, 5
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
        (name, "known users", BLUE),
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


def months_ahead(axes: Axes, budget: pd.DataFrame) -> None:
    name = "spend" if "spend" in budget else "visits"
    at, total = np.arange(len(budget)), f"total_{name}"
    # A part month's bar is as much narrower, so that it is not read as a fall.
    part = budget["days"] / budget["month"].dt.days_in_month
    known, new, widths = budget[name], budget[f"new_{name}"], 0.8 * part.clip(lower=0.15)
    axes.bar(at, known, widths, color=BLUE, alpha=0.8, label="known users")
    axes.bar(at, new, widths, bottom=known, color=ORANGE, alpha=0.8, label="new")
    axes.vlines(at, budget[f"{total}_low"], budget[f"{total}_high"], "black", lw=1)
    if budget.filter(["spend_year_before"]).notna().any(axis=None):
        axes.plot(at, budget["spend_year_before"], "D", color="black", ms=4, label="a year before")
    days = "\n" + budget["days"].map(lambda count: counted(count, "day"))
    labels = budget["month"].dt.strftime("%b %Y") + days.where(part < 1, "")
    every = -(-len(budget) // MOST_LABELS)
    axes.set_xticks(at[::every], labels[::every])
    axes.set(ylabel=f"{name} in the month")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.legend(loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=3, borderaxespad=0.2)


def cohort_layers(
    axes: Axes, cohorts: pd.DataFrame, whole_to: pd.Timestamp, ahead: pd.Timestamp
) -> None:
    """Cohorts are joined into a few layers. A month that the forecast ends in is left out."""
    name = "spend" if "spend" in cohorts else "visits"
    firsts = cohorts["cohort"].drop_duplicates().sort_values()
    starts = pd.concat([firsts[:1], firsts[1 :: max(-(-(len(firsts) - 1) // MOST_LAYERS), 1)]])
    layer = np.searchsorted(starts, cohorts["cohort"], "right") - 1
    table = cohorts.assign(layer=layer).pivot_table(name, "month", "layer", "sum", fill_value=0)
    table = table.reindex(pd.date_range(table.index[0], whole_to, freq="MS"), fill_value=0)
    colours = [GREY, *colormaps["Blues"](np.linspace(0.9, 0.3, len(starts) - 1))]
    labels = [f"{starts.iloc[0]:%b %Y} or before", *(f"from {x:%b %Y}" for x in starts[1:])]
    table.loc[whole_to + pd.offsets.MonthBegin()] = table.iloc[-1]  # the last step's far edge
    axes.stackplot(table.index, table.clip(lower=0).T, colors=colours, labels=labels, step="post")
    axes.axvline(date2num(ahead), color="black", lw=1, ls="--")
    axes.set(ylabel=f"{name} a month")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    date_axis(axes)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(-0.1, 1),
        ncols=3,
        borderaxespad=0.3,
        fontsize=8,
        columnspacing=1,
    )


def against_actual(axes: Axes, rows: pd.DataFrame, along: str) -> None:
    """The first figure of backtest.csv or review.csv that is money, or else the first."""
    money = rows.loc[rows["figure"].str.endswith("spend"), "figure"]
    figure = (money if len(money) else rows["figure"]).iloc[0]
    rows = rows[rows["figure"] == figure]
    at, scale = np.arange(len(rows)), rows["forecast"].clip(lower=1e-9)
    axes.vlines(at, rows["low"] / scale, rows["high"] / scale, BLUE, lw=9, alpha=0.3, label="range")
    axes.plot(at, rows["actual"] / scale, "o", color=ORANGE, label="what happened")
    axes.axhline(1, color=BLUE, lw=1, label="forecast")
    every = -(-len(rows) // (MOST_LABELS - 1))
    axes.set_xticks(at[::every], rows[along].astype(str)[::every])
    axes.set(ylabel=f"{REVIEWED[figure]}, over forecast", xlim=(-0.5, len(rows) - 0.5))
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=3, borderaxespad=0.2)
