"""The ``calendar`` file: events and levels, by date and perhaps by user."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.cells.text import as_text, read_ids
from pse_torch.reading.date_spans import Spans, are_even, each_day, intervals, whole_months
from pse_torch.reading.dated import Dated, DatedOptions, far_values, numbers_in, open_dated
from pse_torch.reading.dated_columns import CLOSED, calendar_columns
from pse_torch.reading.dated_layouts import words_of
from pse_torch.reading.options import Source

EVENT, LEVEL = "event", "level"  # 0 on the days with no row, or the same as the day before
MOST_DAYS = 50_000_000  # in one column, over all users

_LEVEL_WORDS = {"price", "prices", "fee", "fare", "cost", "stores", "staff", "temperature", "level"}
_EVENT_WORDS = {
    *("discount", "off", "promo", "promotion", "sale", "coupon", "voucher", "offer", "campaign"),
    *("mail", "email", "emails", "sms", "sent", "holiday", "event", "spend", "budget", "cut"),
}


class CalendarTable(NamedTuple):
    """Both frames have a row a day, and the same columns of numbers."""

    shared: pd.DataFrame  # indexed by day
    own: pd.DataFrame  # indexed by user and day
    warnings: list[Notice]
    kinds: dict[str, str]
    header: list[str]


def read_calendar(
    source: Source | pd.Series,
    user_column: columns.Names,
    options: DatedOptions | None = None,
    kinds: Mapping[str, str] | None = None,
    log_start: pd.Timestamp | None = None,
) -> CalendarTable:
    """A row with no user is for everyone. The kind of a column not in ``kinds`` is guessed."""
    options, kinds = options or DatedOptions(), kinds or {}
    dated = _with_windows(open_dated(source, "calendar", options))
    table, ids = dated.table, _users(dated, user_column)
    numbers = calendar_columns(dated, options.reading.decimal, kinds)
    if not numbers:
        raise InputError(
            f"The calendar ({table.name}) has no column of numbers or names beside its dates."
        )
    shared, own, found = {}, {}, {}
    for name, values in numbers.items():
        rows = pd.DataFrame({"user": ids, **dated.spans._asdict(), "value": values})
        rows = _one_a_date(rows.dropna(subset="value"), name, table.name)
        everyone, some = rows[rows["user"] == ""], rows[rows["user"] != ""]
        kind = EVENT if name == CLOSED else kinds.get(name)
        kind = kind or _kind(name, everyone if len(everyone) else some, dated, log_start)
        shared[name], own[name] = (_by_day(name, x, kind, dated) for x in (everyone, some))
        found[name] = kind
        table.warnings += far_values(values, dated.spans.starts, f"The calendar's {name!r}")
    by_day = pd.concat(shared, axis=1).droplevel(0).sort_index()
    return CalendarTable(by_day, pd.concat(own, axis=1), table.warnings, found, table.header)


def _with_windows(dated: Dated) -> Dated:
    """Prophet's table of holidays counts the days before and after each date."""
    table, (starts, stops) = dated.table, dated.spans
    places = [columns.first(table, [name]) for name in ("lower_window", "upper_window")]
    if places == [None, None]:
        return dated
    before, after = (
        0 if at is None else np.nan_to_num(np.abs(numbers_in(dated.cells[at], table, None)[0]))
        for at in places
    )
    before, after = (np.minimum(days, 366).astype(int) for days in (before, after))
    spans = Spans(starts - before, np.where(np.isnat(stops), starts + 1, stops) + after)
    used = [at for at in (*places, columns.first(table, ["prior_scale"])) if at is not None]
    return dated._replace(cells=dated.cells.drop(columns=used), spans=spans)


def _users(dated: Dated, user_column: columns.Names) -> np.ndarray:
    """Each row's user, taken out of the cells. `email` or `member` may be a flag instead."""
    table, cells = dated.table, dated.cells
    for at in columns.ranked(table, [*columns.parts_of(user_column)[:1], *columns.USER_NAMES]):
        if at not in cells:
            continue
        text, words = (
            as_text(cells[at]).fillna("").str.strip().str.lower(),
            words_of(table.header[at]),
        )
        is_flag = text.isin(["", "0", "1", "true", "false", "yes", "no", "x"]).all()
        is_count = "email" in words and text.str.fullmatch(r"[\d.,]*").all()
        is_logs = table.header[at] in columns.parts_of(user_column) and not is_flag
        if "id" in words or is_logs or not (is_flag or is_count):
            return read_ids(cells.pop(at), table).fillna("").to_numpy()
    return np.full(len(cells), "")


def _one_a_date(rows: pd.DataFrame, name: str, file: str) -> pd.DataFrame:
    rows = rows.drop_duplicates()
    if (repeated := rows.duplicated(["user", "starts", "stops"])).any():
        row = rows[repeated].iloc[0]
        whose = f" for {row['user']!r}" if row["user"] else ""
        raise InputError(
            f"The calendar ({file}) has {row['starts']:%Y-%m-%d} twice{whose}, with different "
            f"values of {name!r}. Keep one row a date or, with a column user_id, one for each user "
            "and date."
        )
    return rows.sort_values("starts", kind="stable")


def _days(rows: pd.DataFrame, end: str) -> np.ndarray:
    return rows[end].to_numpy().astype("datetime64[D]")


def _are_periods(rows: pd.DataFrame, kind: str) -> bool:
    """Whether the rows are a table of days, weeks or months, and not a list of dates."""
    dates = np.unique(_days(rows, "starts"))
    if rows["value"].nunique() < 2 or not are_even(dates):
        return False
    is_usual = np.median(np.diff(dates).astype(int)) <= 7 or whole_months(dates, 1, None)
    return bool(is_usual or kind == LEVEL or (rows["value"] == 0).any())


def _kind(name: str, rows: pd.DataFrame, dated: Dated, log_start: pd.Timestamp | None) -> str:
    """By its values, else its name, else whether it has a value when the log begins."""
    values, words = rows["value"], words_of(name)
    starts, stops = _days(rows, "starts"), _days(rows, "stops")
    is_shared, is_named_event = (rows["user"] == "").all(), bool(words & _EVENT_WORDS)
    if values.isin([0, 1]).all():
        return EVENT
    if is_shared and words & _LEVEL_WORDS and not is_named_event:
        return LEVEL
    has_no_gaps = len(rows) > 1 and (stops[:-1] >= starts[1:]).mean() >= 0.8
    if has_no_gaps or (np.isnat(stops).all() and _are_periods(rows, EVENT)):
        is_late = log_start is not None and starts[0] > log_start + pd.Timedelta(days=31)
        is_burst = is_named_event and (
            is_late or not is_shared or (not has_no_gaps and _has_pause(starts))
        )
        return EVENT if is_burst or (values == 0).mean() > 0.1 else LEVEL
    if not is_shared or not np.isnat(stops).all() or values.nunique() == 1:
        return EVENT
    if (values == 0).any() and len(dated.cells.columns) == 1:
        return LEVEL  # a row of 0 ends the one before it
    if is_named_event:
        return EVENT
    is_level = log_start is None or starts[0] <= log_start + pd.Timedelta(days=7)
    kind, other = (LEVEL, EVENT) if is_level else (EVENT, LEVEL)
    meaning = "lasts until the next" if is_level else "marks one day"
    dated.table.warnings.append(
        Notice(
            "calendar_kind_guessed",
            f"Took it that each value of the calendar's {name!r} {meaning}. If not, set "
            f"calendar_kinds='{{{name}: {other}}}'.",
        )
    )
    return kind


def _has_pause(dates: np.ndarray) -> bool:
    steps = np.diff(dates).astype(int)
    return bool(steps.max() > 3 * np.median(steps))


def _by_day(name: str, rows: pd.DataFrame, kind: str, dated: Dated) -> pd.Series:
    starts, stops = _days(rows, "starts"), _days(rows, "stops")
    dates, places = np.unique(starts, return_inverse=True)
    if np.isnat(stops).all() and _are_periods(rows, kind):
        starts, stops = (ends[places] for ends in intervals(dates, dated.by_end))
    elif kind == LEVEL and len(rows) and (rows["user"] == "").all():
        stops = np.where(np.isnat(stops), np.append(dates[1:], dates[-1] + 1)[places], stops)
    stops = np.where(np.isnat(stops), starts + 1, stops)
    if (lengths := (stops - starts).astype(int)).sum() > MOST_DAYS:
        raise InputError(
            f"The calendar's {name!r} covers {lengths.sum():,} days over all its rows, and the "
            f"limit is {MOST_DAYS:,}. Shorten its longest rows, or give them for everyone."
        )
    order = np.argsort(-lengths, kind="stable")  # where rows overlap, the shortest holds
    at, days = each_day(Spans(starts[order], stops[order]))
    index = pd.MultiIndex.from_arrays([rows["user"].to_numpy()[order][at], pd.DatetimeIndex(days)])
    values = pd.Series(rows["value"].to_numpy()[order][at], index)
    return values[~index.duplicated(keep="last")]
