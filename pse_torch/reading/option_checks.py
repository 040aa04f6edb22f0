"""Checks of single `data.*` options. Each returns the value, tidied, or refuses it."""

import codecs
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NoReturn, TypeGuard
from zoneinfo import ZoneInfo

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.signatures import Check

NUMBER_FORMATS = (
    *("epoch_s", "epoch_ms", "epoch_us", "epoch_ns", "epoch_days", "excel"),
    *("days_1960", "seconds_1960", "ms_1960"),  # as SAS and Stata count
    "julian",  # as SQLite counts
)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}


def is_frame(source: object) -> bool:
    """Whether this is a table in memory: from pandas, Arrow or polars, lazy or not."""
    return hasattr(type(source), "__arrow_c_stream__") or hasattr(type(source), "collect_schema")


def is_database(source: object) -> bool:
    """Whether this is a URL, or SQLAlchemy's engine or connection."""
    if isinstance(source, str):
        return bool(re.match(r"[\w+]{2,}://", source))
    sa = sys.modules.get("sqlalchemy")  # whoever has one of its objects has imported it
    return sa is not None and isinstance(source, sa.URL | sa.Engine | sa.Connection)


def url_of(database: Any) -> str:
    """With any password in it."""
    url = database.engine.url if hasattr(database, "engine") else database
    return url if isinstance(url, str) else url.render_as_string(hide_password=False)


def is_file_list(source: object) -> TypeGuard[Sequence[str | os.PathLike[str]]]:
    if not isinstance(source, list | tuple):
        return False
    return bool(source) and all(isinstance(one, str | os.PathLike) for one in source)


def positive_count(option: str, value: Any) -> int:
    """A whole number from 1 up. YAML gives `1e8` as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or value < 1 or value % 1 != 0:
        refuse(option, value, "a whole number, 1 or more")
    return int(float(value))


def refuse(option: str, value: Any, wanted: str) -> NoReturn:
    name = option if option == "groups" else f"data.{option}"
    raise InputError(f"{name}={value!r} cannot be used. Give {wanted}.") from None


def _column_name(option: str, name: Any) -> str:
    if isinstance(name, bool) or not isinstance(name, str | int) or not str(name).strip():
        refuse(option, name, "a column's name")
    return str(name)


def column_names(option: str, names: Any) -> tuple[str, ...]:
    """One name or several, without repeats."""
    return tuple(dict.fromkeys(_column_name(option, name) for name in _listed(names)))


def _listed(values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        return [] if values is None else [values]
    return list(values)


def column(option: str, name: Any) -> str | None:
    return None if name is None else _column_name(option, name)


def one_or_more_columns(option: str, value: Any) -> str | tuple[str, ...] | None:
    names = column_names(option, value)
    if not names:
        return column(option, value)  # which refuses an empty list
    return names[0] if len(names) == 1 else names


def or_false(check: Check) -> Check:
    """The same check, for a column that False turns off."""
    return lambda option, value: False if value is False else check(option, value)


def header(option: str, names: Any) -> tuple[str, ...]:
    return tuple(_column_name(option, name) for name in _listed(names))


def features_file(option: str, value: Any) -> Any:
    is_path = isinstance(value, str | os.PathLike | None) or is_file_list(value)
    if not (is_path or is_frame(value) or is_database(value)):
        refuse(option, value, "the path of a file with one row a user")
    return value


def query(option: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        refuse(option, value, 'SQL as text, such as "SELECT * FROM my_table"')
    return value


def flag(option: str, value: Any) -> bool:
    if not isinstance(value, bool):
        refuse(option, value, "true or false")
    return value


def either(*choices: str) -> Check:
    def check(option: str, value: Any) -> Any:
        if str(value) not in choices:
            refuse(option, value, " or ".join(choices))
        return value

    return check


def sheet(option: str, value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        refuse(option, value, "a sheet's name, or its number from 1")
    return value


def guests(option: str, ids: Any) -> tuple[str, ...]:
    if any(isinstance(one, bool) or not isinstance(one, str | Integral) for one in _listed(ids)):
        refuse(option, ids, "a list of ids, such as [0,guest], with quotes round 'NULL'")
    return tuple(str(one) for one in _listed(ids))


def firms(option: str, names: Any) -> tuple[str, ...]:
    if not (listed := _listed(names)) or not all(isinstance(x, str | Real) for x in listed):
        refuse(option, names, "a provider's name, or a list of names")
    return tuple(map(str, listed))


def where(option: str, rules: Any) -> dict[str, Any] | None:
    """Each column with a list of values to keep, or with `{"not": values}`, all as text."""
    wanted = "columns and values, as in {Status:[Paid]} or {Status:{not:[Failed]}}"

    def texts(values: Any) -> list[str]:
        listed = [None] if values is None else _listed(values)
        if not listed or not all(pd.api.types.is_scalar(value) for value in listed):
            refuse(option, rules, wanted)
        return ["" if pd.isna(value) else str(value) for value in listed]

    if not isinstance(rules, Mapping | None):
        refuse(option, rules, wanted)
    return {
        _column_name(option, name): {"not": texts(values["not"])}
        if isinstance(values, Mapping) and list(values) == ["not"]
        else texts(values)
        for name, values in (rules or {}).items()
    } or None


def separator(option: str, value: Any) -> str:
    character = _SEPARATOR_NAMES.get(str(value), str(value))
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        refuse(option, value, "one character, or tab, comma, semicolon or space")
    return character


def decimal(option: str, value: Any) -> str:
    if str(value) not in _DECIMAL_NAMES:
        refuse(option, value, "point or comma")
    return _DECIMAL_NAMES[str(value)]


def timezone(option: str, name: Any) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        refuse(option, name, "a zone's name, such as Europe/London or UTC")
    return name


def encoding(option: str, name: Any) -> str:
    try:
        "a".encode(codecs.lookup(name).name)  # refuses codecs such as `hex` too
    except (LookupError, TypeError, ValueError):
        refuse(option, name, "an encoding's name, such as utf-8, cp1252 or shift_jis")
    return name


def time_format(option: str, pattern: Any) -> str:
    if str(pattern) in NUMBER_FORMATS:
        return pattern
    wanted = (
        "a pattern with the year in it (add the year to dates that have none), such as "
        f"'%y/%m/%d %H:%M', or one of {', '.join(NUMBER_FORMATS)}"
    )
    if not isinstance(pattern, str) or not re.search("%[YyG]", pattern):
        refuse(option, pattern, wanted)
    try:
        pd.to_datetime(["-"], format=pattern, errors="coerce")
    except (ValueError, re.error):
        refuse(option, pattern, wanted)
    return pattern
