"""Read a log of visits or orders into one row a visit, accounting for every row."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pse_torch.errors import InputError
from pse_torch.reading import columns
from pse_torch.reading.carried import Carried
from pse_torch.reading.cells.dates import Times, read_times, with_clock
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import id_warnings, read_ids, row_warnings
from pse_torch.reading.feature_columns import join_features, read_column, read_features_file
from pse_torch.reading.formats.tables import read_rows
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.log_columns import LogColumns, find_log_columns, open_log
from pse_torch.reading.options import ReadOptions, Source, column_names, positive_count
from pse_torch.reading.record import ReadRecord
from pse_torch.reading.visits import Values, merge_rows
from pse_torch.reading.window import refuse_strays


def read_log(
    source: Source, *, min_visits: int = 1, groups: Sequence[str] | None = (), **options: Any
) -> pd.DataFrame:
    """Read a file or DataFrame into one row a visit, sorted by user and then time.

    The columns are `user_id`, `timestamp`, `amount` where the log has one, the features, and
    the per-user columns that `size` and `groups` name.
    `options` are the fields of `ReadOptions`. `attrs["pse_torch"]` records the columns used,
    warnings, and what became of every row. Raises `InputError` on a bad file or option.
    """
    settings = ReadOptions.from_keywords(options)
    min_visits = positive_count("min_visits", min_visits)
    carried = Carried(settings.size, column_names("groups", groups))
    carried.check(settings)
    table = open_log(source, settings)
    user_column = table.header[
        columns.choose(table, "user", settings.user_column, columns.USER_NAMES)
    ]
    per_user = pd.DataFrame()
    if settings.features_path is not None:
        per_user, warnings = read_features_file(
            settings.features_path, settings, user_column, carried
        )
        table.warnings += warnings
    features = list(settings.features or (name for name in per_user if name not in carried.names))
    found = find_log_columns(table, settings, features, list(per_user.columns), carried)

    cells, blank = read_rows(table, found.positions())
    counts = {"rows_read": len(cells) + blank, "rows_blank": blank}
    values = _read_values(cells, found, features, carried, table, settings)
    users, ids = _number_users(cells[found.user], table, user_column)
    time_cells = _time_cells(cells, found)
    del cells
    times = read_times(time_cells, table, settings)
    kept = _usable_rows(users >= 0, times, time_cells, table, settings, counts)
    del time_cells
    pa.default_memory_pool().release_unused()  # the text is most of the memory so far

    visits = merge_rows(users, times.values, kept, values, settings)
    counts["rows_merged"] = int(kept.sum()) - len(visits)
    visits = frequent_users(visits, visits["user_id"].to_numpy(), min_visits, table.name, counts)
    visits["user_id"] = ids.array.take(visits["user_id"].to_numpy())
    if len(per_user.columns):
        table.warnings += join_features(visits, per_user)
    visits = _arranged(visits, [*features, *carried.names])
    table.warnings += carried.warnings(visits)

    start, end = (None if b is None else b.isoformat() for b in settings.bounds(times.zone))
    return ReadRecord(
        source=table.name,
        path=_path_of(source),
        features_path=_path_of(settings.features_path),
        user_column=user_column,
        time_column=table.header[found.time],
        amount_column=table.header[found.amount]
        if found.amount is not None and "amount" in values
        else None,
        visit=settings.visit,
        min_visits=min_visits,
        features=features,
        timezone=None if times.zone is None else str(times.zone),
        start=start,
        end=end,
        warnings=table.warnings,
        counts=counts,
        size=carried.size,
        groups=list(carried.groups),
    ).attach(visits)


def _path_of(source: Source | None) -> str | None:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


def _read_values(
    cells: pd.DataFrame,
    found: LogColumns,
    features: list[str],
    carried: Carried,
    table: Table,
    options: ReadOptions,
) -> dict[str, Values]:
    values = {
        name: read_column(name, cells[position], table, options, features, carried)
        for name, position in found.features.items()
    }
    if found.amount is None:
        return values
    name, column = table.header[found.amount], cells[found.amount]
    is_needed = "amount" in features or ("spend" in features and "spend" not in values)
    try:
        amounts, unreadable = read_numbers(column, table, options.decimal)
        unreadable |= np.isinf(amounts)
        if unreadable.any():
            problem = (
                f"{table.locate(column, int(np.argmax(unreadable)))} is not a number "
                f"({counted(int(unreadable.sum()), 'such cell')} in {name!r})."
            )
            if options.amount_column or not np.isfinite(amounts).any():
                raise InputError(
                    f"{problem} Correct it, or set data.decimal or data.amount_column."
                )
            table.warnings.append(f"{problem} Those amounts are taken as missing.")
        values["amount"] = amounts
    except InputError as error:
        # Amounts that nobody asked for must not stop the run.
        if options.amount_column or is_needed:
            raise
        table.warnings.append(f"The amounts were left out. {error}")
    return values


def _number_users(cells: pd.Series, table: Table, name: str) -> tuple[np.ndarray, pd.Series]:
    """Each row's place among the sorted ids (-1 for no user), and those ids."""
    users, distinct = pd.factorize(read_ids(cells, table), sort=True)
    if distinct.empty:
        raise InputError(
            f"No row of {table.name} has a user: the column {name!r} is empty. "
            f"{columns.listing(table)} Choose another with data.user_column=NAME."
        )
    ids = pd.Series(distinct, dtype="str")
    table.warnings += id_warnings(ids) + row_warnings(users, ids, name)
    return users.astype(np.int32), ids


def _time_cells(cells: pd.DataFrame, found: LogColumns) -> pd.Series:
    joined = None if found.clock is None else with_clock(cells[found.time], cells[found.clock])
    return cells[found.time] if joined is None else joined


def _usable_rows(
    has_user: np.ndarray,
    times: Times,
    cells: pd.Series,
    table: Table,
    options: ReadOptions,
    counts: dict[str, int],
) -> np.ndarray:
    """Mask the rows with a user and a date in the window, and count the others."""
    bad = has_user & np.isnat(times.values)
    dated = has_user & ~bad
    if bad.any():
        problem = (
            f"{table.locate(cells, int(np.argmax(bad)))} is not a date that can be read "
            f"({counted(int(bad.sum()), 'such row')} in all)."
        )
        if not dated.any():
            raise InputError(
                f"{problem} No row has one: choose another column with data.time_column, or give "
                "the pattern, as in data.time_format='%d.%m.%Y %Hh%M'."
            )
        if options.bad_dates == "stop":
            raise InputError(
                f"{problem} Correct it, or set data.bad_dates=skip to leave out and count them."
            )
        table.warnings.append(f"{problem} They were left out.")

    start, end = bounds = options.bounds(times.zone)
    kept = dated.copy()
    if start is not None:
        kept &= times.values >= start.to_datetime64()
    if end is not None:
        kept &= times.values <= end.to_datetime64()
    if not kept.any():
        days = times.values[dated].astype("datetime64[D]")
        raise InputError(
            f"No row of {table.name} lies between data.start and data.end. Its dates run from "
            f"{days.min()} to {days.max()}: widen the window."
        )
    refuse_strays(times.values, kept, cells, table, bounds)
    counts["rows_without_user"] = int((~has_user).sum())
    counts["rows_bad_date"] = int(bad.sum())
    counts["rows_outside_window"] = int(dated.sum() - kept.sum())
    return kept


def frequent_users(
    visits: pd.DataFrame, users: np.ndarray, min_visits: int, name: str, counts: dict[str, int]
) -> pd.DataFrame:
    """The visits of users who have enough. ``users`` numbers them; ``counts`` is updated."""
    per_user = np.bincount(users)
    enough = per_user >= min_visits
    if not enough.any():
        raise InputError(
            f"No user in {name} has {min_visits} visits; the most is {per_user.max()}. "
            "Lower data.min_visits."
        )
    below = int(per_user[~enough].sum())
    counts["visits_below_min_visits"] = counts.get("visits_below_min_visits", 0) + below
    counts.update(visits=len(visits) - below, users=int(enough.sum()))
    return visits[enough[users]].reset_index(drop=True) if below else visits


def _arranged(visits: pd.DataFrame, features: Sequence[str]) -> pd.DataFrame:
    names = dict.fromkeys(["user_id", "timestamp", "amount", *features])
    visits = visits[[name for name in names if name in visits]]
    for name in visits.select_dtypes("category"):
        visits[name] = visits[name].cat.remove_unused_categories()
    return visits
