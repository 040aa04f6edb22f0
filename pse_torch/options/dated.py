"""What a calendar or a market index may leave in doubt."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pse_torch.errors import InputError
from pse_torch.options.checks import number, refuse
from pse_torch.signatures import option, optional


def _either(*words: str) -> Any:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in words:
            refuse(name, value, " or ".join(words))
        return value

    return optional(check)


def _kinds(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or any(x not in ("event", "level") for x in value.values()):
        refuse(name, value, "columns and their kinds, as in {price: level, discount: event}")
    return {str(column): kind for column, kind in value.items()}


def _month(name: str, value: Any) -> int:
    return int(number(name, value, lambda x: x in range(1, 13), "a month from 1 to 12"))


@dataclass
class DatedTableOptions:
    """See docs/calendar.md. Whatever is unset is found from the file."""

    calendar_kinds: Mapping[str, str] | None = option(
        None,
        help="Whether a calendar's column marks events or is a level, as {price: level}.",
        check=optional(_kinds),
        scoring=True,
    )
    calendar_dates: str | None = option(
        None,
        help="start or end: which day of its week or month a calendar's date is.",
        check=_either("start", "end"),
        scoring=True,
    )
    index_kind: str | None = option(
        None,
        help="total or rate: whether a market index's number grows with its period's length.",
        check=_either("total", "rate"),
        scoring=True,
    )
    index_dates: str | None = option(
        None,
        help="start or end: which day of its period a market index's date is.",
        check=_either("start", "end"),
        scoring=True,
    )
    fiscal_start: int | None = option(
        None,
        help="The month in which a fiscal year starts, for dates such as FY2024 Q1.",
        check=optional(_month),
        scoring=True,
    )

    def _check_dated(self, has_calendar: bool, has_index: bool) -> None:
        for name, file, is_given in (
            ("calendar_kinds", "calendar", has_calendar),
            ("calendar_dates", "calendar", has_calendar),
            ("index_kind", "market_index", has_index),
            ("index_dates", "market_index", has_index),
            ("fiscal_start", "calendar or market_index", has_calendar or has_index),
        ):
            if getattr(self, name) is not None and not is_given:
                raise InputError(f"{name} needs a {file}. Give one, or unset {name}.")
