"""Decide which of a log's columns to read, and in which role."""

from collections.abc import Sequence
from dataclasses import dataclass

from pse_torch.errors import InputError
from pse_torch.reading import columns, names
from pse_torch.reading.amounts import AmountColumns, find_amounts
from pse_torch.reading.carried import Carried
from pse_torch.reading.feature_names import DERIVED_FEATURES, check_feature_name
from pse_torch.reading.formats.tables import Cut, open_table
from pse_torch.reading.layout import Table
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.reading.rows.clues import Clues, find_clues
from pse_torch.reading.user_column import user_candidates

_TIME_NAMES = (*names.TIME_NAMES, *names.SPARE_TIME_NAMES)


@dataclass(frozen=True)
class LogColumns:
    """Positions in the header."""

    users: list[list[int]]  # candidates, best first
    time: int
    clock: int | None  # a possible time of day, beside a column of dates
    amounts: AmountColumns
    features: dict[str, int]  # with the size and groups
    clues: Clues
    category: int | None

    def parsed(self) -> list[int]:
        """The columns whose every cell may be parsed."""
        times = [self.time] if self.clock is None else [self.time, self.clock]
        users = [position for parts in self.users for position in parts]
        category = [] if self.category is None else [self.category]
        return [*users, *times, *self.amounts.positions(), *self.features.values(), *category]

    def positions(self) -> list[int]:
        return [*self.parsed(), *self.amounts.unknown, *self.clues.positions()]


def open_log(
    source: Source, options: ReadOptions, cut: Cut | None = None, header_only: bool = False
) -> Table:
    users = columns.parts_of(options.user_column) or (*names.USER_NAMES, *names.SPARE_USER_NAMES)
    times = [options.time_column] if options.time_column else _TIME_NAMES

    def is_header(row: Sequence[str]) -> bool:
        return columns.has_any(row, users) and columns.has_any(row, times)

    return open_table(source, options, is_header, "log", cut, header_only)


def find_log_columns(
    table: Table, options: ReadOptions, features: list[str], supplied: list[str], carried: Carried
) -> LogColumns:
    """Find every column needed. `supplied` are the features that come from another file."""
    users, time = user_candidates(table, options), _find_time(table, options)
    if time in users[0]:
        raise InputError(
            f"{table.header[time]!r} cannot be both the user and the time. Set data.user_column "
            "and data.time_column to different columns."
        )
    clock, clues = _find_clock(table, time), find_clues(table, options)
    per_user = [name for name in (*features, *carried.names) if name not in supplied]
    taken = {time, *users[0], *clues.positions(), *columns.ranked(table, per_user)}
    category = columns.named(table, "category", options.category_column or ())
    amounts = find_amounts(table, options, {*taken, *category})
    has_amounts = bool(amounts.choices)
    if has_amounts and "amount" in supplied:
        raise InputError(
            "The features file has a column 'amount', and the log has amounts too. Rename it."
        )

    in_log = {}
    for name in per_user:
        if name in features:
            check_feature_name(name)
        if name == "amount" and has_amounts:
            continue
        if (position := columns.find(table, name)) is not None:
            in_log[name] = position
        elif name in carried.names:
            raise InputError(
                f"{table.name} has no column {name!r}, which {carried.option(name)} names. "
                f"{columns.listing(table)} Correct the name, or give a file that has it with "
                "data.features_path."
            )
        elif name in ("amount", "spend") and not has_amounts:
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
    return LogColumns(users, time, clock, amounts, in_log, clues, next(iter(category), None))


def refuse_summary(table: Table, taken: Sequence[int] = ()) -> None:
    """Stop at a header that sums users up. Call it where the rows are no log of visits."""
    if found := [at for at in columns.ranked(table, names.SUMMARY_NAMES) if at not in taken]:
        raise InputError(
            f"{table.name} looks like a summary, with one row a user and columns such as "
            f"{table.header[found[0]]!r}. Shares need the log itself: export one row for each "
            "order or visit, with its user and its date (data.time_column)."
        )


def _find_time(table: Table, options: ReadOptions) -> int:
    if options.time_column:
        return columns.named(table, "time", options.time_column)[0]
    tiers = (names.TIME_NAMES, names.SPARE_TIME_NAMES, names.PERIOD_NAMES)
    if not (found := next(filter(None, (columns.ranked(table, tier) for tier in tiers)), None)):
        refuse_summary(table)
        raise columns.missing(table, "time")
    columns.refuse_twin(table, found[0])
    clock = _find_clock(table, found[0])
    columns.report_choice(table, "time", found[0], [at for at in found if at != clock])
    return found[0]


def _find_clock(table: Table, time: int) -> int | None:
    """`Time` beside `Date`, or `order_time` beside `order_date`."""
    name = names.bare_key(table.header[time])
    if not name.endswith("date"):
        return None
    partner = columns.find(table, name.removesuffix("date") + "time")
    return columns.find(table, "time") if partner is None else partner
