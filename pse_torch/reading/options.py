"""The `data.*` options that say how a log is read."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading import option_checks as checks
from pse_torch.reading.option_checks import NUMBER_FORMATS as NUMBER_FORMATS
from pse_torch.reading.option_checks import column_names as column_names
from pse_torch.reading.option_checks import is_frame as is_frame
from pse_torch.reading.option_checks import positive_count as positive_count
from pse_torch.signatures import Option, check_each, check_known, declared, option, optional


class ArrowStream(Protocol):
    """A polars frame, an Arrow table, or any other that Arrow can read."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class Connectable(Protocol):
    """SQLAlchemy's engine or connection."""

    @property
    def engine(self) -> Any: ...


Source: TypeAlias = str | Path | pd.DataFrame | ArrowStream | Sequence[str | Path] | Connectable

_PERIOD_DAYS = {"day": 1.0, "week": 7.0, "month": 30.436875}
_WHOLE_DAY = re.compile(r"\d{4}-\d\d?-\d\d?|\d{8}")
_INSTANT = re.compile(r"\d{4}-\d\d?-\d\d?[T ]\d.*")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a log. Whatever is unset is found from the file; see docs/input.md."""

    user_column: str | Sequence[str] | None = option(
        None,
        help="The column of users, or a list of an id's parts. Unset columns are found by their "
        "usual names.",
        check=checks.one_or_more_columns,
    )
    time_column: str | None = option(
        None, help="The column of dates or times.", check=checks.column
    )
    amount_column: str | Sequence[str] | Literal[False] | None = option(
        None,
        help="The column of money, or a list to multiply. False reads none.",
        check=checks.or_false(checks.one_or_more_columns),
    )
    features: Sequence[str] = option(
        (),
        help="Per-user columns for the timing model, such as [offers, loyalty].",
        check=checks.column_names,
    )
    categories: Sequence[str] = option(
        (), help="Those of the features whose numbers are labels.", check=checks.column_names
    )
    features_path: Source | None = option(
        None, help="A file or DataFrame of features, one row a user.", check=checks.features_file
    )
    visit: str = option(
        "day", help="What one visit is: day, week, month, event, or a window such as 30min."
    )
    dayfirst: bool | None = option(
        None, help="True reads 01/02/2024 as 1 February.", check=optional(checks.flag)
    )
    timezone: str | None = option(
        None, help="Where a day ends, such as Europe/London.", check=optional(checks.timezone)
    )
    start: str | int | dt.date | None = option(
        None, help="The first date or time to read, as 2024-01-31 or 2024-01-31T18:00."
    )
    end: str | int | dt.date | None = option(None, help="The last. A date includes its whole day.")
    bad_dates: str = option(
        "stop",
        help="stop, or skip to leave out and count rows whose date cannot be read.",
        check=checks.either("stop", "skip"),
    )
    max_rows: int = option(150_000_000, help="Refuse a longer file.", check=checks.positive_count)
    encoding: str | None = option(
        None,
        help="The file's encoding, such as cp1251. A byte-order mark overrides it.",
        check=optional(checks.encoding),
    )
    separator: str | None = option(
        None,
        help="One character, or tab, comma, semicolon or space.",
        check=optional(checks.separator),
    )
    decimal: str | None = option(None, help="point or comma.", check=optional(checks.decimal))
    sheet: str | int | None = option(
        None,
        help="A sheet's name, its number from 1, or all. In SQLite, a table's name.",
        check=optional(checks.sheet),
    )
    time_format: str | None = option(
        None,
        help="A strptime pattern, or epoch_s, epoch_ms, epoch_us, epoch_ns, epoch_days, excel, "
        "days_1960, seconds_1960, ms_1960 or julian.",
        check=optional(checks.time_format),
    )
    size: str | None = option(
        None,
        help="A positive per-user column that total demand grows with, such as staff.",
        check=checks.column,
    )
    where: Mapping[str, Any] | None = option(
        None,
        help="Rows to keep, as {Status: [Paid]} or {Status: {not: [Failed]}}. Case is ignored, "
        "and null is an empty cell.",
        check=checks.where,
    )
    columns: Sequence[str] = option(
        (), help="Names for a file with no header, one for each column.", check=checks.header
    )
    guests: Sequence[str] | None = option(
        None,
        help="Ids that stand for no user, such as [0]. An empty list keeps every id.",
        check=optional(checks.guests),
    )
    refunds: str | None = option(
        None,
        help="drop, or keep to count refunds as visits.",
        check=optional(checks.either("drop", "keep")),
    )
    repeats: str | None = option(
        None,
        help="once counts an order's equal amounts once; sum adds up every row.",
        check=optional(checks.either("once", "sum")),
    )
    currency_column: str | Literal[False] | None = option(
        None,
        help="The amounts' currency. False adds them up whatever it is.",
        check=checks.or_false(checks.column),
    )
    swapped_dates: bool | None = option(
        None,
        help="Whether Excel swapped day and month in the cells that it stored as dates.",
        check=optional(checks.flag),
    )
    category_column: str | None = option(
        None, help="The column of product categories, for shares in each.", check=checks.column
    )
    provider_column: str | None = option(
        None, help="In a log of several providers, the column that names them.", check=checks.column
    )
    firm: str | int | Sequence[str | int] | None = option(
        None,
        help="The provider, or list of them, that plays the firm. The rest are the hidden truth.",
    )
    query: str | None = option(
        None,
        help="The SELECT that gives the log, where the path is a database's URL.",
        check=optional(checks.query),
    )
    features_query: str | None = option(
        None,
        help="The SELECT that gives features, one row a user. It runs on the log's database, or "
        "on the one that features_path names.",
        check=optional(checks.query),
    )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        check_known(keywords, [*READING, "groups"], "data.")
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_each(self)
        if (self.provider_column is None) != (self.firm is None):
            raise InputError(
                "data.provider_column and data.firm go together: the column that names each row's "
                "provider, and the provider that plays the firm."
            )
        if self.provider_column:
            object.__setattr__(self, "firm", checks.firms("firm", self.firm))
        self.visit_window()
        first, last = self.bounds(self.timezone)
        if first is not None and last is not None and first > last:
            raise InputError(f"data.start={self.start} is after data.end={self.end}. Swap them.")

    @property
    def filters(self) -> list[tuple[str, str, Any]]:
        """The option, the column and the rule of each test that a row must pass."""
        rules: list[tuple[str, str, Any]] = [
            ("data.where", name, rule) for name, rule in (self.where or {}).items()
        ]
        if self.provider_column:
            rules.append(("data.firm", self.provider_column, self.firm))
        return rules

    @property
    def has_features_table(self) -> bool:
        return self.features_path is not None or self.features_query is not None

    @property
    def period_days(self) -> float:
        """The mean length of the calendar period that dates a visit."""
        return _PERIOD_DAYS.get(self.visit, 1.0)

    def visit_window(self) -> pd.Timedelta:
        """The longest pause within a visit: zero for `event` and for calendar periods."""
        visit = self.visit if isinstance(self.visit, str) else ""
        if visit == "event" or visit in _PERIOD_DAYS:
            return pd.Timedelta(0)
        window = pd.Timedelta(0)
        # pandas would read a bare number as nanoseconds; M could be minutes or months.
        if re.fullmatch(r"\d[\d. a-zA-Z]*[a-zA-Z]", visit) and not visit.endswith("M"):
            with suppress(ValueError, OverflowError):
                window = pd.Timedelta(re.sub(r"(?<=[\d ])d\b", "D", visit.lower()))
        if not window > pd.Timedelta(0):
            checks.refuse("visit", self.visit, "day, week, month, event, or a window such as 30min")
        return window

    def has_visits_of(self, other: "ReadOptions") -> bool:
        """Whether both merge rows alike, however a window is spelled."""
        return (self.visit_window() or self.visit) == (other.visit_window() or other.visit)

    def bounds(self, zone: str | dt.tzinfo | None) -> tuple[pd.Timestamp | None, ...]:
        """The first and last instants included, on the clock of `zone`; None where unset."""
        return _bound("start", self.start, zone), _bound("end", self.end, zone)


READING = {
    **declared(ReadOptions),
    # It applies to visits once they are read, so `read_log` takes it beside the others.
    "min_visits": Option(1, help="Leave out users with fewer visits."),
}


def _bound(name: str, value: Any, zone: str | dt.tzinfo | None) -> pd.Timestamp | None:
    if value is None:
        return None
    text = str(value).strip()
    whole_day = _WHOLE_DAY.fullmatch(text)
    wanted = "a date such as 2024-01-31, or a time such as 2024-01-31T18:00"
    if not whole_day and not _INSTANT.fullmatch(text):
        checks.refuse(name, value, wanted)
    try:
        instant = pd.to_datetime(text, format="ISO8601").as_unit("us")
        if instant.tzinfo is not None:
            instant = instant.tz_convert(zone or "UTC").tz_localize(None)
    except (ValueError, OverflowError):
        checks.refuse(name, value, wanted)
    if whole_day and name == "end":
        return instant + pd.Timedelta(86_400_000_000 - 1, "us").as_unit("us")
    return instant
