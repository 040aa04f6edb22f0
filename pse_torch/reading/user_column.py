"""Choose the column of users by its name, and then by whether its ids behave as users do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns, names
from pse_torch.reading.cells.text import as_text, joined_ids
from pse_torch.reading.compact import numbered
from pse_torch.reading.formats.tables import read_rows
from pse_torch.reading.layout import Table
from pse_torch.reading.options import ReadOptions

_MOST_CANDIDATES = 6
_SAMPLE_ROWS = 200_000
_LOGINS = ("user_id", "user", "uid")  # in a till's or a back office's export, the staff
_CUSTOMER_WORDS = ("cust", "household", "member", "shopper", "buyer", "patient", "client")
_INITIAL_AND_NAME = r"^(?:\pL\. \pL[\pL' -]+|\pL[\pL' -]+ \pL\.)$"
_NEVER_INSTEAD = (*_LOGINS, "device_id", "account_id")  # in a shop's export, the shop's own


@dataclass(frozen=True)
class UserIds:
    numbers: np.ndarray  # each row's place among the ids, or -1 for no user
    ids: pd.Series  # sorted
    positions: list[int]

    def come_back(self, times: np.ndarray) -> bool:
        """Whether any id is seen at two times."""
        stamps = times.view(np.int64)
        one_time = np.zeros(len(self.ids) + 1, np.int64)
        one_time[self.numbers] = stamps
        return bool(((one_time[self.numbers] != stamps) & (self.numbers >= 0)).any())


def user_candidates(table: Table, options: ReadOptions) -> list[list[int]]:
    """Each way to read the user, best first, as the positions of the id's parts."""
    if options.user_column:
        return [columns.named(table, "user", options.user_column)]
    found = columns.ranked(table, (*names.USER_NAMES, *names.SPARE_USER_NAMES))
    if not (found := found or columns.ranked(table, ["id"])):
        raise columns.missing(table, "user")
    columns.refuse_twin(table, found[0])
    unique = columns.ranked(table, names.SPARE_USER_NAMES[:2])
    return [[at] for at in dict.fromkeys([found[0], *unique, *found[1:_MOST_CANDIDATES]])]


def choose_users(
    cells: pd.DataFrame, candidates: list[list[int]], times: np.ndarray, table: Table, given: bool
) -> UserIds:
    """The first candidate, unless it is empty, the staff, or new with every order."""
    found = (_numbered(cells, positions, table) for positions in candidates)
    filled = (candidate for candidate in found if len(candidate.ids))
    first_name = columns.names_at(table, candidates[0])
    if (users := next(filled, None)) is None:
        raise InputError(
            f"No row of {table.name} has a user: the column {first_name!r} is empty. "
            f"{columns.listing(table)} Choose another with data.user_column=NAME."
        )
    if given:
        return users
    later = [at for (at,) in candidates[candidates.index(users.positions) + 1 :]]
    passed, why = first_name, "is empty" if users.positions != candidates[0] else ""
    if later and (better := _better(users, later, cells, times, table)):
        passed, (users, why) = table.header[users.positions[0]], better
    name = table.header[users.positions[0]]
    if why:
        table.warnings.append(
            Notice(
                "column_guessed",
                f"Took {name!r} as the user column, not {passed!r}, which {why}. Set "
                "data.user_column to choose.",
            )
        )
    elif columns.has_any([name], ["id"]):  # as in CLVTools and lifetimes, but often a row's own
        if not users.come_back(times):
            raise columns.missing(table, "user")
        table.warnings.append(
            Notice(
                "column_guessed",
                f"Took {name!r} as the user column. Set data.user_column to choose.",
            )
        )
    else:
        rivals = columns.ranked(table, names.USER_NAMES) or [at for (at,) in candidates]
        columns.report_choice(table, "user", users.positions[0], rivals)
    if users.ids.iloc[:1000].str.contains(_INITIAL_AND_NAME).mean() > 0.5:
        table.warnings.append(
            Notice(
                "names_as_ids",
                f"{name!r} holds names cut to an initial, such as {users.ids.iloc[0]!r}. People "
                "who share one count as one user: export an id or an email, and set "
                "data.user_column.",
                brief="Users are known by names cut to an initial, so people who share one count "
                "as one user.",
            )
        )
    return users


def fuller_columns(users: UserIds, cells: pd.DataFrame, table: Table) -> Iterator[int]:
    """The other columns under a user's name that are filled in most rows with no user."""
    lines = cells.index[np.flatnonzero(users.numbers < 0)[:_SAMPLE_ROWS]]
    for at in columns.ranked(table, (*names.USER_NAMES, *names.SPARE_USER_NAMES)):
        if len(lines) and at not in users.positions:
            column = (cells if at in cells else read_rows(table, [at]).cells)[at]
            if (as_text(column.reindex(lines)) > "").mean() > 0.5:
                yield at


def _numbered(cells: pd.DataFrame, positions: list[int], table: Table) -> UserIds:
    return UserIds(*numbered(joined_ids([cells[at] for at in positions], table)), positions)


def _better(
    users: UserIds, later: list[int], cells: pd.DataFrame, times: np.ndarray, table: Table
) -> tuple[UserIds, str] | None:
    for position in (at for at in fuller_columns(users, cells, table) if at in later):
        named = cells.iloc[np.flatnonzero(users.numbers >= 0)[:_SAMPLE_ROWS]]
        if (as_text(named[position]) == as_text(named[users.positions[0]])).all():
            table.choices.needs_all_rows("data.user_column")
            return _numbered(cells, [position], table), "has the same ids, on fewer rows"
    is_login = columns.has_any([table.header[users.positions[0]]], _LOGINS)
    is_fleeting = not users.come_back(times)
    for position in later:
        name = table.header[position]
        if columns.has_any([name], _NEVER_INSTEAD):
            continue
        is_customer = any(word in names.key(name) for word in _CUSTOMER_WORDS)
        if is_fleeting or (is_login and is_customer):
            table.choices.needs_all_rows("data.user_column")
        could_serve = is_login and is_customer and _serves(users, cells[position], name)
        if not is_fleeting and not could_serve:
            continue
        try:
            rival = _numbered(cells, [position], table)
        except InputError:  # a column that nobody asked for must not stop the run
            continue
        if not rival.come_back(times):
            continue
        if could_serve:
            return rival, "looks like the staff: each id is shared by several customers"
        covers = (rival.numbers >= 0).sum() >= (users.numbers >= 0).sum() / 2
        if covers and len(rival.ids) >= max(3, len(users.ids) / 50):  # not a yes or no
            return rival, "is new with every order"
    return None


def _serves(logins: UserIds, customers: pd.Series, name: str) -> bool:
    """Whether the logins are too few for the customers, or each deals with the others' too."""
    sample = as_text(customers.iloc[:_SAMPLE_ROWS]).replace("", None)
    pairs = pd.DataFrame({"login": logins.numbers[:_SAMPLE_ROWS], "id": pd.factorize(sample)[0]})
    pairs = pairs[(pairs >= 0).all(axis=1)]
    if (ratio := pairs["id"].nunique() / max(pairs["login"].nunique(), 1)) <= 1:
        return False
    met = pairs.groupby("id")["login"].agg(["size", "nunique"]).query("size > 1")
    is_shared = (met["nunique"] > 1).mean() > 0.3
    # In web analytics a client is a browser, of which one user has many.
    return bool(is_shared or (ratio >= 2 and "client" not in names.key(name)))
