"""Where a dated table keeps its dates: in a column, in two, in parts, or along its header."""

import re
from calendar import month_abbr, month_name
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pse_torch.reading import columns, names
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.layout import Table

DATE_NAMES = (
    *("date", "ds", "day", "week", "month", "quarter", "period", "observation_date"),
    *("time_period", "ref_date", "datum", "fecha", "data", "jour", "monat", "mois", "mes"),
    *names.TIME_NAMES,
)
YEAR_NAMES = ("year", "jahr", "année", "año")
STARTS = {"start", "starts", "starting", "from", "begin", "beginning", "first", "von", "début"}
ENDS = {"end", "ends", "ending", "ended", "to", "until", "through", "thru", "last", "bis", "fin"}

_DATE_WORDS = {"date", "day", "week", "month", "quarter", "period", "dt", "datum"}
_MONTHS = {name.lower(): at for x in (month_abbr, month_name) for at, name in enumerate(x) if at}
_LIKE_A_DATE = r"(?i)\d{1,4}[-/.]\d\d?[-/.]\d|\d{4}(?:[-/ ]?[MQW]\d|-\d\d)|[a-z]{3}\W+\d\d"


class Layout(NamedTuple):
    cells: pd.DataFrame  # those beside the dates
    firsts: pd.Series
    lasts: pd.Series | None = None


def words_of(name: str) -> set[str]:
    """Those of `Week Ending`, `week_ending` and `weekEnding`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=[a-z]{3})(?=dat(?:e|um)$))", " ", name)
    return set(re.findall(r"[^\W_]+", parted.casefold().replace("w/e", "week ending")))


def is_header(row: Sequence[str]) -> bool:
    has_ends = all(any(words_of(x[:40]) & side for x in row) for side in (STARTS, ENDS))
    return columns.has_any(row, [*DATE_NAMES, *YEAR_NAMES, "week_ending"]) or (
        has_ends and not any(re.search(r"\d", cell) for cell in row)
    )


def find_dates(table: Table, cells: pd.DataFrame) -> Layout:
    """With no better sign, the first column is the dates."""
    if wide := _along_header(table, cells):
        return wide
    words = {at: words_of(table.header[at]) for at in cells}
    written = [at for at in cells if _holds_dates(cells[at])]
    dated = [at for at in cells if at in written or _holds_serials(cells[at])]
    start, end = (next((at for at in dated if words[at] & x), None) for x in (STARTS, ENDS))
    named = columns.ranked(table, DATE_NAMES)
    hinted = [at for at in cells if words[at] & _DATE_WORDS]
    likely = [at for at in (start, *named, *hinted) if at in dated and at != end] + written
    if not likely and (joined := _in_parts(table, cells)):
        return joined
    at = [*likely, *named, *hinted, *columns.ranked(table, YEAR_NAMES), 0][0]
    if end is None or end == at:
        return Layout(cells.drop(columns=at), cells[at])
    return Layout(cells.drop(columns=[at, end]), cells[at], cells[end])


def _filled(cells: pd.Series) -> pd.Series:
    text = cells.dropna().iloc[:1000].astype("str").str.strip()
    return text[text != ""]


def _holds_dates(cells: pd.Series) -> bool:
    text = _filled(cells)
    is_date = text.str.contains(_LIKE_A_DATE) & ~text.str.contains(r"[A-Za-z]{3}\W+[A-Za-z]{4}")
    return bool(is_date.sum() > len(text) / 2)


def _holds_serials(cells: pd.Series) -> bool:
    """Excel's count of days, 20240131, or a count of seconds."""
    text = _filled(cells)
    return bool(text.str.fullmatch(r"[3-6]\d{4}(?:[.,]\d+)?|\d{8,}").sum() > len(text) / 2)


def _in_parts(table: Table, cells: pd.DataFrame) -> Layout | None:
    """A column of years, beside one of months, quarters or weeks."""
    year = columns.first(table, YEAR_NAMES)
    part = columns.first(table, ("month", "monat", "mois", "mes", "period", "week", "quarter"))
    if year is None or part is None:
        return None
    years, parts = (as_text(cells[at]).fillna("").str.strip() for at in (year, part))
    if parts.str.contains(r"\d{4}").any():
        return None
    mark = {"week": "W", "quarter": "Q"}.get(names.key(table.header[part]), "")
    parts = parts.str.replace(r"^(\d+)$", rf"{mark}\1", regex=True)
    years = years.mask(years == "").ffill()  # a year is often written once, above its months
    dates, used = years + " " + parts, [year, part]
    if (day := columns.first(table, ["day"])) is not None and not mark:
        dates, used = dates + " " + as_text(cells[day]), [*used, day]
    # In the US labour statistics, M13 is the year's mean.
    dates = dates.mask(parts == "M13", years)
    return Layout(cells.drop(columns=used), dates.rename(part))


def _along_header(table: Table, cells: pd.DataFrame) -> Layout | None:
    """A row a year with a column a month, or one row with a column a period."""
    header = [name.strip() for name in table.header]
    months = [at for at in cells if header[at].lower().rstrip(".") in _MONTHS]
    periods = [at for at in cells if re.match(r"(?:19|20)\d\d(?:$|\W|[MQW]\d)", header[at])]
    if len(months) == 12:
        years = as_text(cells[columns.first(table, YEAR_NAMES) or 0]).str.strip()
        dates = pd.concat([years + f" {header[at]}" for at in months])
        values = pd.concat([cells[at] for at in months])
    elif len(periods) > 2 and len(cells) == 1:
        dates = pd.Series([header[at] for at in periods], dtype="str")
        values = pd.concat([cells[at] for at in periods])
    else:
        return None
    table.header.append("value")
    rows = pd.RangeIndex(1, len(values) + 1)
    table.row_word = "value"
    return Layout(values.set_axis(rows).to_frame(len(header)), dates.set_axis(rows).rename(0))
