"""One reader of dated tables, for the calendar and the market index."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.date_spans import Spans, read_spans, whole_months
from pse_torch.reading.dated_layouts import (
    DATE_NAMES,
    ENDS,
    STARTS,
    Layout,
    find_dates,
    is_header,
    words_of,
)
from pse_torch.reading.formats.tables import open_table, read_rows
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.reading.record import ReadRecord

EARLIEST, LATEST = np.datetime64("1900-01-02"), np.datetime64("2200-01-01")
OPEN_END = 3660  # days past the table's last start, for a row that ends on 9999-12-31
FAR = 8  # times: a slipped decimal mark makes 10

# Sentences of the log's reader that name options which do not reach these tables.
_LOG_ONLY = re.compile(
    r"(?:, or set data\.separator)|(?<=\. )(?:(?!\. ).)*"
    r"data\.(?:time_column|time_format|visit|columns|sheet|swapped_dates).*"
)


@dataclass(frozen=True)
class DatedOptions:
    reading: ReadOptions = field(default_factory=ReadOptions)  # the log's, where they fit
    dates: str | None = None  # whether a date is its period's start or end
    fiscal_start: int | None = None

    @classmethod
    def beside(cls, log: ReadRecord, dates: str | None, fiscal_start: int | None) -> "DatedOptions":
        try:
            reading = ReadOptions(timezone=log.timezone, **log.spelling)
        except InputError:  # a DataFrame's zone may have no name
            reading = ReadOptions(**log.spelling)
        return cls(reading, dates, fiscal_start)


class Dated(NamedTuple):
    table: Table
    cells: pd.DataFrame  # those beside the dates, labelled by their places in the header
    spans: Spans
    by_end: bool | None  # whether a lone date closes its period; None where nothing says
    titles: str  # the header, and any text above the rows


def open_dated(source: Source | pd.Series, what: str, options: DatedOptions) -> Dated:
    """``what`` names the table in messages."""
    with _own_advice(what):
        table, titles = _open(source, what, options.reading.encoding)
        layout = find_dates(table, read_rows(table, range(len(table.header))).cells)
        label = table.header[int(str(layout.firsts.name))]
        if table.row_word != "value" and re.match(r"\d{4}\b|\d\d?[-/.]\d|\w{3}-\d\d$", label):
            raise InputError(
                f"The {what} ({table.name}) has no header. Add a first row: date,value."
            )
        layout, notes = _without_notes(layout)
        spans = _spans(layout, table, what, options)
    words, by_end = words_of(label), None
    if options.dates or words & (STARTS | ENDS):
        by_end = options.dates == "end" if options.dates else bool(words & ENDS)
    spans = _as_named(spans, words, by_end)
    is_real = (spans.starts >= EARLIEST) & (spans.starts < LATEST)
    is_real |= (spans.starts < EARLIEST) & (spans.stops > np.datetime64("1970"))
    if not is_real.any():
        raise InputError(f"The {what} ({table.name}) has no date from 1900 to 2199.")
    if not is_real.all():
        text = (
            f"Left out {counted(int((~is_real).sum()), 'row')} of the {what} dated before 1900 or "
            f"after 2199, such as {table.locate(layout.firsts, int(is_real.argmin()))}."
        )
        table.warnings.append(Notice("impossible_dates", text))
    starts, stops = spans.starts[is_real].clip(EARLIEST), spans.stops[is_real]
    stops = np.where(stops > LATEST, max(starts.max(), np.datetime64("today")) + OPEN_END, stops)
    return Dated(table, layout.cells[is_real], Spans(starts, stops), by_end, f"{titles}\n{notes}")


@contextmanager
def _own_advice(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if (text := _LOG_ONLY.sub("", str(error))) == str(error):
            raise
        raise InputError(
            f"{text.strip()} Save the {what} as one table with a header, and dates as 2024-01-31."
        ) from None


def _open(source: Source | pd.Series, what: str, encoding: str | None) -> tuple[Table, str]:
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex):
        is_dated = source.index.dtype.kind not in "iu" and not columns.has_any(source, DATE_NAMES)
        source = source.rename_axis("date") if is_dated and not source.index.name else source
    seen: list[str] = []

    def noting(row: Sequence[str]) -> bool:
        seen.append(" ".join(row))
        return is_header(row)

    try:
        table = open_table(source, ReadOptions(), noting, what)
        is_guessed = any("data.encoding" in notice for notice in table.warnings)
    except InputError:
        if not (is_guessed := encoding is not None):
            raise
    if is_guessed and encoding:
        table = open_table(source, ReadOptions(encoding=encoding), noting, what)
    return table, "\n".join([*table.header, *seen])


def _without_notes(layout: Layout) -> tuple[Layout, str]:
    """Statistical offices put rows such as `Unit,tonnes` between the header and the numbers."""
    if layout.firsts.dtype.kind != "O" or layout.lasts is not None:
        return layout, ""
    labels = as_text(layout.firsts).fillna("")
    count = int(labels.str.contains(r"\d").to_numpy().argmax())
    notes = layout.cells.iloc[:count].astype("str").fillna("").to_numpy().ravel()
    if (labels.iloc[:count] == "").any() or any(re.fullmatch(r"[-\d.,]{1,8}", x) for x in notes):
        return layout, ""  # a row of data with a bad date
    return Layout(layout.cells.iloc[count:], layout.firsts.iloc[count:]), "\n".join(notes)


def _spans(layout: Layout, table: Table, what: str, options: DatedOptions) -> Spans:
    cells, count = layout.firsts, len(layout.firsts)
    is_filled = np.ones(count, bool)
    if layout.lasts is not None:  # read together, since either may show whether the day is first
        cells = pd.concat([cells, layout.lasts]).rename(cells.name)
        is_filled = np.append(is_filled, as_text(layout.lasts).fillna("").str.strip() != "")
    starts, stops = read_spans(cells, table, options.reading, options.fiscal_start)
    if (unread := np.isnat(starts) & is_filled).any():
        raise InputError(
            f"{table.locate(cells, int(unread.argmax()))} is not a date, in the {what}. "
            "Write dates as 2024-01-31, 2024-01 or 2024-Q1."
        )
    if layout.lasts is not None:
        ends = np.where(np.isnat(stops), starts + 1, stops)[count:]
        starts, stops = starts[:count], np.where(np.isnat(ends), stops[:count], ends)
    if (backward := stops <= starts).any():
        raise InputError(
            f"{table.locate(cells, int(backward.argmax()))} starts a row of the {what} that ends "
            "before it starts. Correct its dates."
        )
    return Spans(starts, stops)


def _as_named(spans: Spans, words: set[str], by_end: bool | None) -> Spans:
    """Under a header such as `week` or `month`, a date stands for all of one."""
    dates = spans.starts
    if not np.isnat(spans.stops).all():
        return spans
    if "week" in words and not ((dates - dates[0]).astype(int) % 7).any():
        return Spans(dates - 6, dates + 1) if by_end else Spans(dates, dates + 7)
    length = 1 if "month" in words else 3 if "quarter" in words else 0
    return (whole_months(dates, length, by_end) if length else None) or spans


def numbers_in(cells: pd.Series, table: Table, decimal: str | None) -> tuple[np.ndarray, ...]:
    """As `read_numbers`. The log's decimal mark holds, unless these cells contradict it."""
    if cells.dtype.kind == "O":
        # Search trends write <1 for a small value. Offices have signs for a missing one.
        cells = cells.replace({"<1": "0.5"} | dict.fromkeys([".", "..", "...", ":"], ""))
    values, unreadable = read_numbers(cells, table, decimal)
    if decimal and unreadable.any():
        values, unreadable = read_numbers(cells, table, None)
    return np.where(np.isinf(values), np.nan, values), unreadable | np.isinf(values)


def far_values(values: np.ndarray, starts: np.ndarray, subject: str) -> list[Notice]:
    """Of values that a gap sets apart, if that gap is wider than the rest's whole range."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    if len(sizes) < 4:
        return []
    cut = int((gaps := sizes[1:] / sizes[:-1]).argmax()) + 1
    are_high = cut >= len(sizes) / 2
    rest = sizes[:cut] if are_high else sizes[cut:]
    if gaps[cut - 1] < max(FAR, rest[-1] / rest[0]):
        return []
    is_far = (np.abs(values) > rest[-1]) | ((np.abs(values) < rest[0]) & (values != 0))
    at = int(is_far.argmax())
    finding = (
        f"{subject} has {counted(int(is_far.sum()), 'value')} far from its others, such as "
        f"{values[at]:,g} on {starts[at]}. The others run from {rest[0]:,g} to {rest[-1]:,g}."
    )
    advice = "It was used as written. Check its unit, and its marks for decimals and thousands."
    return [Notice.for_director("far_value", finding, advice)]
