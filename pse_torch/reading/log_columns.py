"""Decide which of a log's columns hold the user, the time, the amount and the features."""

from collections.abc import Sequence
from dataclasses import dataclass

from pse_torch.errors import InputError
from pse_torch.reading import columns
from pse_torch.reading.carried import Carried
from pse_torch.reading.feature_names import DERIVED_FEATURES, check_feature_name
from pse_torch.reading.formats.tables import open_table
from pse_torch.reading.layout import Table
from pse_torch.reading.options import ReadOptions, Source


@dataclass(frozen=True)
class LogColumns:
    """Positions in the header."""

    user: int
    time: int
    clock: int | None  # a possible time of day, beside a column of dates
    amount: int | None
    features: dict[str, int]  # with the size and groups

    def positions(self) -> list[int]:
        chosen = [self.user, self.time, self.clock, self.amount, *self.features.values()]
        return [position for position in chosen if position is not None]


def open_log(source: Source, options: ReadOptions) -> Table:
    users = [options.user_column] if options.user_column else columns.USER_NAMES
    times = [options.time_column] if options.time_column else columns.TIME_NAMES

    def is_header(row: Sequence[str]) -> bool:
        return columns.has_any(row, users) and columns.has_any(row, times)

    return open_table(source, options, is_header, "log")


def find_log_columns(
    table: Table, options: ReadOptions, features: list[str], supplied: list[str], carried: Carried
) -> LogColumns:
    """Find every column needed. `supplied` are the features that come from another file."""
    user = _choose(table, "user", options.user_column, columns.USER_NAMES)
    time = _choose(table, "time", options.time_column, columns.TIME_NAMES)
    if user == time:
        raise InputError(
            f"{table.header[user]!r} cannot be both the user and the time. Set data.user_column "
            "and data.time_column to different columns."
        )
    amount = None if options.amount_column is False else _find_amount(table, options.amount_column)
    if amount is not None and "amount" in supplied:
        raise InputError(
            "The features file has a column 'amount', and the log has amounts too. Rename it."
        )

    in_log = {}
    for name in features:
        check_feature_name(name)
        if name in supplied or (name == "amount" and amount is not None):
            continue
        if (position := columns.find(table, name)) is not None:
            in_log[name] = position
        elif name in ("amount", "spend") and amount is None:
            raise InputError(
                f"The feature {name!r} needs amounts, and none were found in {table.name}. "
                f"{columns.listing(table)} Name one with data.amount_column=NAME."
            )
        elif name not in DERIVED_FEATURES:
            raise InputError(
                f"{table.name} has no column for the feature {name!r}. {columns.listing(table)} "
                "Add it, or give a file that has it with data.features_path. When fitting, you "
                "can also correct data.features."
            )
    if stray := [name for name in options.categories if name not in [*in_log, *supplied]]:
        raise InputError(
            f"data.categories names {stray[0]!r}, which is no column among the features. "
            "Add it to data.features."
        )
    for name in carried.names:
        if name in supplied:
            continue
        if (position := columns.find(table, name)) is None:
            raise InputError(
                f"{table.name} has no column {name!r}, which {carried.option(name)} names. "
                f"{columns.listing(table)} Correct the name, or give a file that has it with "
                "data.features_path."
            )
        in_log[name] = position
    return LogColumns(user, time, _find_clock(table, time), amount, in_log)


def _choose(table: Table, role: str, given: str | None, usual: Sequence[str]) -> int:
    chosen = columns.choose(table, role, given, usual)
    rivals = [
        repr(name)
        for position, name in enumerate(table.header)
        if position not in (chosen, _find_clock(table, chosen)) and columns.has_any([name], usual)
    ]
    if rivals and not given:
        table.warnings.append(
            f"Took {table.header[chosen]!r} as the {role} column, not {' or '.join(rivals)}. "
            f"Set data.{role}_column to choose."
        )
    return chosen


def _find_clock(table: Table, time: int) -> int | None:
    """`Time` beside `Date`, or `order_time` beside `order_date`."""
    name = columns.key(table.header[time])
    if not name.endswith("date"):
        return None
    partner = columns.find(table, name.removesuffix("date") + "time")
    return columns.find(table, "time") if partner is None else partner


def _find_amount(table: Table, given: str | None) -> int | None:
    if given:
        return columns.choose(table, "amount", given, ())
    if not columns.has_any(table.header, columns.AMOUNT_NAMES):
        return None
    try:
        return _choose(table, "amount", None, columns.AMOUNT_NAMES)
    except InputError as error:
        table.warnings.append(f"The amounts were left out. {error}")
        return None
