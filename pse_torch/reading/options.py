"""The `data.*` options that say how a log is read."""

import codecs
import datetime as dt
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, NoReturn, Protocol, TypeAlias
from zoneinfo import ZoneInfo

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.signatures import check_known, defaults_of


class ArrowStream(Protocol):
    """A polars frame, an Arrow table, or any other that Arrow can read."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = str | Path | pd.DataFrame | ArrowStream

NUMBER_FORMATS = (
    *("epoch_s", "epoch_ms", "epoch_us", "epoch_ns", "epoch_days", "excel"),
    *("days_1960", "seconds_1960", "ms_1960"),  # as SAS and Stata count
)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}
_PERIOD_DAYS = {"day": 1.0, "week": 7.0, "month": 30.436875}
_WHOLE_DAY = re.compile(r"\d{4}-\d\d?-\d\d?|\d{8}")
_INSTANT = re.compile(r"\d{4}-\d\d?-\d\d?[T ]\d.*")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a log. Whatever is unset is found from the file; see docs/input.md."""

    user_column: str | Sequence[str] | None = None
    time_column: str | None = None
    amount_column: str | Sequence[str] | Literal[False] | None = None
    features: Sequence[str] = ()
    categories: Sequence[str] = ()
    features_path: Source | None = None
    visit: str = "day"
    dayfirst: bool | None = None
    timezone: str | None = None
    start: str | int | dt.date | None = None
    end: str | int | dt.date | None = None
    bad_dates: str = "stop"
    max_rows: int = 150_000_000
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    time_format: str | None = None
    size: str | None = None
    where: Mapping[str, Any] | None = None
    columns: Sequence[str] = ()
    guests: Sequence[str] | None = None
    refunds: str | None = None
    repeats: str | None = None
    currency_column: str | Literal[False] | None = None
    swapped_dates: bool | None = None
    category_column: str | None = None
    provider_column: str | None = None
    firm: str | int | Sequence[str | int] | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        check_known(keywords, [*READING, "groups"], "data.")
        return cls(**keywords)

    def __post_init__(self) -> None:
        tidied: dict[str, Any] = {
            "features": column_names("features", self.features),
            "categories": column_names("categories", self.categories),
            "size": _column_option("size", self.size),
            "max_rows": positive_count("max_rows", self.max_rows),
            "separator": _separator(self.separator),
            "decimal": _decimal(self.decimal),
            "where": _where(self.where),
            "columns": tuple(_column_name("columns", name) for name in _listed(self.columns)),
            "guests": None if self.guests is None else _guests(self.guests),
        }
        for option in (field.name for field in fields(self) if field.name.endswith("_column")):
            tidied[option] = _column_option(option, getattr(self, option))
        for option, value in tidied.items():
            object.__setattr__(self, option, value)
        if (self.provider_column is None) != (self.firm is None):
            raise InputError(
                "data.provider_column and data.firm go together: the column that names each row's "
                "provider, and the provider that plays the firm."
            )
        if self.provider_column:
            object.__setattr__(self, "firm", _firms(self.firm))

        if not isinstance(self.features_path, str | os.PathLike | None) and not is_frame(
            self.features_path
        ):
            _refuse("features_path", self.features_path, "the path of a file with one row a user")
        for option in ("dayfirst", "swapped_dates"):
            if not isinstance(getattr(self, option), bool | None):
                _refuse(option, getattr(self, option), "true or false")
        for option, choices in (("refunds", ("drop", "keep")), ("repeats", ("once", "sum"))):
            if (value := getattr(self, option)) is not None and str(value) not in choices:
                _refuse(option, value, " or ".join(choices))
        if str(self.bad_dates) not in ("stop", "skip"):
            _refuse("bad_dates", self.bad_dates, "stop or skip")
        if isinstance(self.sheet, bool) or not isinstance(self.sheet, str | int | None):
            _refuse("sheet", self.sheet, "a sheet's name, or its number from 1")
        _check_timezone(self.timezone)
        _check_encoding(self.encoding)
        _check_time_format(self.time_format)
        self.visit_window()
        first, last = self.bounds(self.timezone)
        if first is not None and last is not None and first > last:
            raise InputError(f"data.start={self.start} is after data.end={self.end}. Swap them.")

    @property
    def filters(self) -> list[tuple[str, str, Any]]:
        """The option, the column and the rule of each test that a row must pass."""
        rules = [("data.where", name, rule) for name, rule in (self.where or {}).items()]
        return rules + [
            ("data.firm", name, self.firm) for name in filter(None, [self.provider_column])
        ]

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
            _refuse("visit", self.visit, "day, week, month, event, or a window such as 30min")
        return window

    def has_visits_of(self, other: "ReadOptions") -> bool:
        """Whether both merge rows alike, however a window is spelled."""
        return (self.visit_window() or self.visit) == (other.visit_window() or other.visit)

    def bounds(self, zone: str | dt.tzinfo | None) -> tuple[pd.Timestamp | None, ...]:
        """The first and last instants included, on the clock of `zone`; None where unset."""
        return _bound("start", self.start, zone), _bound("end", self.end, zone)


READING = {**defaults_of(ReadOptions), "min_visits": 1}


def is_frame(source: object) -> bool:
    """Whether this is a table in memory: from pandas, Arrow or polars, lazy or not."""
    return hasattr(type(source), "__arrow_c_stream__") or hasattr(type(source), "collect_schema")


def positive_count(option: str, value: Any) -> int:
    """A whole number from 1 up. YAML gives `1e8` as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or value < 1 or value % 1 != 0:
        _refuse(option, value, "a whole number, 1 or more")
    return int(float(value))


def _refuse(option: str, value: Any, wanted: str) -> NoReturn:
    name = option if option == "groups" else f"data.{option}"
    raise InputError(f"{name}={value!r} cannot be used. Give {wanted}.") from None


def _column_name(option: str, name: Any) -> str:
    if isinstance(name, bool) or not isinstance(name, str | int) or not str(name).strip():
        _refuse(option, name, "a column's name")
    return str(name)


def column_names(option: str, names: Any) -> tuple[str, ...]:
    """One name or several, without repeats."""
    return tuple(dict.fromkeys(_column_name(option, name) for name in _listed(names)))


def _listed(values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        return [] if values is None else [values]
    return list(values)


def _column_option(option: str, value: Any) -> Any:
    if value is None or (value is False and option in ("amount_column", "currency_column")):
        return value
    if option in ("user_column", "amount_column") and (names := column_names(option, value)):
        return names[0] if len(names) == 1 else names
    return _column_name(option, value)


def _guests(ids: Any) -> tuple[str, ...]:
    if any(isinstance(one, bool) or not isinstance(one, str | Integral) for one in _listed(ids)):
        _refuse("guests", ids, "a list of ids, such as [0,guest], with quotes round 'NULL'")
    return tuple(str(one) for one in _listed(ids))


def _firms(names: Any) -> tuple[str, ...]:
    if not (listed := _listed(names)) or not all(isinstance(x, str | Real) for x in listed):
        _refuse("firm", names, "a provider's name, or a list of names")
    return tuple(map(str, listed))


def _where(rules: Any) -> dict[str, Any] | None:
    """Each column with a list of values to keep, or with `{"not": values}`, all as text."""
    wanted = "columns and values, as in {Status:[Paid]} or {Status:{not:[Failed]}}"

    def texts(values: Any) -> list[str]:
        listed = [None] if values is None else _listed(values)
        if not listed or not all(pd.api.types.is_scalar(value) for value in listed):
            _refuse("where", rules, wanted)
        return ["" if pd.isna(value) else str(value) for value in listed]

    if not isinstance(rules, Mapping | None):
        _refuse("where", rules, wanted)
    return {
        _column_name("where", name): {"not": texts(values["not"])}
        if isinstance(values, Mapping) and list(values) == ["not"]
        else texts(values)
        for name, values in (rules or {}).items()
    } or None


def _separator(value: Any) -> str | None:
    if value is None:
        return None
    separator = _SEPARATOR_NAMES.get(str(value), str(value))
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        _refuse("separator", value, "one character, or tab, comma, semicolon or space")
    return separator


def _decimal(value: Any) -> str | None:
    if value is not None and str(value) not in _DECIMAL_NAMES:
        _refuse("decimal", value, "point or comma")
    return _DECIMAL_NAMES.get(str(value))


def _check_timezone(name: Any) -> None:
    if name is not None:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, TypeError, OSError):
            _refuse("timezone", name, "a zone's name, such as Europe/London or UTC")


def _check_encoding(name: Any) -> None:
    if name is not None:
        try:
            "a".encode(codecs.lookup(name).name)  # refuses codecs such as `hex` too
        except (LookupError, TypeError, ValueError):
            _refuse("encoding", name, "an encoding's name, such as utf-8, cp1252 or shift_jis")


def _check_time_format(pattern: Any) -> None:
    if pattern is None or str(pattern) in NUMBER_FORMATS:
        return
    wanted = (
        "a pattern with the year in it (add the year to dates that have none), such as "
        f"'%y/%m/%d %H:%M', or one of {', '.join(NUMBER_FORMATS)}"
    )
    if not isinstance(pattern, str) or not re.search("%[YyG]", pattern):
        _refuse("time_format", pattern, wanted)
    try:
        pd.to_datetime(["-"], format=pattern, errors="coerce")
    except (ValueError, re.error):
        _refuse("time_format", pattern, wanted)


def _bound(option: str, value: Any, zone: str | dt.tzinfo | None) -> pd.Timestamp | None:
    if value is None:
        return None
    text = str(value).strip()
    whole_day = _WHOLE_DAY.fullmatch(text)
    wanted = "a date such as 2024-01-31, or a time such as 2024-01-31T18:00"
    if not whole_day and not _INSTANT.fullmatch(text):
        _refuse(option, value, wanted)
    try:
        instant = pd.to_datetime(text, format="ISO8601").as_unit("us")
        if instant.tzinfo is not None:
            instant = instant.tz_convert(zone or "UTC").tz_localize(None)
    except (ValueError, OverflowError):
        _refuse(option, value, wanted)
    if whole_day and option == "end":
        return instant + pd.Timedelta(86_400_000_000 - 1, "us").as_unit("us")
    return instant
