"""How busy each day is. The timing model runs on a clock that goes faster on busy days."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.data.daily import slots_of
from pse_torch.data.dataset import Timeline
from pse_torch.reading.calendar_file import LEVEL, CalendarTable
from pse_torch.reading.dated_columns import CLOSED
from pse_torch.timing.cycles import CYCLES

HARMONICS = 26  # of the year: enough for one week to differ from the next
SLOWEST = 0.01  # a gap is never shortened past this part of itself
SHUT = 1e-9  # of the index, on a user's own closed day: at 0, rounding leaves visits below 0
REACH = 0.5  # of the range that a column was seen in: how far past it a plan is believed
ONCE_SD = 0.5  # of the season's effect, at a time of year that was seen once; a judgement
UNTRIED_SD = 0.2  # of the log of the index, for a plan far past that; a judgement


def harmonics(days: pd.DatetimeIndex) -> np.ndarray:
    """``[days, 2 * HARMONICS]``, the slowest first."""
    years = (days - pd.Timestamp("2000-01-01")).days.to_numpy() / 365.25
    angles = 2 * np.pi * years[:, None] * np.arange(1, HARMONICS + 1)
    return np.stack([np.cos(angles), np.sin(angles)], 2).reshape(len(days), -1)


def day_of_year(days: pd.DatetimeIndex) -> pd.Index:
    """As 12-25. A leap day goes with the day before it."""
    return days.strftime("%m-%d").str.replace("02-29", "02-28")


class Column(NamedTuple):
    """One of the user's own columns."""

    usual: float  # what a day or user with no value has
    slope: float = 0.0  # of the log of the index
    slope_sd: float = 0.0
    least: float | None = None  # of the values that the slope was learned from
    most: float | None = None

    def held(self, values: np.ndarray) -> np.ndarray:
        """These values, kept near those that were seen."""
        if self.least is None or self.most is None:
            return values
        margin = REACH * (self.most - self.least)
        return np.clip(values, self.least - margin, self.most + margin)


class Cells(NamedTuple):
    """The days on which some users have values of their own."""

    users: np.ndarray  # places among the ids
    days: np.ndarray  # places among the days
    values: np.ndarray  # [cells, columns], less what everyone has
    closed: np.ndarray


@dataclass(frozen=True)
class Calendar:
    """Effects are logs. With none, every day has an index of 1."""

    weekdays: list[float] = field(default_factory=list)  # from Monday
    season: list[float] = field(default_factory=list)  # of the `harmonics`
    columns: dict[str, Column] = field(default_factory=dict)
    offset: float = 0.0  # makes the fitted days' mean index 1
    finds_closed: bool = False  # in any log that it is used on
    closed: list[str] = field(default_factory=list)  # dates
    given: dict[str, dict[str, float]] = field(default_factory=dict)  # each column, by date
    week_sd: float = 0.0  # of what moves everyone in one week, unexplained
    trend_sd: float = 0.0  # of the lasting kind, in a day
    own: pd.DataFrame | None = field(default=None, compare=False)  # never saved: it names users
    season_option: str | bool | None = None  # as it was fitted; None in format 3
    season_sds: list[float] = field(default_factory=list)
    season_dates: list[str] = field(default_factory=list)  # the first and last that it rests on
    cycles: dict[str, list[float]] = field(default_factory=dict)  # any of `CYCLES` but the week
    last_day: str | None = None  # of the log; the next two hold after it
    closed_weekdays: list[int] = field(default_factory=list)
    closed_yearly: list[str] = field(default_factory=list)  # as 12-25
    kinds: dict[str, str] = field(default_factory=dict)  # of the given columns; none in format 3
    # Chosen users differ from the rest, and from their own past, so only format 3 took their rows
    # for an effect. Their closed days always count.
    own_effects: bool = True

    def with_table(self, table: CalendarTable, today: str = "") -> "Calendar":
        """With this file's values, in place of any that it had on the file's dates.

        The file also replaces any later plan. ``today`` is the log's last day.
        """
        dated = table.shared.set_axis(table.shared.index.strftime("%Y-%m-%d"))
        given = dict(self.given)
        for name, column in dated.items():
            earlier = given.get(name, {})
            if len(dated):
                first, last = dated.index[[0, -1]]
                earlier = {d: x for d, x in earlier.items() if d < first or last < d <= today}
            given[name] = dict(sorted((earlier | column.dropna().to_dict()).items()))
        own = table.own if len(table.own) else self.own
        if self.own is not None and len(table.own):
            is_before = self.own.index.get_level_values(1) < table.own.index.unique(1).min()
            own = pd.concat([self.own[is_before], table.own])
        is_format_3 = self.given and not self.kinds
        kinds = {} if is_format_3 else self.kinds | table.kinds
        return replace(self, given=given, own=own, kinds=kinds)

    def values(self, days: pd.DatetimeIndex, name: str) -> np.ndarray:
        """A column's values for everyone; missing where it has none. A level keeps its last."""
        if not self.given.get(name):
            return np.full(len(days), np.nan)
        given, dates = pd.Series(self.given[name], dtype=float), days.strftime("%Y-%m-%d")
        method = "ffill" if self.kinds.get(name) == LEVEL else None
        return given.reindex(dates, method=method).to_numpy()

    def heeds_own(self, name: str) -> bool:
        """Whether users' own rows of this column count."""
        return self.own_effects or name == CLOSED

    @property
    def unheeded(self) -> list[str]:
        """The columns with rows for chosen users that do not count."""
        own = pd.DataFrame() if self.own is None else self.own
        return [name for name in own if not self.heeds_own(name) and own[name].notna().any()]

    def all_values(self, days: pd.DatetimeIndex, name: str) -> np.ndarray:
        """Every value that a column has on these days, and any of users' own that count."""
        values = self.values(days, name)
        if self.own is not None and name in self.own and self.heeds_own(name):
            values = np.append(values, self.own[name][self.own.index.isin(days, level=1)])
        return values[~np.isnan(values)]

    def design(self, days: pd.DatetimeIndex) -> np.ndarray:
        """``[days, columns]``: each value less the usual one."""
        found = [x.held(self.values(days, name)) - x.usual for name, x in self.columns.items()]
        return np.nan_to_num(np.reshape(found, (-1, len(days))).T)

    def is_open(self, days: pd.DatetimeIndex) -> np.ndarray:
        is_closed = days.isin(pd.DatetimeIndex(self.closed)) | (self.values(days, CLOSED) > 0)
        if self.closed_weekdays or self.closed_yearly:
            recurs = days.day_of_week.isin(self.closed_weekdays)
            recurs |= day_of_year(days).isin(self.closed_yearly)
            is_closed |= recurs & (days > self.last_day)
        return ~is_closed

    def index(self, days: pd.DatetimeIndex, weekdays: bool = True) -> np.ndarray:
        """Each day's visits, over those of a usual day. ``weekdays`` stands for all the cycles."""
        logs = self.design(days) @ self.slopes + self.offset
        if self.season:
            logs += harmonics(days) @ self.season
        if self.weekdays and weekdays:
            logs += np.take(self.weekdays, days.day_of_week)
        logs = logs.clip(max=5)
        if weekdays:
            for name, effects in self.cycles.items():
                logs += np.take(effects, CYCLES[name].places(days, np.array(effects)))
        return np.exp(logs) * self.is_open(days)

    def log_errors(
        self, days: pd.DatetimeIndex, paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        """``[days, paths]``: draws of the error in the log of the `index`, from unsure effects."""
        # Each column is what one standard error of one effect does to each day.
        shifts = [self.design(days) * [column.slope_sd for column in self.columns.values()]]
        for name, column in self.columns.items():
            plans = self.values(days, name)
            excess = np.nan_to_num(plans - column.held(plans))
            untried = excess * np.hypot(column.slope, column.slope_sd)
            shifts.append(untried.clip(-UNTRIED_SD, UNTRIED_SD)[:, None])
        if self.season_sds:
            shifts.append(harmonics(days) * self.season_sds)
        if self.season_dates:
            passes = day_of_year(pd.date_range(*self.season_dates)).value_counts()
            is_once = passes.reindex(day_of_year(days), fill_value=0).to_numpy() < 2
            shifts.append((ONCE_SD * is_once * (harmonics(days) @ self.season))[:, None])
        by_effect = np.hstack(shifts)
        return by_effect @ rng.standard_normal((by_effect.shape[1], paths))

    @property
    def slopes(self) -> np.ndarray:
        return np.array([column.slope for column in self.columns.values()])

    def cells(self, ids: pd.Index, days: pd.DatetimeIndex) -> Cells:
        """Those of these users and days, in order."""
        if self.own is None:
            none = np.zeros(0, int)
            return Cells(none, none, np.zeros((0, len(self.columns))), np.zeros(0, bool))
        users, places = (
            x.get_indexer(self.own.index.get_level_values(n)) for n, x in enumerate((ids, days))
        )
        values = self.own.reindex(columns=list(self.columns)).to_numpy(float, copy=True)
        for at, column in enumerate(self.columns.values()):
            values[:, at] = column.held(values[:, at]) - column.usual
        values = np.nan_to_num(values - self.design(days)[places])
        values *= [self.heeds_own(name) for name in self.columns]
        closed = self.own.reindex(columns=[CLOSED]).to_numpy(float)[:, 0] > 0
        kept = np.flatnonzero((users >= 0) & (places >= 0) & (values.any(1) | closed))
        kept = kept[np.lexsort((places[kept], users[kept]))]
        return Cells(users[kept], places[kept], values[kept], closed[kept])

    def lifts(self, cells: Cells) -> np.ndarray:
        """What each cell adds to its day's index, as a part of it."""
        return np.where(cells.closed, SHUT - 1, np.expm1(cells.values @ self.slopes))

    def clock(self, timeline: Timeline, period: float) -> Timeline:
        """A `Timeline.clock`. Cycles are left out: they even out within a gap or two."""
        days = pd.date_range(
            pd.Timestamp(timeline.origin).normalize(), periods=int((timeline.end + 2) * period)
        )
        slots, index = slots_of(days, period), self.index(days, weekdays=False)
        cells = self.cells(timeline.ids, days)
        if (index == 1).all() and not len(cells.users):
            return timeline
        lengths, stride = np.bincount(slots), slots[-1] + 2
        elapsed = np.append(0, (np.bincount(slots, index) / lengths).cumsum())
        # Users' own days lie end to end on one axis, so that one interpolation serves them all.
        keys, merged = np.unique(cells.users * stride + slots[cells.days], return_inverse=True)
        extra = (index / lengths[slots])[cells.days] * self.lifts(cells)
        own = np.append(0, np.bincount(merged, extra).cumsum())
        knots = np.append(-1, np.c_[keys, keys + 1]), own.repeat(2)[:-1]

        def reading(users: np.ndarray, at: np.ndarray) -> np.ndarray:
            return np.interp(at, np.arange(stride), elapsed) + np.interp(
                users * stride + at, *knots
            )

        starts, is_last = timeline.positions, np.append(np.diff(timeline.owner) > 0, True)
        stops = np.where(is_last, timeline.end + timeline.opening, np.roll(starts, -1))
        waits = reading(timeline.owner, stops) - reading(timeline.owner, starts)
        waits = np.maximum(waits, SLOWEST * (stops - starts))
        if timeline.dates_only:
            waits = np.maximum(waits.round(), ~is_last)
        ahead = waits[::-1].cumsum()[::-1]
        ahead -= np.append(ahead, 0)[timeline.offsets[1:]][timeline.owner]
        return replace(timeline, time=ahead.max() - ahead, end=float(ahead.max()))

    def to_dict(self) -> dict[str, Any]:
        """Plain values only."""
        columns = {name: list(column) for name, column in self.columns.items()}
        return {**vars(self), "columns": columns, "own": None}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Calendar":
        """The inverse of `to_dict`."""
        return replace(cls(**saved), columns={k: Column(*x) for k, x in saved["columns"].items()})
