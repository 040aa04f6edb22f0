"""A small file of dates and numbers, as statistics offices and search trends give them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns, names
from pse_torch.reading.cells.dates import read_times
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.formats.tables import open_table, read_rows
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions, Source

DATE_NAMES = (
    *("date", "day", "week", "month", "quarter", "period", "observation_date", "time_period"),
    *names.TIME_NAMES,
)


def open_dated(source: Source | pd.Series, what: str) -> tuple[Table, pd.DataFrame, np.ndarray]:
    """The table, the cells beside its dates, and each row's day. Else the first column is dates."""
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex):
        is_dated = source.index.dtype.kind not in "iu" and not columns.has_any(source, DATE_NAMES)
        source = source.rename_axis("date") if is_dated else source

    def is_header(row: Sequence[str]) -> bool:
        return columns.has_any(row, DATE_NAMES)

    table = open_table(source, ReadOptions(), is_header, what)
    position = columns.first(table, DATE_NAMES) or 0
    if re.match(r"\d{4}\b|\d\d?[-/.]\d", table.header[position]):
        raise InputError(f"The {what} ({table.name}) has no header. Add a first row: date,value.")
    cells = read_rows(table, range(len(table.header))).cells
    days = _days(dates := cells.pop(position), table)
    if np.isnat(days).any():
        raise InputError(
            f"{table.locate(dates, int(np.argmax(np.isnat(days))))} is not a date, in the {what}. "
            "Write dates as 2024-01-31, 2024-01 or 2024-Q1."
        )
    return table, cells, days


def _days(cells: pd.Series, table: Table) -> np.ndarray:
    if cells.dtype.kind != "M":
        cells = cells.astype("str") if isinstance(cells.dtype, pd.PeriodDtype) else as_text(cells)
        cells = cells.str.strip().str.replace(r"^(\d{4}-\d\d-\d\d)(?:/| - ).*", r"\1", regex=True)
        cells = cells.str.replace(r"^(\d{4})-?M(\d\d)$", r"\1-\2", regex=True)
        cells = cells.str.replace(r"^(\d{4})$", r"\1-01", regex=True)
        for quarter in range(1, 5):
            pattern = rf"(?i)^(?:(\d{{4}})\W?Q{quarter}|Q{quarter}\W?(\d{{4}}))$"
            cells = cells.str.replace(pattern, rf"\1\2-{3 * quarter - 2:02}", regex=True)
    unit = "week" if cells.astype("str").str.contains(r"(?i)\d\W?W\d").any() else "month"
    return read_times(cells, table, ReadOptions(visit=unit)).values.astype("datetime64[D]")


def read_index(source: Source | pd.Series) -> tuple[pd.DataFrame, list[Notice]]:
    """A market index by day: its ``demand``, and the ``interval`` of ``days`` that gave it."""
    table, cells, days = open_dated(source, "market index")
    values, order = _only_numbers(cells, table), np.argsort(days, kind="stable")
    if len(repeated := np.flatnonzero(pd.Index(days).duplicated())):
        raise InputError(
            f"The market index ({table.name}) has {days[repeated[0]]} twice. Keep one row a date."
        )
    if (values < 0).any() or (values > 0).sum() < 2:
        raise InputError(
            f"The market index ({table.name}) needs two or more numbers above 0, and none below. "
            "Give the level of demand, not its change."
        )
    starts, lengths = intervals(days[order])
    interval = np.repeat(np.arange(len(starts)), lengths)
    into = np.arange(len(interval)) - (lengths.cumsum() - lengths)[interval]
    daily = pd.DataFrame(
        {
            "demand": (values[order] / lengths)[interval],
            "interval": interval,
            "days": lengths[interval],
        },
        index=pd.DatetimeIndex(starts[interval] + into),
    )
    if empty := int(np.isnan(values).sum()):
        table.warnings.append(
            Notice("index_gaps", f"The market index has no number for {counted(empty, 'date')}.")
        )
    return daily.dropna(), table.warnings


def _only_numbers(cells: pd.DataFrame, table: Table) -> np.ndarray:
    # Search trends write "<1" for a small value, and FRED a point for a missing one.
    tidied = (cells[at].replace({"<1": "0.5", ".": ""}) for at in cells)
    read = {x.name: read_numbers(x, table, None) for x in tidied if x.dtype.kind != "b"}
    found = [at for at, (values, _) in read.items() if np.isfinite(values).any()]
    found = [at for at in found if table.header[at] and len(np.unique(read[at][0])) > 1] or found
    if len(found) != 1:
        raise InputError(
            f"The market index ({table.name}) needs one column of numbers beside its dates, and "
            f"has {len(found)}. {columns.listing(table)}"
        )
    values, unreadable = read[found[0]]
    if (bad := unreadable | np.isinf(values)).any():
        raise InputError(
            f"{table.locate(cells[found[0]], int(np.argmax(bad)))} is not a number, in the market "
            "index. Correct or empty it."
        )
    return values


def intervals(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each number's first day and length. It runs to the next date, unless one was skipped."""
    step, months = np.median(np.diff(dates).astype(int)), dates.astype("datetime64[M]")
    starts, ends = dates, dates + round(step)
    if step >= 28 and ((dates == months).all() or (dates + 1 == months + 1).all()):
        span = np.diff(months).min()
        first = months if (dates == months).all() else months + 1 - span
        starts, ends = first.astype(dates.dtype), (first + span).astype(dates.dtype)
    else:
        ends[:-1] = np.where(np.diff(dates).astype(int) < 1.75 * step, dates[1:], ends[:-1])
    return starts, (ends - starts).astype(int)
