"""The days that a cell names: one day, a range, a week, a month, a quarter or a year."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.cells.dates import read_times
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.layout import Table
from pse_torch.reading.options import ReadOptions

NO_DAY = np.datetime64("NaT", "D")
BUSINESS_DAYS = 4  # a month's first or last working day is within this many of its edge

_RANGE = (
    r"^(.*\d{4}.*?|.*\d\W\d+\W\d+)"
    r"(?:\s+(?:-|to|until|bis|au)\s+|\s*(?:[\u2013\u2014~]|\.\.)\s*)(.+)$"
)
_ISO_RANGE = r"^(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)$"
_MIDNIGHT = r"[T ]00:00(?::00(?:\.0+)?)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?$"
_WORD = r"[^\d\s\-/.,']{3,}\.?"
_MONTH = (
    rf"\d{{4}}[-/. 年]+\d\d?月?|\d\d?[-/. ]\d{{4}}|{_WORD}[-/, ]+\d{{4}}|\d{{4}}[-/ ]+{_WORD}"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])"
)
_PART = r"(?P<unit>[QTHS])(?:tr|uarter)? ?0?(?P<part>[1-4])"
_YEAR = r"(?P<fiscal>FY ?)?(?P<year>\d{4}|(?<=FY)\d\d|(?<=FY )\d\d)(?:[-/](?P<next>\d\d|\d{4}))?"
_MONTHS_IN = {"Q": 3, "T": 3, "H": 6, "S": 6}


class Spans(NamedTuple):
    starts: np.ndarray  # NaT where a cell cannot be read
    stops: np.ndarray  # the day after the last; NaT where a cell names only a day


def read_spans(
    cells: pd.Series, table: Table, options: ReadOptions, fiscal_start: int | None
) -> Spans:
    """``fiscal_start`` is the month in which a fiscal year begins."""
    if cells.dtype.kind == "M":
        is_midnight = (cells.dropna() == cells.dropna().dt.normalize()).all()
        days = _days(cells.dt.tz_localize(None) if is_midnight else cells, table, options)
        return Spans(days, np.full(len(cells), NO_DAY))
    text = cells.astype("str") if isinstance(cells.dtype, pd.PeriodDtype) else as_text(cells)
    distinct = (text := text.fillna("").str.strip()).drop_duplicates()
    plain = distinct.reset_index(drop=True).astype(object)
    ranges = plain.str.extract(_RANGE).combine_first(plain.str.extract(_ISO_RANGE))
    is_range = ranges[1].notna().to_numpy()
    # Both ends are read together, since either may show whether the day comes first.
    firsts, lasts = (x.set_axis(distinct.index) for x in (ranges[0].fillna(plain), ranges[1]))
    both = pd.concat([firsts, lasts[is_range]]).astype("str").rename(cells.name)
    starts, stops = _periods(both, table, options, fiscal_start)
    ends = np.where(np.isnat(stops), starts + 1, stops)[len(distinct) :]
    starts, stops = starts[: len(distinct)], stops[: len(distinct)]
    stops[is_range] = ends
    starts[is_range & np.isnat(stops)] = NO_DAY
    rows = pd.Index(distinct).get_indexer(text)
    return Spans(starts[rows], stops[rows])


def _periods(text: pd.Series, table: Table, options: ReadOptions, fiscal: int | None) -> Spans:
    starts, stops = _years_and_quarters(text, table, fiscal)
    for pattern, replacement in (
        (_MIDNIGHT, ""),  # midnight on any clock means that day
        (r"^(\d{4})[- ]?M(\d\d?)$", r"\1-\2"),
        (rf"^({_WORD})[- ']+([0-6]\d)$", r"\1 20\2"),  # Excel's Jan-24
        (rf"^({_WORD})[- ']+([7-9]\d)$", r"\1 19\2"),
    ):
        text = text.str.replace(pattern, replacement, regex=True)
    is_left = np.isnat(starts) & (text != "").to_numpy()
    is_week = is_left & text.str.contains(r"(?i)\d\W?W\d").to_numpy()
    is_month = is_left & ~is_week & text.str.fullmatch(_MONTH).to_numpy()
    is_day = is_left & ~is_week & ~is_month
    for rows, unit in ((is_week, "week"), (is_month, "month"), (is_day, "day")):
        if rows.any():
            starts[rows] = _days(text[rows], table, replace(options, visit=unit))
    stops[is_week] = starts[is_week] + 7
    stops[is_month] = starts[is_month].astype("datetime64[M]") + 1
    return Spans(starts, stops)


def _days(cells: pd.Series, table: Table, options: ReadOptions) -> np.ndarray:
    """The log's order of day and month holds, unless these dates contradict it."""
    quiet = replace(table, separator=None)  # a short last date is no sign of damage here
    days = read_times(cells, quiet, options).values
    if options.dayfirst is not None and np.isnat(days).any():
        days = read_times(cells, quiet, replace(options, dayfirst=None)).values
    return days.astype("datetime64[D]")


def _years_and_quarters(text: pd.Series, table: Table, fiscal_start: int | None) -> Spans:
    plain = text.reset_index(drop=True).astype(object).str.upper()
    found = plain.str.extract(rf"(?i)^{_YEAR}(?:\W*{_PART})?$")
    found = found.combine_first(plain.str.extract(rf"(?i)^{_PART}\W*{_YEAR}$"))
    year, second, part = (pd.to_numeric(found[name]) for name in ("year", "next", "part"))
    year = year.mask(year < 100, year + 2000)
    # 2011-12 is a month, unless the other cells name two years too.
    has_two = second.notna()
    are_years = has_two.sum() > 1 and ((year + 1 - second)[has_two] % 100 == 0).all()
    is_fiscal = found["fiscal"].notna() | (has_two & (are_years | part.notna()))
    year = year.mask(has_two & ~is_fiscal)
    if is_fiscal.any() and fiscal_start is None:
        raise InputError(
            f"{table.locate(text, int(is_fiscal.argmax()))} names a fiscal year. Give the month in "
            "which it starts, as in fiscal_start=4."
        )
    opening = (fiscal_start or 1) - 1
    shift = is_fiscal * (opening - 12 * (~has_two & (opening > 0)))  # FY2024 ends in 2024
    length = found["unit"].map(_MONTHS_IN).astype(float).fillna(12)
    first = 12 * (year - 1970) + shift + length * (part.fillna(1) - 1)
    starts, stops = (
        np.where(year.notna(), months.fillna(0).to_numpy(int).astype("datetime64[M]"), NO_DAY)
        for months in (first, first + length)
    )
    return Spans(starts, stops)


def are_even(dates: np.ndarray) -> bool:
    """Whether these sorted, distinct dates are those of periods, a few perhaps skipped."""
    steps = np.diff(dates).astype(int)
    return len(dates) > 2 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.12) >= 0.8)


def whole_months(dates: np.ndarray, length: int, by_end: bool | None) -> Spans | None:
    """The periods of ``length`` months that the dates open or close, if they all do."""
    months = dates.astype("datetime64[M]")
    if (dates - months < np.timedelta64(BUSINESS_DAYS, "D")).all():
        first = months + 1 - length if by_end else months
    elif by_end is not False and (months + 1 - dates <= np.timedelta64(BUSINESS_DAYS, "D")).all():
        first = months + 1 - length
    else:
        return None
    return Spans(first.astype(dates.dtype), (first + length).astype(dates.dtype))


def intervals(dates: np.ndarray, by_end: bool | None = None) -> Spans:
    """The period of each sorted, distinct date. It runs to the next, unless one was skipped."""
    steps = np.diff(dates).astype(int)
    step = np.median(steps)
    length = int(np.diff(dates.astype("datetime64[M]")).astype(int).min())
    if step >= 28 and length and (months := whole_months(dates, length, by_end)):
        return months
    lengths = np.where(steps < 1.75 * step, steps, round(step))
    if by_end:
        return Spans(dates + 1 - np.append(round(step), lengths), dates + 1)
    return Spans(dates, dates + np.append(lengths, round(step)))


def each_day(spans: Spans) -> tuple[np.ndarray, np.ndarray]:
    """For every day of every span, the span's place and the day."""
    lengths = (spans.stops - spans.starts).astype(int)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, spans.starts[rows] + np.arange(len(rows)) - (lengths.cumsum() - lengths)[rows]
