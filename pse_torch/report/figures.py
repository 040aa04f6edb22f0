"""The report's figures. Each takes a run, and its size does not grow with the number of users."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from pse_torch.analysis.results import Analysis
from pse_torch.report.calendar_figure import calendar_read
from pse_torch.report.canvas import BLUE, GREY, ORANGE, date_axis, png
from pse_torch.report.forecast_figures import (
    against_actual,
    cohort_layers,
    forecast_by_past_visits,
    forecast_over_time,
    months_ahead,
    weeks_ahead,
)
from pse_torch.report.lead import is_research
from pse_torch.report.table_figures import competitor_parts, list_depths

MAX_POINTS = 3000
PAPER_VISITS = 4  # the fewest that a user has in the paper's experiments


def all_figures(run: Analysis) -> dict[str, bytes]:
    """Every figure that the run has the data for, as PNG."""
    images = {name: png(draw) for name, draw in drawings(run).items()}
    return {name: image for name, image in images.items() if image}


def drawings(run: Analysis) -> dict[str, Callable[[Axes], None]]:
    of_run = [shares, share_by_visits]
    if run.details.timing and run.details.timing.trace.size:
        of_run += [likelihood, chains]
    if run.details.timing and is_experiment(run):
        of_run += [focal_gaps, focal_gap_scatter, all_gaps]
    if "actual_pse" in run.comparison:
        of_run.append(share_scatter)
    if run.periods is not None:
        of_run += [share_over_time, share_changes]
    found: dict[str, Callable[[Axes], None]] = {x.__name__: partial(x, run=run) for x in of_run}
    if run.forecast is not None:
        found["weeks_ahead"] = partial(weeks_ahead, weeks=run.forecast[_whole_weeks(run)])
    if run.budget is not None and run.cohorts is not None:
        last = run.budget.iloc[-1]
        is_whole = len(run.budget) == 1 or last["days"] == last["month"].days_in_month
        whole_to = run.budget["month"].iloc[-1 if is_whole else -2]
        found["budget"] = partial(months_ahead, budget=run.budget)
        found["cohorts"] = partial(
            cohort_layers,
            cohorts=run.cohorts,
            whole_to=whole_to,
            ahead=run.table("forecast")["week"].iloc[0],
        )
    for name, along in (("backtest", "cut"), ("review", "period")):
        if (rows := getattr(run, name)) is not None:
            found[name] = partial(against_actual, rows=rows, along=along)
    if run.competitors is not None:
        found["competitors"] = partial(competitor_parts, competitors=run.competitors)
    if run.lists is not None and len(run.lists):
        found["lists"] = partial(list_depths, lists=run.lists)
    if run.details.timing and (days := run.details.timing.calendar_days):
        found["calendar_read"] = partial(calendar_read, days=days)
    if check := run.details.holdout:
        found["forecast_over_time"] = partial(
            forecast_over_time, table=check.by_week[_whole_weeks(run)]
        )
        found["forecast_by_past_visits"] = partial(
            forecast_by_past_visits, table=check.by_past_visits
        )
    return found


def _whole_weeks(run: Analysis) -> np.ndarray:
    """A short last week has other weekdays than the rest, so no scaling makes it comparable."""
    days = run.table("forecast")["days"].to_numpy()
    return days == days.max()


def is_experiment(run: Analysis) -> bool:
    """Whether to show the paper's check of gaps.

    It sets a long-run mean against the few gaps that fit in the window, so it misleads elsewhere.
    """
    metrics = run.metrics
    has_papers_users = metrics["data"]["min_visits"] >= PAPER_VISITS
    return "pse" in metrics["scores"] or has_papers_users or is_research(metrics)


def shares(axes: Axes, run: Analysis) -> None:
    table, bins = run.comparison, np.linspace(0, 1, 41).tolist()
    axes.hist(table["pse"], bins, color=BLUE, alpha=0.85, label="estimated")
    if "actual_pse" in table:
        label = _truth_word(run)
        axes.hist(table["actual_pse"], bins, histtype="step", color=ORANGE, lw=1.5, label=label)
    axes.set(xlabel="your share of a user's visits", ylabel="users", xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(axes)


def share_by_visits(axes: Axes, run: Analysis) -> None:
    table, some = run.comparison, _some(run.comparison)
    groups = table.groupby(np.floor(2 * np.log2(table["visits"])))
    means = groups[["visits", "pse", "pse_low", "pse_high"]].mean()
    band = means["pse_low"], means["pse_high"]
    axes.fill_between(
        means["visits"], *band, color=BLUE, alpha=0.15, lw=0, label="mean 90% interval"
    )
    axes.plot(some["visits"], some["pse"], ".", color=BLUE, alpha=0.3, ms=3, label="user")
    axes.plot(means["visits"], means["pse"], color="black", lw=1.5, label="mean")
    axes.set(xlabel="visits here", ylabel="estimated share", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _log_scale(axes, "x")
    _legend(axes)


def share_over_time(axes: Axes, run: Analysis) -> None:
    table, dates = _by_period(axes, run)
    band = table["pooled_pse_low"], table["pooled_pse_high"]
    axes.fill_between(dates, *band, color=BLUE, alpha=0.15, lw=0, label="90% range")
    axes.plot(dates, table["pooled_pse"], ".-", color=BLUE, label="estimate")
    if (partial := table["partial"]).any():
        points = dates[partial], table["pooled_pse"][partial]
        axes.plot(*points, "o", color=BLUE, mfc="white", label="part of a period")
    axes.set(ylabel="share of all your users' visits", ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(axes)


def share_changes(axes: Axes, run: Analysis) -> None:
    table, dates = _by_period(axes, run)
    axes.axhline(0, color=GREY, lw=1)
    axes.vlines(dates, 100 * table["change_low"], 100 * table["change_high"], BLUE, lw=3, alpha=0.4)
    axes.plot(dates, 100 * table["change"], "o", color=BLUE, ms=4)
    axes.set(ylabel="change in share, points")


def _by_period(axes: Axes, run: Analysis) -> tuple[pd.DataFrame, pd.Series]:
    """A part period is left out where there are whole ones to compare: its noise reads as news."""
    table = run.table("periods")
    if (~table["partial"]).sum() > 1:
        table = table[~table["partial"]]
    date_axis(axes)
    return table, table["period"]


def share_scatter(axes: Axes, run: Analysis) -> None:
    some = _some(run.comparison)
    axes.plot(some["actual_pse"], some["pse"], ".", color=BLUE, alpha=0.3, ms=3, label="user")
    axes.plot([0, 1], [0, 1], color="black", lw=1, label="exact")
    axes.axhline(some["baseline_pse"].iloc[0], color=ORANGE, lw=1.5, label="baseline")
    axes.set(
        xlabel=f"share: {_truth_word(run)}", ylabel="estimated share", xlim=(0, 1), ylim=(0, 1)
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    _legend(axes)


def likelihood(axes: Axes, run: Analysis) -> None:
    assert run.details.timing is not None
    axes.axvspan(
        0, run.details.timing.diagnostics["burn_in"], color=GREY, alpha=0.15, label="burn-in"
    )
    axes.plot(*run.details.timing.trace.T, color=BLUE, lw=0.8, label="mean of the chains")
    axes.set(xlabel="iteration", ylabel="negative log-likelihood a user")
    axes.ticklabel_format(axis="y", useOffset=False)
    _legend(axes)


def chains(axes: Axes, run: Analysis) -> None:
    assert run.timing is not None
    for _, chain in run.timing.draws.groupby("chain"):
        axes.plot(chain["draw"], chain["eta[intercept]"], lw=0.5, alpha=0.8)
    axes.set(xlabel="kept draw", ylabel="eta[intercept], one line a chain")


def focal_gaps(axes: Axes, run: Analysis) -> None:
    table = _repeat_users(run)
    _gap_histograms(axes, {"estimated": table["iet_focal"], "actual": table["actual_iet_focal"]})
    axes.set(xlabel="a user's mean gap between visits here, days")


def focal_gap_scatter(axes: Axes, run: Analysis) -> None:
    some = _some(_repeat_users(run))
    actual = some["actual_iet_focal"]
    axes.plot(actual, some["iet_focal"], ".", color=BLUE, alpha=0.3, ms=3, label="user")
    axes.plot(*[[actual.min(), actual.max()]] * 2, color="black", lw=1, label="exact")
    axes.set(xlabel="actual mean gap here, days", ylabel="estimated, days")
    _log_scale(axes, "xy")
    _legend(axes)


def all_gaps(axes: Axes, run: Analysis) -> None:
    table = _repeat_users(run)
    gaps = {"all sites, estimated": table["iet_all"]}
    if "actual_iet_all" in table:
        gaps["all sites, true"] = table["actual_iet_all"]
    _gap_histograms(axes, {**gaps, "here": table["actual_iet_focal"]})
    axes.set(xlabel="a user's mean gap, days")


def _gap_histograms(axes: Axes, gaps: dict[str, pd.Series]) -> None:
    """The first is filled, and the others are outlines."""
    low, high = min(v.min() for v in gaps.values()), max(v.max() for v in gaps.values())
    bins = np.geomspace(0.9 * low, 1.1 * high, 31).tolist()
    for (label, values), colour in zip(gaps.items(), (BLUE, ORANGE, "black"), strict=False):
        kind: Literal["bar", "step"] = "bar" if colour == BLUE else "step"
        axes.hist(values, bins, histtype=kind, color=colour, alpha=0.85, lw=1.5, label=label)
    axes.set(ylabel="users")
    _log_scale(axes, "x")
    _legend(axes)


def _log_scale(axes: Axes, which: str) -> None:
    """Plain numbers on the ticks, which also spares matplotlib's slow maths typesetting."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _legend(axes: Axes) -> None:
    axes.legend(
        loc="lower left", bbox_to_anchor=(-0.05, 1), ncols=3, columnspacing=1, handlelength=1.2
    )


def _some(table: pd.DataFrame) -> pd.DataFrame:
    return table.sample(min(len(table), MAX_POINTS), random_state=0)


def _repeat_users(run: Analysis) -> pd.DataFrame:
    return run.comparison.filter(like="iet_")[run.comparison["actual_iet_focal"].notna()]


def _truth_word(run: Analysis) -> str:
    return "simulated truth" if run.metrics["data"]["simulated"] else "true"
