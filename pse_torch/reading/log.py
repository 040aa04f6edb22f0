"""Read a log of visits or orders into one row a visit, accounting for every row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from pse_torch.errors import InputError
from pse_torch.notices import Notice, with_agreeing_advice
from pse_torch.reading import columns, recent
from pse_torch.reading.account import Counts, Money, set_aside, total
from pse_torch.reading.amounts import Amounts, read_amounts, worth
from pse_torch.reading.carried import Carried
from pse_torch.reading.cells.dates import Times, read_times, with_clock
from pse_torch.reading.cells.periods import period_warnings
from pse_torch.reading.choices import Choices
from pse_torch.reading.compact import coded_ids, expanded, narrowed
from pse_torch.reading.feature_columns import join_features, read_column, read_features_file
from pse_torch.reading.formats.tables import check_cells, read_rows
from pse_torch.reading.layout import Table
from pse_torch.reading.log_columns import LogColumns, find_log_columns, open_log, refuse_summary
from pse_torch.reading.lost_days import lost_days
from pse_torch.reading.options import READING, ReadOptions, Source, column_names, positive_count
from pse_torch.reading.part_periods import Bounds, part_periods
from pse_torch.reading.portion import Portion
from pse_torch.reading.product_categories import LINES, by_category, nested, read_categories
from pse_torch.reading.record import SPELLING, ReadRecord, path_of
from pse_torch.reading.rows.clues import labels_of
from pse_torch.reading.rows.currencies import in_one_currency
from pse_torch.reading.rows.filters import filtered, without_headers
from pse_torch.reading.rows.guests import guest_rows, nameless_warnings
from pse_torch.reading.rows.kinds import kind_warnings
from pse_torch.reading.rows.overlaps import without_copies
from pse_torch.reading.rows.refunds import net_refunds, refund_rows, refund_warning
from pse_torch.reading.rows.totals import count_totals_once, lifetime_warnings
from pse_torch.reading.rows.usable import usable_rows
from pse_torch.reading.user_column import UserIds, choose_users, user_candidates
from pse_torch.reading.visits import Sorted, Values, merge_rows, visit_numbers
from pse_torch.signatures import takes


@dataclass
class _Log:
    """A log's rows once their cells are parsed."""

    users: UserIds
    times: Times
    kept: np.ndarray
    amounts: Amounts | None
    values: dict[str, Values]  # features, the size and groups
    clues: pd.DataFrame  # the cells of `LogColumns.clues`
    refunds: np.ndarray
    money: Money
    categories: pd.Categorical | None
    bounds: Bounds


@takes(READING)
def read_log(
    source: Source, *, min_visits: int = 1, groups: Sequence[str] | None = (), **options: Any
) -> pd.DataFrame:
    """Read a file, DataFrame or database into one row a visit, sorted by user and then time.

    The columns are `user_id`, `timestamp`, `amount` where the log has one, the features, and
    the per-user columns that `size` and `groups` name. With `category_column`, a visit has a row
    for each of its categories.
    `attrs["pse_torch"]` records the columns used, warnings, and what became of the rows and
    money. Raises `InputError` on a bad file or option.

        log = pse_torch.read_log("orders.csv", where={"Status": ["Paid"]}, visit="week")
    """
    visits, table = _read(source, min_visits, groups, options)
    visits = expanded(visits)
    if name := ReadRecord.of(visits).category_column:
        visits = by_category(visits, name).reset_index(drop=True)
    recent.remember(visits, table.header)
    return visits


def read_visits(source: Source, **options: Any) -> pd.DataFrame:
    """`read_log`, with one row a visit even where it has several categories."""
    return expanded(read_compact(source, **options))


def read_compact(
    source: Source, *, min_visits: int = 1, groups: Sequence[str] | None = (), **options: Any
) -> pd.DataFrame:
    """`read_log` in a third of the memory, with ids that only `user_numbers` should read."""
    return _read(source, min_visits, groups, options)[0]


def read_portion(
    path: str,
    portion: Portion,
    *,
    min_visits: int = 1,
    groups: Sequence[str] | None = (),
    **options: Any,
) -> tuple[pd.DataFrame, Choices]:
    """`read_compact` for some users. It holds only if no choice is `disputed` among portions."""
    visits, table = _read(path, min_visits, groups, options, portion)
    return visits, table.choices


def _read(
    source: Source,
    min_visits: int,
    groups: Sequence[str] | None,
    options: dict[str, Any],
    portion: Portion | None = None,
) -> tuple[pd.DataFrame, Table]:
    settings = ReadOptions.from_keywords(options)
    min_visits = positive_count("min_visits", min_visits)
    carried = Carried(settings.size, column_names("groups", groups))
    carried.check(settings)
    table = open_log(source, settings, portion and portion.cut)
    table.warnings += recent.lost_settings(source, [*options, *["groups"] * bool(groups)])

    def read_per_user(user: list[int]) -> tuple[pd.DataFrame, list[Notice]]:
        if not settings.has_features_table:
            return pd.DataFrame(), []
        name = columns.names_at(table, user)
        origin = source if settings.features_path is None else settings.features_path
        return read_features_file(origin, settings, name, carried)

    per_user, notes = read_per_user(user_candidates(table, settings)[0])
    features = list(settings.features or (name for name in per_user if name not in carried.names))
    found = find_log_columns(table, settings, features, list(per_user.columns), carried)
    table.choices.general = table.warnings + notes
    counts: dict[str, int] = {}
    log = _parse_rows(table, found, features, carried, settings, counts)
    pa.default_memory_pool().release_unused()  # the text is most of the memory so far
    if log.users.positions != found.users[0]:
        per_user, notes = read_per_user(log.users.positions)
        features = list(settings.features or (n for n in per_user if n not in carried.names))

    visits = _merge(log, table, found, settings, counts)
    times = visits["timestamp"].to_numpy()
    table.warnings += (
        notes + period_warnings(times, settings.visit) + lost_days(times, settings.visit)
    )
    visits = frequent_users(visits, visits["user_id"], min_visits, table.name, counts, log.money)
    visits["user_id"] = coded_ids(visits["user_id"].to_numpy(), log.users.ids)
    if len(per_user.columns):
        table.warnings += join_features(visits, per_user)
    visits = _arranged(visits, [*features, *carried.names, LINES])
    table.warnings += carried.warnings(visits)

    start, end = (None if b is None else b.isoformat() for b in log.bounds)
    ReadRecord(
        source=table.name,
        path=path_of(source),
        features_path=path_of(settings.features_path),
        user_column=columns.names_at(table, log.users.positions),
        time_column=table.header[found.time],
        amount_column=columns.names_at(table, log.amounts.positions) if log.amounts else None,
        visit=settings.visit,
        min_visits=min_visits,
        features=features,
        timezone=None if log.times.zone is None else str(log.times.zone),
        start=start,
        end=end,
        warnings=with_agreeing_advice(table.warnings),
        counts=counts,
        size=carried.size,
        groups=list(carried.groups),
        where=dict(settings.where) if settings.where else None,
        money={k: value for k, value in log.money.items() if value or k in ("read", "kept")},
        category_column=settings.category_column,
        spelling={x: getattr(settings, x) for x in SPELLING if getattr(settings, x) is not None},
        firm=next(
            (list(rule) for option, _, rule in settings.filters if option == "data.firm"), None
        ),
    ).attach(visits)
    return visits, table


def _parse_rows(
    table: Table,
    found: LogColumns,
    features: list[str],
    carried: Carried,
    options: ReadOptions,
    counts: dict[str, int],
) -> _Log:
    cells, blank = read_rows(table, found.positions())
    others = {"rows_blank": blank, **table.passed_over}
    counts.update(rows_read=len(cells) + sum(others.values()), **others)
    check_cells(table, cells, found.parsed())
    cells = without_headers(cells, found.time, table, counts)
    cells, unwanted = filtered(cells, found.clues, table, options, counts)
    values = {}
    for name, position in found.features.items():
        column = read_column(name, cells[position], table, options, features, carried)
        values[name] = narrowed(column) if isinstance(column, np.ndarray) else column

    def unless_unusable(step: Callable[[], Amounts | None]) -> Amounts | None:
        """Amounts that nobody asked for must not stop the run."""
        try:
            return step()
        except InputError as error:
            is_feature = "amount" in features or ("spend" in features and "spend" not in values)
            if options.amount_column or is_feature:
                raise
            table.warnings.append(Notice("amounts_left_out", f"The amounts were left out. {error}"))
            return None

    amounts = unless_unusable(lambda: read_amounts(cells, found.amounts, table, options))
    clock = None if found.clock is None else with_clock(cells[found.time], cells[found.clock])
    table.choices.chose("data.time_column", clock is None)
    time_cells = cells[found.time] if clock is None else clock
    times = read_times(time_cells, table, options)
    users = choose_users(cells, found.users, times.values, table, bool(options.user_column))
    if len(users.ids) == len(cells) > 2 and found.clues.order in (
        None,
        *columns.ranked(table, ["id"]),
    ):
        refuse_summary(table, list(found.features.values()))
    kept, left_out = _kept_rows(users, times, time_cells, table.header[found.time], table, options)
    parts = part_periods(times.values, kept, options.visit, options.bounds(times.zone), table)
    if parts.rows.any():
        kept, left_out["rows_of_part_periods"] = kept & ~parts.rows, parts.rows
    counts.update({reason: int(np.count_nonzero(rows)) for reason, rows in left_out.items()})

    clues = cells[list(dict.fromkeys(found.clues.positions()))]
    labels_at = cache(lambda position: labels_of(clues[position]))
    paid = amounts.values if amounts else None
    refunds = refund_rows(paid, labels_at, found.clues, kept, table, options)
    if (mixed := amounts) is not None:
        amounts = unless_unusable(
            lambda: in_one_currency(mixed, clues, found.clues, kept, table, options)
        )
    paid, money = amounts.values if amounts else None, {}
    table.warnings += kind_warnings(labels_at, found.clues, kept & ~refunds, paid, table, options)
    table.warnings += nameless_warnings(users, times.values, paid, cells, table)
    if amounts:
        money = {reason: total(amounts.values[rows]) for reason, rows in left_out.items()}
        # Rows left out for their currency cannot be added to the rest.
        if len(unwanted) and not {*found.clues.where.values()} & {*found.clues.currencies}:
            money["rows_filtered"] = worth(unwanted, amounts, table, options)
        money = {"read": total(amounts.values) + money.get("rows_filtered", 0.0), **money}
    categories = None
    if options.category_column:
        categories = read_categories(options.category_column, cells[found.category], table)
    return _Log(
        users, times, kept, amounts, values, clues, refunds, money, categories, parts.bounds
    )


def _kept_rows(
    users: UserIds, times: Times, cells: pd.Series, name: str, table: Table, options: ReadOptions
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Mask the rows kept, and the others by reason. `cells` and `name` are the time column's."""
    guests, nameless = guest_rows(users.numbers, users.ids, table, options), users.numbers < 0
    if not (has_user := ~(nameless | guests)).any():
        raise InputError(f"Every user of {table.name} is named in data.guests. Name fewer.")
    kept, left_out = usable_rows(has_user, times, cells, name, table, options)
    if guests.any():
        left_out["rows_of_guests"] = guests
    return kept, {"rows_without_user": nameless, **left_out}


def _merge(
    log: _Log, table: Table, found: LogColumns, options: ReadOptions, counts: dict[str, int]
) -> pd.DataFrame:
    """The visits, with copies of rows and of totals counted once, and refunds set apart."""
    rows = Sorted.of(log.users.numbers, log.times.values, log.kept)
    amounts = log.amounts.values if log.amounts else None
    if log.amounts and options.repeats != "sum":
        rows = without_copies(rows, log.amounts.values, log.clues.index, table, options, counts)
        if "rows_duplicate" in counts:
            copies = log.kept.copy()
            copies[rows.order] = False
            log.money["rows_duplicate"] = total(log.amounts.values[copies])
        has_orders = found.clues.order not in (None, *log.users.positions)
        orders = log.clues[found.clues.order] if has_orders else None
        amounts = count_totals_once(rows, log.amounts, orders, table, options)
        if amounts is not log.amounts.values:
            log.money["repeated_totals"] = total(log.amounts.values[amounts != log.amounts.values])
        table.warnings += lifetime_warnings(rows, log.amounts, table)
    values = log.values if amounts is None else {**log.values, "amount": amounts}
    places = np.flatnonzero(log.refunds[rows.order]) if log.refunds.any() else np.zeros(0, int)
    if len(places) == len(rows.order):
        raise InputError(f"Every row of {table.name} is a refund. If not, set data.refunds=keep.")
    sales = rows.without(places) if len(places) else rows
    visits = merge_rows(sales, values, options)
    if log.categories is not None:
        # An order's total says nothing of what each of its lines cost.
        paid = None if amounts is None or "repeated_totals" in log.money else amounts[sales.order]
        visits[LINES] = nested(visit_numbers(sales, options), log.categories[sales.order], paid)

    if len(places) and amounts is not None:
        refunds = {"user_id": rows.users[places], "timestamp": rows.times[places]}
        refunds["amount"] = amounts[rows.order[places]]
        netted = net_refunds(visits, pd.DataFrame(refunds), options.visit)
        log.money["rows_refund"] = total(refunds["amount"][~netted])
        log.money["refunds_reversed"] = 2 * total(refunds["amount"][netted].clip(min=0))
        places = places[~netted]
    if len(places):
        counts["rows_refund"] = len(places)
        if options.refunds is None:
            returned = None if amounts is None else amounts[rows.order[places]]
            table.warnings.append(refund_warning(returned, len(places)))
    if amounts is not None:
        log.money["kept"] = total(visits["amount"].to_numpy())
    counts["rows_merged"] = len(rows.order) - len(places) - len(visits)
    return visits


def frequent_users(
    visits: pd.DataFrame, users: ArrayLike, least: int, name: str, counts: Counts, money: Money
) -> pd.DataFrame:
    """The visits of users who have enough. ``users`` numbers them; the accounts are updated."""
    per_user = np.bincount(users)
    enough = per_user >= least
    if not enough.any():
        raise InputError(
            f"No user in {name} has {least} visits; the most is {per_user.max()}. "
            "Lower data.min_visits."
        )
    gone = ~enough[np.asarray(users)]
    visits = set_aside(visits, gone, "visits_below_min_visits", counts, money)
    counts.update(visits=len(visits), users=int(enough.sum()))
    return visits


def _arranged(visits: pd.DataFrame, features: Sequence[str]) -> pd.DataFrame:
    names = dict.fromkeys(["user_id", "timestamp", "amount", *features])
    visits = visits[[name for name in names if name in visits]]
    for name in visits.select_dtypes("category"):
        visits[name] = visits[name].cat.remove_unused_categories()
    return visits
