"""Pictures of the tables of groups, categories, competitors and lists."""

import textwrap
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pse_torch.report.canvas import BLUE, GREY, ORANGE

MOST_ROWS, MOST_POINTS = 15, 200
LABEL_WIDTH, LABEL_LINES = 28, 3
LINE_INCHES, MARGIN_INCHES = 0.23, 0.9
LIST_COLOURS = {"keep": BLUE, "win_back": ORANGE, "grow": GREY}


def ranges(axes: Axes, table: pd.DataFrame) -> None:
    """The mean share of the largest rows of groups.csv or categories.csv."""
    rows = table.query("visits > 0").nlargest(MOST_ROWS, "visits").sort_index()
    labels = rows["category"] if "category" in rows else rows["by"] + ": " + rows["group"]
    _labelled_ranges(axes, rows, labels, "pse")
    axes.set(xlabel="mean share, with its 90% range", xlim=(0, 1))


def competitor_parts(axes: Axes, competitors: pd.DataFrame) -> None:
    rows = competitors.head(MOST_ROWS)
    _labelled_ranges(axes, rows, rows["competitor"], "part")
    axes.set(xlabel="part of visits elsewhere, with its 90% range", xlim=(0, None))


def _labelled_ranges(axes: Axes, rows: pd.DataFrame, labels: pd.Series, name: str) -> None:
    at = np.arange(len(rows))
    axes.hlines(at, rows[f"{name}_low"], rows[f"{name}_high"], BLUE, lw=5, alpha=0.3)
    axes.plot(rows[name], at, "o", color=BLUE, clip_on=False)
    wrapped = [textwrap.fill(str(x), LABEL_WIDTH, max_lines=LABEL_LINES) for x in labels]
    axes.set_yticks(at, wrapped)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure, lines = cast(Figure, axes.figure), max(x.count("\n") + 1 for x in wrapped)
    needed = MARGIN_INCHES + LINE_INCHES * lines * len(rows)
    figure.set_figheight(max(figure.get_figheight(), needed))


def list_depths(axes: Axes, lists: pd.DataFrame) -> None:
    """How much of each list's stake is reached by contacting its first users."""
    for name, rows in lists.groupby("list", sort=False):
        reached = np.append(0, rows["at_stake"].to_numpy().cumsum())
        at = np.unique(np.linspace(0, len(rows), MOST_POINTS).round().astype(int))
        colour, label = LIST_COLOURS[str(name)], str(name).replace("_", " ")
        axes.plot(at, reached[at] / (reached[-1] or 1), color=colour, label=label, clip_on=False)
    axes.set(xlabel="users contacted, from the top of the list", ylabel="part of what is at stake")
    axes.set(xlim=(0, None), ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
