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
from pse_torch.notices import Notice
from pse_torch.reading.cells.languages import in_english, with_plain_clocks
from pse_torch.reading.cells.periods import parse_periods
from pse_torch.reading.cells.zones import parse_offsets
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions

NOT_A_TIME = np.datetime64("NaT", "us")

_CHUNK_ROWS = 500_000
_LONGEST_DATE = 150  # characters
_MOST_FOREIGN_DAYS = 100_000  # a column with more distinct days holds no dates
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
    text: pd.Series, table: Table, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The times (NaT where unreadable), and a mask of those that named a zone, now in UTC."""
    parts = _split(text)

    def distinct(part: str) -> tuple[np.ndarray, pd.Series]:
        column = parts[part].cat
        return column.codes.to_numpy(), pd.Series(column.categories, dtype="str")

    codes, days = distinct("day")
    values = _parse_days(days, codes, text, table, options)[codes]
    codes, clocks = distinct("clock")
    values += _parse_clocks(clocks)[codes]
    values += parts["microseconds"].to_numpy().astype("timedelta64[us]")
    codes, zones = distinct("zone")
    values -= parse_offsets(zones, options.timezone)[codes]
    return values, (zones != "").to_numpy()[codes]


def _split(text: pd.Series) -> pd.DataFrame:
    pieces = []
    for start in range(0, len(text), _CHUNK_ROWS):
        codes, distinct = pd.factorize(text.iloc[start : start + _CHUNK_ROWS].fillna(""))
        written = pa.array(distinct.where(distinct.str.len() <= _LONGEST_DATE, "")).cast(
            pa.string()
        )
        if isinstance(written, pa.ChunkedArray):
            written = written.combine_chunks()
        found = pc.extract_regex(with_plain_clocks(written), _PARTS)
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
    days: pd.Series, codes: np.ndarray, text: pd.Series, table: Table, options: ReadOptions
) -> np.ndarray:
    written, days, dayfirst = days, days.str.lower(), options.dayfirst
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
    foreign = np.isnat(clear) & days.str.contains(r"\pL\pL|\p{Han}").to_numpy()
    if 0 < foreign.sum() <= _MOST_FOREIGN_DAYS:
        days = days.mask(foreign, written[foreign].map(in_english))
        clear[foreign] = _first_fit(days[foreign], _CLEAR_DAYS)
    clear = np.where(np.isnat(clear), parse_periods(days, options.visit), clear)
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
        table.choices.chose("data.dayfirst", dayfirst)
        if _year_could_be_first(days, by_day if dayfirst else by_month):
            raise InputError(
                f"{example(np.isnat(clear))} could have its year first or last. If first, give "
                f"the pattern, as in data.time_format='%y/%m/%d'. If last: {fix}"
            )
    as_text = np.where(np.isnat(clear), by_day if dayfirst else by_month, NOT_A_TIME)
    is_typed = ~np.isnat(clear) & days.str.fullmatch(r"\d{4} \d+ \d+").to_numpy()
    if is_typed.any() and options.swapped_dates is not False:
        swapped = _first_fit(days[is_typed], ["%Y %d %m"])
        rows = int(is_typed[codes].sum())
        if options.swapped_dates or _were_swapped(clear[is_typed], swapped, as_text, rows, table):
            clear[is_typed] = np.where(np.isnat(swapped), clear[is_typed], swapped)
    return np.where(np.isnat(clear), as_text, clear)


def _were_swapped(
    typed: np.ndarray, swapped: np.ndarray, as_text: np.ndarray, rows: int, table: Table
) -> bool:
    """Whether Excel read the dates in the wrong order where it could, and left the rest as text.

    Then no converted date has a day past the 12th, and every other has.
    """
    left = as_text[~np.isnat(as_text)]
    if not len(left) or np.isnat(swapped).any() or (swapped == typed).all():
        return False
    if (pd.DatetimeIndex(left).day <= 12).mean() > 0.1:
        return False
    widening = np.ptp(np.append(left, swapped)) - np.ptp(np.append(left, typed))
    is_swapped = bool(widening < np.timedelta64(28, "D"))
    table.choices.needs_all_rows("data.swapped_dates")
    done, other = (
        ("were swapped back", "false") if is_swapped else ("were left as they are", "true")
    )
    table.warnings.append(
        Notice(
            "swapped_dates",
            "Only the dates up to the 12th of a month are stored as dates "
            f"({counted(rows, 'row')}), as when Excel has swapped their day and month. They "
            f"{done}; if that is wrong, set data.swapped_dates={other}.",
        )
    )
    return is_swapped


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
