"""Dates written in other ways than strict ISO 8601.

A log has millions of distinct times but few distinct days, clock readings and zones. So each
value is cut into those parts, and pandas parses the distinct values of each.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pse_torch.errors import InputError
from pse_torch.reading.layout import Table

NOT_A_TIME = np.datetime64("NaT", "us")

_CHUNK_ROWS = 500_000
_PARTS = (
    r"(?is)^(?P<day>[^:]*?)(?:[T\s,_]+(?:at )?"
    r"(?P<clock>\d\d?:\d\d(?::\d\d)?|\d\d\.\d\d\.\d\d|\d{6})(?:[.,](?P<fraction>\d{1,6})\d*)?"
    r"[\s\pZ]*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>[a-z+-].*?)??(?P<year> \d{4})?)?$"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_CLEAR_DAYS = (
    *("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d", "%Y %B %d"),
    *("%d %b %y", "%d %B %y", "%b %d %y", "%B %d %y", "%d%b%Y", "%d%b%y"),
)
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H.%M.%S", "%H%M%S")


def parse_written(
    text: pd.Series, table: Table, dayfirst: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """The times (NaT where unreadable), and a mask of those that named a zone, now in UTC."""
    parts = _split(text)

    def distinct(part: str) -> tuple[np.ndarray, pd.Series]:
        column = parts[part].cat
        return column.codes.to_numpy(), pd.Series(column.categories, dtype="str")

    codes, days = distinct("day")
    values = _parse_days(days, codes, text, table, dayfirst)[codes]
    codes, clocks = distinct("clock")
    values += _parse_clocks(clocks)[codes]
    values += parts["microseconds"].to_numpy().astype("timedelta64[us]")
    codes, zones = distinct("zone")
    values -= _parse_offsets(zones)[codes]
    return values, (zones != "").to_numpy()[codes]


def _split(text: pd.Series) -> pd.DataFrame:
    pieces = []
    for start in range(0, len(text), _CHUNK_ROWS):
        codes, distinct = pd.factorize(text.iloc[start : start + _CHUNK_ROWS].fillna(""))
        found = pc.extract_regex(pa.array(distinct).cast(pa.string()), _PARTS)
        day, clock, fraction, half, zone, year = (
            pc.struct_field(found, position).fill_null("") for position in range(6)
        )
        parts = {
            "day": pc.binary_join_element_wise(day, year, "").dictionary_encode(),
            "clock": pc.binary_join_element_wise(clock, half, "").dictionary_encode(),
            "zone": zone.dictionary_encode(),
            "microseconds": pc.utf8_rpad(fraction, 6, "0").cast(pa.int32()),
        }
        pieces.append(pa.table(parts).take(codes))
    return pa.concat_tables(pieces).to_pandas()


def _first_fit(text: pd.Series, patterns: Sequence[str]) -> np.ndarray:
    values = np.full(len(text), NOT_A_TIME)
    text = text.where(text.str.contains(r"\d"))  # pandas reads "now" and "today" in any format
    for pattern in patterns:
        left = np.isnat(values)
        parsed = pd.to_datetime(text[left], format=pattern, errors="coerce")
        values[left] = parsed.to_numpy("datetime64[us]")
    return values


def _parse_days(
    days: pd.Series, codes: np.ndarray, text: pd.Series, table: Table, dayfirst: bool | None
) -> np.ndarray:
    days = days.str.lower()
    for pattern, replacement in (
        (_WEEKDAY, ""),
        (r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3"),
        (r"(\d)(?:st|nd|rd|th)\b", r"\1"),
        (r"\bsept\b", "sep"),
        ("[-/.,\\s\xa0'年月日년월일]+", " "),
    ):
        days = days.str.replace(pattern, replacement, regex=True)
    days = days.str.strip()
    clear = _first_fit(days, _CLEAR_DAYS)
    by_day = _first_fit(days, ("%d %m %Y", "%d %m %y"))
    by_month = _first_fit(days, ("%m %d %Y", "%m %d %y"))

    def example(mask: np.ndarray) -> str:
        return table.locate(text, int(np.argmax(mask[codes])))

    if dayfirst is None:
        day_only = ~np.isnat(by_day) & np.isnat(by_month)
        month_only = np.isnat(by_day) & ~np.isnat(by_month)
        differing = (by_day < by_month) | (by_day > by_month)
        fix = "Set data.dayfirst=true if the day comes first, or data.dayfirst=false if not."
        if day_only.any() and month_only.any():
            raise InputError(
                f"The dates are in two orders: day-first ({example(day_only)}) and month-first "
                f"({example(month_only)}). Correct them. Or, to treat one kind as bad dates: {fix}"
            )
        if differing.any() and not day_only.any() and not month_only.any():
            raise InputError(
                f"{example(differing)} is ambiguous: day-first and month-first both fit every "
                f"date. {fix}"
            )
        dayfirst = bool(day_only.any())
        if _year_could_be_first(days, by_day if dayfirst else by_month):
            raise InputError(
                f"{example(np.isnat(clear))} could have its year first or last. If first, give "
                f"the pattern, as in data.time_format='%y/%m/%d'. If last: {fix}"
            )
    return np.where(np.isnat(clear), by_day if dayfirst else by_month, clear)


def _year_could_be_first(days: pd.Series, year_last: np.ndarray) -> bool:
    """Whether dates such as 23/11/20 all fit year-first too, and lie closer together so."""
    read = ~np.isnat(year_last)
    year_first = _first_fit(days[read], ["%y %m %d"])
    if not read.any() or np.isnat(year_first).any():
        return False
    return bool(np.ptp(year_first) < np.ptp(year_last[read]))


def _parse_clocks(clocks: pd.Series) -> np.ndarray:
    clocks = clocks.str.upper().str.replace(r"([AP])\.?M\.?", r"\1M", regex=True)
    times = _first_fit(clocks.mask(clocks == "", "0:00"), (*_CLOCKS, "%I:%M:%S%p", "%I:%M%p"))
    return times - np.datetime64("1900-01-01", "us")


def _parse_offsets(zones: pd.Series) -> np.ndarray:
    """Offsets from UTC. Abbreviations such as CST and IST mean several zones, so none is read."""
    zones = zones.str.upper()
    for pattern, replacement in (
        (r"^(?:UTC|GMT|Z)\s*|\s*(?:\(.*\)|\[.*\])$", ""),
        (r"^([-+])(\d)(:\d\d)?$", r"\g<1>0\2\3"),
        (r"^([-+]\d\d)$", r"\1:00"),
        (r"^([-+]\d{4}) [A-Z]+$", r"\1"),
    ):
        zones = zones.astype(object).str.replace(pattern, replacement, regex=True)
    midnights = "1970-01-01" + zones.mask(zones == "", "+00:00")
    in_utc = pd.to_datetime(midnights, format="%Y-%m-%d%z", errors="coerce", utc=True)
    return np.datetime64(0, "us") - in_utc.dt.tz_localize(None).to_numpy("datetime64[us]")
