"""A time column, however it is stored, as clock times in one zone."""

import datetime as dt
import re
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.date_text import NOT_A_TIME, parse_written
from pse_torch.reading.cells.numbers import plain_numbers
from pse_torch.reading.cells.text import as_text, decoded
from pse_torch.reading.cells.zones import parse_offsets
from pse_torch.reading.layout import Table
from pse_torch.reading.options import NUMBER_FORMATS, ReadOptions

_DAY = 86_400e6
_MICROSECONDS = dict(
    zip(NUMBER_FORMATS, (1e6, 1e3, 1.0, 1e-3, _DAY, _DAY, _DAY, 1e6, 1e3, _DAY), strict=True)
)
_EXCEL_1970 = 25_569
_JULIAN_1970 = 2_440_587.5
_1960_TO_1970 = 3653 * _DAY
_ZONE_IN_NAME = re.compile(
    r"(?:(?<![A-Za-z])(?:utc|gmt)|UTC|GMT|Utc|Gmt)(?![A-Za-z]) ?([-+]\d\d?(?::?\d\d)?)?"
)
# The range of a column's median in each spelling, tried in turn. All are about 1980 to 2100.
_NUMBER_RANGES = {
    "excel": (29_000, 73_000),
    "julian": (2_444_000, 2_488_000),
    "%Y%m%d": (1900e4, 2100e4),
    "%Y%m%d%H": (1990e6, 2100e6),
    "%Y%m%d%H%M": (1900e8, 2100e8),
    "%Y%m%d%H%M%S": (1900e10, 2100e10),
    "epoch_s": (3e8, 4.1e9),
    "epoch_ms": (3e11, 4.1e12),
    "epoch_us": (3e14, 4.1e15),
    "epoch_ns": (3e17, 4.1e18),
}
_EARLIEST, _LATEST = np.datetime64("0001-01-01", "us"), np.datetime64("10000-01-01", "us")


class Times(NamedTuple):
    values: np.ndarray  # datetime64[us] on the zone's clock; NaT where unreadable
    zone: str | dt.tzinfo | None  # None where neither the log nor the options name one


def read_times(cells: pd.Series, table: Table, options: ReadOptions) -> Times:
    """Times with a zone are converted; those without are taken to be on the chosen clock."""
    offset = _offset_in_header(cells, table) if options.timezone else None
    cells = decoded(cells)

    def zoneless(values: np.ndarray) -> np.ndarray:
        if offset is None:
            return _on_clock(values, None)
        # Dates with no time of day would all slip to the day before.
        has_clock = bool((values > values.astype("datetime64[D]")).any())
        table.choices.chose("data.timezone", has_clock)
        return (
            _on_clock(values - offset, options.timezone) if has_clock else _on_clock(values, None)
        )

    if cells.dtype.kind == "M" and not options.swapped_dates:
        stamps = pa.array(cells)
        own_zone = getattr(stamps.type, "tz", None)
        values = _to_numpy(stamps.cast(pa.timestamp("us", own_zone), safe=False))
        zone = options.timezone or (cells.dt.tz if own_zone else None)
        return Times(_on_clock(values, zone) if own_zone else zoneless(values), zone)

    values, in_utc = _parse(cells, table, options)
    if table.separator and _ends_short(cells):
        table.warnings.append(
            Notice(
                "file_cut_short",
                f"{table.locate(cells, len(cells) - 1)} is shorter than every date above it. "
                "Check that the file was not cut short.",
                brief="The log may have been cut short, and lack some visits.",
            )
        )
    if not np.any(in_utc):
        return Times(zoneless(values), options.timezone)
    if options.timezone is None and _has_offsets(cells):
        table.warnings.append(
            Notice(
                "times_in_utc",
                "The times carry offsets from UTC, and were converted to UTC. Set data.timezone, "
                "as in data.timezone=Europe/Paris, to have days end at local midnight.",
            )
        )
    zone = options.timezone or "UTC"
    others = values if np.all(in_utc) else zoneless(values)
    return Times(np.where(in_utc, _on_clock(values, zone), others), zone)


def with_clock(days: pd.Series, clocks: pd.Series) -> pd.Series | None:
    """Join a date column and a time-of-day column; None if they are not such a pair."""
    clock_text = as_text(clocks).str.strip().fillna("")
    is_clock = clock_text.str.match(r"\d\d?:\d\d")
    if is_clock.sum() <= (clock_text != "").sum() / 2:
        return None
    day_text = as_text(days).str.strip().str.replace(r"[T ]00:00:00$", "", regex=True)
    joined = (day_text + " " + clock_text).rename((days.name, clocks.name))
    return None if day_text.str.contains(":").any() else joined


def _offset_in_header(cells: pd.Series, table: Table) -> np.timedelta64 | None:
    """From UTC, as in `Created (UTC)`. Cells are labelled by their places in the header."""
    places = cells.name if isinstance(cells.name, tuple) else [cells.name]
    found = _ZONE_IN_NAME.search(" ".join(table.header[at] for at in places if at is not None))
    return parse_offsets(pd.Series([found[1] or ""]), None)[0] if found else None


def _ends_short(text: pd.Series) -> bool:
    """A file cut within its last date can still be read: 2024-01-2 for 2024-01-25."""
    lengths = text.iloc[-1000:].str.len().to_numpy()
    return bool(len(lengths) > 20 and 0 < lengths[-1] < lengths[:-1].min() == lengths.max())


def _has_offsets(cells: pd.Series) -> bool:
    sample = as_text(cells.iloc[:: len(cells) // 1000 + 1])
    return bool(sample.str.contains(r":\d\d.*(?:[-+](?:0?[1-9]|1\d)| [A-Z]{1,2}[SDE]T\b)").any())


def _parse(
    cells: pd.Series, table: Table, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray | bool]:
    """The times, and which of them are in UTC rather than on an unnamed clock."""
    pattern = options.time_format
    if pattern and pattern not in NUMBER_FORMATS:
        return _by_pattern(as_text(cells), pattern), "%z" in pattern.lower()
    if pattern is None and options.visit == "month":
        months = as_text(cells).str.replace(r"^((?:19|20)\d\d)(\d\d)$", r"\1-\2", regex=True)
        are_months = months.str.fullmatch(r"\d{4}-\d\d").any()
        table.choices.chose("data.time_format", are_months)
        cells = months if are_months else cells
    if types.is_integer_dtype(cells) or types.is_float_dtype(cells):
        return _from_numbers(cells.to_numpy(np.float64, na_value=np.nan), cells, table, pattern)

    text = as_text(cells)
    if pattern is None and not options.swapped_dates:
        for zone in (None, "UTC"):  # strict ISO 8601 is the usual case, and far the quickest
            try:
                kind = pa.timestamp("us", zone)
                pc.cast(pa.array(text.iloc[:100]), kind)  # failing on every row is slow
                return _to_numpy(pc.cast(pa.array(text), kind)), zone is not None
            except pa.ArrowInvalid:
                continue
    text = text.str.strip()
    numeric = text.str.fullmatch(r"-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?")
    if pattern or numeric.sum() > (text.str.len() > 0).sum() / 2:
        return _from_numbers(plain_numbers(text.str.replace(",", ".")), cells, table, pattern)
    return parse_written(text, table, options)


def _from_numbers(
    numbers: np.ndarray, cells: pd.Series, table: Table, spelling: str | None
) -> tuple[np.ndarray, bool]:
    known = np.isfinite(numbers)
    if not known.any():
        return np.full(len(numbers), NOT_A_TIME), False
    if spelling is None:
        middle = np.quantile(numbers[known], 0.5, method="higher")
        spelling = next((s for s, (low, top) in _NUMBER_RANGES.items() if low <= middle < top), "")
        if spelling == "%Y%m%d%H" and _are_seconds(numbers[known]):
            spelling = ""
        table.choices.chose("data.time_format", spelling)
        twin = {"epoch_s": "seconds_1960", "epoch_ms": "ms_1960"}.get(spelling)
        if twin and middle * _MICROSECONDS[twin] > time.time() * 1e6 + _DAY:
            table.warnings.append(
                Notice(
                    "future_times",
                    f"Counted from 1970, most times in {table.name} lie in the future. If they "
                    f"count from 1960, as in SAS and Stata, set data.time_format={twin}.",
                )
            )
    if not spelling:
        raise InputError(
            f"{table.locate(cells, int(np.argmax(known)))} is a number that is not clearly a date. "
            "Choose another column with data.time_column, or say what it is, as in "
            "data.time_format='%y%m%d'. For a count of days, give days_1960 if it is from SAS or "
            "Stata, and epoch_days if it starts in 1970, as in R: they are ten years apart. SAS "
            "times are seconds_1960. Dates need their year, and months such as 202401 need "
            "data.visit=month."
        )
    if spelling not in NUMBER_FORMATS:
        # Only the full count of digits will do: 2023112 is not 2 November.
        low = 10.0 ** len(str(int(_NUMBER_RANGES[spelling][0]))) / 10
        whole = np.where(known & (numbers >= low) & (numbers < 10 * low), numbers, 0)
        return _by_pattern(as_text(pd.Series(whole.astype(np.int64))), spelling), False

    with np.errstate(over="ignore"):
        if spelling == "excel":  # serials are stored a hair off the second that was typed
            micros = np.round((numbers - _EXCEL_1970) * 86_400) * 1e6
        elif spelling == "julian":  # SQLite keeps milliseconds
            micros = np.round((numbers - _JULIAN_1970) * 86_400e3) * 1e3
        else:
            micros = np.round(numbers * _MICROSECONDS[spelling])
            micros -= _1960_TO_1970 * spelling.endswith("1960")
    known &= np.abs(micros) < 2.0**62
    values = np.where(known, micros, 0).astype(np.int64).view("datetime64[us]")
    in_utc = spelling.startswith("epoch") and spelling != "epoch_days"
    if spelling == "julian":  # UTC, but for bare dates, which are whole or half days
        in_utc = bool((numbers[known] % 0.5).any())
        table.choices.chose("data.timezone", in_utc)
    return np.where(known, values, NOT_A_TIME), in_utc


def _are_seconds(numbers: np.ndarray) -> bool:
    """SAS times of 2023 to 2026 have the digits of a date and hour, but few are valid as such."""
    sample = as_text(pd.Series(numbers[:: len(numbers) // 1000 + 1]))
    return bool(np.isnat(_by_pattern(sample, "%Y%m%d%H")).mean() > 0.5)


def _by_pattern(text: pd.Series, pattern: str) -> np.ndarray:
    codes, distinct = pd.factorize(text.str.strip().fillna(""))
    parsed = pd.to_datetime(distinct, format=pattern, errors="coerce", utc=True)
    return parsed.tz_localize(None).as_unit("us").to_numpy()[codes]


def _to_numpy(stamps: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return stamps.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)


def _on_clock(values: np.ndarray, zone: str | dt.tzinfo | None) -> np.ndarray:
    """Move UTC times to `zone`. Times outside the calendar's years become unreadable."""
    if (outside := (values < _EARLIEST) | (values >= _LATEST)).any():
        values = np.where(outside, NOT_A_TIME, values)
    if zone in (None, "UTC"):
        return values
    margin = np.timedelta64(2, "D")  # zone rules overflow at the calendar's very ends
    values = np.where(np.isnat(values), values, values.clip(_EARLIEST + margin, _LATEST - margin))
    return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
