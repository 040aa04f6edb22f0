"""What the columns beside a calendar's dates are: numbers, names of events, or neither."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.numbers import MISSING_WORDS
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.dated import Dated, numbers_in
from pse_torch.reading.dated_layouts import words_of
from pse_torch.reading.layout import Table
from pse_torch.reading.names import key

CLOSED = "closed"  # the column that marks days which do not count
MOST_COLUMNS = 100
MOST_NAMES = 40  # past this, a column's names are taken as one kind of event
FEWEST_ROWS = 20  # with fewer, a count that rises by one a row may be real

_YES = ("true", "yes", "y", "t", "x", "✓", "ja", "oui", "sí", "si", "wahr", "vrai", "verdadero")
_NO = ("false", "no", "n", "f", "nein", "non", "falsch", "faux", "falso", "open")
_MARKS = dict.fromkeys((*_YES, "1"), 1.0) | dict.fromkeys((*_NO, "0"), 0.0)
_EVENT_WORDS = {"holiday", "holidays", "event", "promotion", "promo", "campaign", "festival"}
_NAME_KEYS = ("name", "title", "subject", "status")
_DATE_WORDS = {"year", "quarter", "month", "week", "weekday", "day", "date", "period", "id", "row"}
_FILLERS = {"of", "fiscal", "iso", "calendar", "number", "no", "num", "code", "key", "index"}
_DATE_CODES = ("%Y", "%m", "%d", "%j", "%u", "%w", "%V", "%U", "%W", "%Y%m", "%y%m", "%Y%m%d")
_WEEK_CODES = tuple(f"%{year}%{week}" for year in "YyG" for week in "VUW")


def is_date_in_disguise(name: str, values: np.ndarray, dates: np.ndarray) -> bool:
    """Whether these numbers only count the rows, or spell a part of their dates."""
    known = np.isfinite(values)
    values, words = values[known], words_of(name)
    if (values % 1).any() or np.isin(values, [0, 1]).all():
        return False
    if words & _DATE_WORDS and words <= _DATE_WORDS | _FILLERS:
        return True
    if len(values) < FEWEST_ROWS or not np.ptp(values):
        return False
    if (np.diff(values) == 1).all():
        return True
    sample = slice(None, None, len(values) // 500 + 1)
    days = pd.DatetimeIndex(dates[known][sample])
    parts = [days.strftime(code).astype(int) for code in (*_DATE_CODES, *_WEEK_CODES)]
    parts += [days.quarter, days.day_of_week, (days - days[0]).days + int(values[0])]
    return any((values[sample] == part).all() for part in parts)


def calendar_columns(
    dated: Dated, decimal: str | None, wanted: Collection[str]
) -> dict[str, np.ndarray]:
    """Each row's numbers, by name. A column that is ``wanted`` is never taken for a date."""
    table, cells = dated.table, dated.cells
    check_width(table.name, sum(bool(table.header[at]) for at in cells))
    numbers: dict[str, np.ndarray] = {}
    texts: dict[str, pd.Series] = {}
    dates = []
    for at in (at for at in cells if table.header[at]):
        name = CLOSED if key(table.header[at]) in (CLOSED, "isclosed") else table.header[at]
        if name in numbers or name in texts:
            raise InputError(f"The calendar ({table.name}) has two columns {name!r}. Rename one.")
        if cells[at].dtype.kind == "M":
            dates.append(name)
        elif (values := _numbers(cells[at], table, decimal)) is None:
            text = as_text(cells[at]).str.normalize("NFKC").str.strip(" .")
            texts[name] = text.mask(text.str.lower().isin([*MISSING_WORDS, *_NO, "0"]))
        elif name not in wanted and is_date_in_disguise(name, values, dated.spans.starts):
            dates.append(name)
        else:
            numbers[name] = values
    for name in _naming_events(texts, numbers, wanted):
        for event, values in _events(name, texts.pop(name)).items():
            numbers[event] = np.fmax(values, numbers.get(event, values))
    for left, reason in (
        (dates, "they only number the rows or repeat the date"),
        (list(texts), "they hold text, which was taken for remarks"),
    ):
        if left:
            message = (
                f"Left out the calendar's columns {', '.join(map(repr, left))}: {reason}. To use "
                "one, name it in calendar_kinds."
            )
            table.warnings.append(Notice("calendar_columns_left_out", message))
    check_width(table.name, len(numbers))
    return numbers


def check_width(name: str, count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(
            f"The calendar ({name}) has {count:,} columns, and the limit is {MOST_COLUMNS}. Keep "
            "those that matter most, or put events of one kind in one column."
        )


def _numbers(cells: pd.Series, table: Table, decimal: str | None) -> np.ndarray | None:
    """None for a column of text."""
    if cells.dtype.kind not in "iufb":
        words = as_text(cells).fillna("").str.strip().str.lower()
        if words.isin([*_MARKS, *MISSING_WORDS]).all():
            return words.map(_MARKS).to_numpy(float)
    values, unreadable = numbers_in(cells, table, decimal)
    if not unreadable.any():
        return values
    if unreadable.sum() > (np.nan_to_num(values) != 0).sum():
        return None
    raise InputError(
        f"{table.locate(cells, int(unreadable.argmax()))} is not a number, as the rest of its "
        "column in the calendar is. Correct or empty it."
    )


def _naming_events(
    texts: dict[str, pd.Series], numbers: dict[str, np.ndarray], wanted: Collection[str]
) -> list[str]:
    """The columns of text that say something which the numbers do not."""
    chosen = [name for name in texts if name in wanted or name == CLOSED]
    likely = [name for name in texts if words_of(name) & _EVENT_WORDS or key(name) in _NAME_KEYS]
    if not chosen and not any(np.isfinite(x).any() for x in numbers.values()):
        first = (likely or list(texts))[:1]
        return first + [x for x in likely[1:] if (texts[x].notna() & texts[first[0]].isna()).any()]
    marked = [np.nan_to_num(values) != 0 for values in numbers.values()]
    marked += [texts[name].notna().to_numpy() for name in chosen]
    for name in (name for name in likely if name not in chosen):
        is_named = texts[name].notna().to_numpy()
        # A name only labels its row where the numbers already tell such rows from the others.
        is_told = np.any([x for x in marked if not x[~is_named].any()] or [is_named & False], 0)
        if (is_named & ~is_told).any():
            chosen.append(name)
    return chosen


def _events(header: str, names: pd.Series) -> dict[str, np.ndarray]:
    """A column for each name. "Black Friday 2023" is the same event as "black friday 2024"."""
    bare = names.str.replace(r"\s*\b(?:19|20)\d\d\b", "", regex=True).str.strip()
    bare = bare.mask(bare == "", names)
    codes, keys = pd.factorize(bare.str.lower())
    if header == CLOSED or len(keys) > MOST_NAMES:
        return {header: np.where(codes >= 0, 1.0, np.nan)}
    return {
        CLOSED if name == CLOSED else bare[codes == at].iloc[0]: np.where(codes == at, 1.0, np.nan)
        for at, name in enumerate(keys)
    }
