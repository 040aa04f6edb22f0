"""Learn a log's calendar: its weekdays, its time of year, and the user's own columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days, daily_visits, slots_of
from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.reading.calendar_file import EVENT, read_calendar
from pse_torch.reading.dated import DatedOptions
from pse_torch.reading.dated_columns import CLOSED
from pse_torch.reading.options import ReadOptions
from pse_torch.timing.calendar import Calendar, Column, harmonics
from pse_torch.timing.calendar_checks import (
    check_known_beforehand,
    check_open,
    chosen_users,
    strangers,
)
from pse_torch.timing.calendar_terms import SLOW_HARMONICS, YEAR, best_regression
from pse_torch.timing.closed_days import with_closed_days
from pse_torch.timing.cycles import CYCLES
from pse_torch.timing.daily_regression import Counts, Regression
from pse_torch.timing.format_3_closed_days import format_3_closed_days

Z_90 = 1.6449

Method = Callable[[Calendar, pd.Series, float, Counts, np.ndarray], Regression]


class CalendarFit(NamedTuple):
    calendar: Calendar | None
    effects: list[dict[str, Any]]  # for metrics.json
    warnings: list[Notice]


def fit_calendar(dataset: Dataset, options: FitOptions) -> CalendarFit:
    """Under ``season=false``, only what the file gives."""
    if not options.uses_season and options.calendar is None:
        return CalendarFit(None, [], [])
    blank = Calendar(
        finds_closed=options.uses_season, season_option=options.season, own_effects=False
    )
    calendar, warnings = _with_file(blank, dataset, options)
    if options.calendar is not None:
        check_open(calendar, daily_visits(dataset))
        check_known_beforehand(calendar, dataset)
    fit = learn_calendar(calendar, dataset)
    return fit._replace(warnings=warnings + fit.warnings)


def refit_calendar(calendar: Calendar, dataset: Dataset) -> Calendar:
    """The same file and settings, with all else learned from this log alone."""
    blank = Calendar(
        finds_closed=calendar.finds_closed,
        season_option=calendar.season_option or "auto",
        given=calendar.given,
        own=calendar.own,
        kinds=calendar.kinds,
        own_effects=calendar.own_effects,
    )
    return learn_calendar(blank, dataset).calendar or blank


def learn_calendar(
    calendar: Calendar, dataset: Dataset, method: Method = best_regression
) -> CalendarFit:
    """``calendar`` has only its settings and its file."""
    daily, period = daily_visits(dataset), ReadOptions(visit=dataset.record.visit).period_days
    days, uses_season = daily.index, calendar.finds_closed
    calendar = _with_closed(calendar, daily, period)
    scales = _scales(calendar, dataset, days)
    calendar = replace(calendar, columns={name: column for name, (column, _) in scales.items()})
    warnings = [
        Notice(
            "constant_calendar_column",
            f"The calendar's column {name!r} does not vary within the log's dates, so its "
            "effect cannot be learned.",
        )
        for name in calendar.given
        if name not in (*scales, CLOSED, *calendar.unheeded)
    ]
    if not (uses_season or scales):
        return CalendarFit(calendar, [], warnings)

    steps = np.array([step for _, step in scales.values()])
    counts = _counts(dataset, calendar, days, period)
    counts = counts._replace(differences=counts.differences / steps)
    found = method(calendar, daily, period, counts, calendar.design(days) / steps)
    if calendar.season_option is True and len(days) < YEAR:
        text = "The log is shorter than a year, so season=true gives weekdays alone."
        warnings.append(Notice("too_short_for_season", text))
    calendar = _with_effects(calendar, found, steps, days, period)
    return CalendarFit(calendar, _effects(found, dict(zip(scales, steps, strict=True))), warnings)


def updated(
    calendar: Calendar, dataset: Dataset, options: FitOptions
) -> tuple[Calendar, list[Notice]]:
    """With any file that the options give, and with this log's closed days."""
    calendar, warnings = _with_file(calendar, dataset, options)
    period = ReadOptions(visit=dataset.record.visit).period_days
    return _with_closed(calendar, daily_visits(dataset), period), warnings


def _with_file(
    calendar: Calendar, dataset: Dataset, options: FitOptions
) -> tuple[Calendar, list[Notice]]:
    if options.calendar is None:
        return calendar, []
    record, days, asked = dataset.record, covered_days(dataset), options.calendar_kinds or {}
    reading = DatedOptions.beside(record, options.calendar_dates, options.fiscal_start)
    kinds = {**calendar.kinds, **asked}
    table = read_calendar(options.calendar, record.user_column, reading, kinds, days[0])
    if unknown := [name for name in asked if name not in (*table.kinds, *table.header)]:
        raise InputError(
            f"calendar_kinds names {unknown[0]!r}, and the calendar has no such column. It has "
            f"{', '.join(map(repr, table.kinds))}."
        )
    warnings = table.warnings + strangers(table, dataset)
    if calendar.given and (new := [x for x in table.kinds if x not in (*calendar.given, CLOSED)]):
        finding = f"The model was fitted without {', '.join(map(repr, new))}, so it has no effect."
        warnings.append(Notice.for_director("unfitted_calendar_column", finding, "Fit again."))
    calendar = calendar.with_table(table, f"{days[-1]:%Y-%m-%d}")
    return calendar, warnings + chosen_users(calendar)


def _with_closed(calendar: Calendar, daily: pd.Series, period: float) -> Calendar:
    if not calendar.finds_closed or period != 1:
        return calendar
    if calendar.season_option is None:
        return replace(calendar, closed=sorted({*calendar.closed, *format_3_closed_days(daily)}))
    return with_closed_days(calendar, daily)


def _scales(
    calendar: Calendar, dataset: Dataset, days: pd.DatetimeIndex
) -> dict[str, tuple[Column, float]]:
    """Each column that varies, and the step by which its effect is reported."""
    scales = {}
    # Days that are closed to some users are a column too, so that they pass for nothing else.
    has_closures = calendar.kinds and calendar.cells(dataset.timeline.ids, days).closed.any()
    for name in [name for name in calendar.given if name != CLOSED or has_closures]:
        values = calendar.all_values(days, name)
        is_event = calendar.kinds.get(name) == EVENT or np.isin(values, [0, 1]).all()
        if is_event or (values == 0).mean() > 0.5 or not np.ptp(values):
            scale = 0.0, np.abs(values[values != 0]).mean() if values.any() else 0.0
        else:
            scale = values.mean(), values.std()
        trial = replace(calendar, columns={name: Column(scale[0])})
        if scale[1] and (
            np.ptp(trial.design(days)) or len(trial.cells(dataset.timeline.ids, days).days)
        ):
            seen = np.append(values, scale[0])
            column = Column(float(scale[0]), least=float(seen.min()), most=float(seen.max()))
            scales[name] = column, float(scale[1])
    return scales


def _counts(dataset: Dataset, calendar: Calendar, days: pd.DatetimeIndex, period: float) -> Counts:
    """Where no user has values of their own, those who first came together count as one."""
    slots = slots_of(days, period)
    size, is_open = slots[-1] + 1, np.bincount(slots, calendar.is_open(days)) > 0

    def repeats(timeline: Timeline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each user's first slot, and the user and slot of each visit that counts."""
        at = (timeline.in_periods(period).positions + 1e-9).astype(int).clip(max=size - 1)
        first = at[timeline.offsets[:-1]]
        kept = (at > first[timeline.owner]) & is_open[at]
        return first, timeline.owner[kept], at[kept]

    def sums(timeline: Timeline) -> np.ndarray:
        blocks = (repeats(block) for block, _ in timeline.blocks())
        return np.sum(
            [
                [np.bincount(x, minlength=size) for x in (at, first[owner])]
                for first, owner, at in blocks
            ],
            0,
        )

    by_day, by_unit = dataset.total(sums)
    users, places, values, _ = calendar.cells(dataset.timeline.ids, days)
    if not len(users):
        return Counts(by_day, np.arange(size), by_unit, is_open, users, places, values, users)
    first, owner, at = repeats(dataset.timeline)
    kept, at_cell = slots[places] > first[users], slots[places]
    cells = pd.DataFrame((values / np.bincount(slots)[at_cell, None])[kept])
    cells = cells.groupby((users * size + at_cell)[kept]).sum()
    by_cell = (
        pd.Series(owner.astype(int) * size + at).value_counts().reindex(cells.index, fill_value=0)
    )
    own = *np.divmod(cells.index.to_numpy(int), size), cells.to_numpy(), by_cell.to_numpy()
    return Counts(by_day, first, np.bincount(owner, minlength=len(first)), is_open, *own)


def _with_effects(
    calendar: Calendar, found: Regression, steps: np.ndarray, days: pd.DatetimeIndex, period: float
) -> Calendar:
    slopes, variances = (found.means["columns"] / steps).tolist(), found.variances
    sds = {name: np.diag(x) ** 0.5 for name, x in found.covariances.items()}
    slope_sds = (sds["columns"] / steps).tolist()
    weekdays = found.means.get("weekdays")
    calendar = replace(
        calendar,
        weekdays=[] if weekdays is None else (weekdays - np.log(np.exp(weekdays).mean())).tolist(),
        season=[float(x) for name in ("slow", "quick") for x in found.means.get(name, [])],
        season_dates=[f"{day:%Y-%m-%d}" for day in days[[0, -1]]] if "slow" in sds else [],
        season_sds=[float(x) for name in ("slow", "quick") for x in sds.get(name, [])],
        cycles={
            name: (x - np.log(np.exp(x)[CYCLES[name].places(days, x)].mean())).tolist()
            for name, x in found.means.items()
            if name in CYCLES
        },
        columns={
            name: column._replace(slope=slopes[at], slope_sd=slope_sds[at])
            for at, (name, column) in enumerate(calendar.columns.items())
        },
        week_sd=float(variances["week"] + variances["noise"] * min(period / 7, 1)) ** 0.5,
        trend_sd=float(variances["level"] / max(period, 7)) ** 0.5,
    )
    mean = calendar.index(days, weekdays=False)[calendar.is_open(days)].mean()
    return replace(calendar, offset=-float(np.log(mean)))


def _effects(found: Regression, steps: dict[str, float]) -> list[dict[str, Any]]:
    """Each is the change in visits on a weekday, in a month, or when a column rises by a step."""
    rows = []

    def add(kind: str, name: str, contrasts: dict[str, np.ndarray], **more: float) -> None:
        mean = sum(x @ found.means[block] for block, x in contrasts.items())
        sd = sum(x @ found.covariances[block] @ x for block, x in contrasts.items()) ** 0.5
        if kind == "weekday":
            mean -= np.log(np.exp(found.means["weekdays"]).mean())
        ends = np.expm1(mean + Z_90 * sd * np.array([0, -1, 1])).tolist()
        rows.append(
            {
                "kind": kind,
                "name": name,
                **dict(zip(("effect", "low", "high"), ends, strict=True)),
                **more,
            }
        )

    for (name, step), contrast in zip(steps.items(), np.eye(len(steps)), strict=True):
        add("column", name, {"columns": contrast}, step=float(step))
    year = pd.date_range("2001-01-01", periods=365)  # it starts on a Monday
    if "weekdays" in found.means:
        for name, contrast in zip(year[:7].day_name(), np.eye(7) - 1 / 7, strict=True):
            add("weekday", name, {"weekdays": contrast})
    if "slow" in found.means:
        for name in year.month_name().unique():
            month = harmonics(year[year.month_name() == name]).mean(0)
            slow, quick = np.split(month, [SLOW_HARMONICS])
            add("month", name, {"slow": slow, "quick": quick})
    return rows
