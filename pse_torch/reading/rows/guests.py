"""Rows of people whom an export does not know: with no id, or under one such as 0 or NA."""

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.account import total
from pse_torch.reading.cells.text import PLACEHOLDERS, id_warnings
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.user_column import UserIds, fuller_columns

_COULD_BE_REAL = r"0[0_.-]*|na"  # so these need more than their spelling against them
_FEWEST_ROWS, _LEAD = 10, 3
_MATERIAL = 0.05


def guest_rows(users: np.ndarray, ids: pd.Series, table: Table, options: ReadOptions) -> np.ndarray:
    """Mask the rows of guests, and warn of ids that may not be one person each."""
    rows = np.bincount(users + 1, minlength=len(ids) + 1)[1:]
    if options.guests is not None:
        is_guest = ids.isin([*options.guests, *(f"{one}.0" for one in options.guests)]).to_numpy()
    else:
        is_guest = _found_guests(ids, rows, table)
    table.warnings += id_warnings(ids[~is_guest], has_guests_named=options.guests is not None)
    rows[is_guest] = 0
    if len(rows) >= 20 and (most := rows.max()) > max(10 * (second := np.sort(rows)[-2]), 100):
        table.warnings.append(
            Notice(
                "outsized_user",
                f"The id {ids.iloc[int(np.argmax(rows))]!r} has {most:,} rows, and no other over "
                f"{second:,}. It counts as one user; name it in data.guests if it is not.",
                brief=f"One user has {most:,} rows, and no other over {second:,}. If that is not "
                "one person, it distorts the totals.",
            )
        )
    return np.append(is_guest, False)[users]


def nameless_warnings(
    users: UserIds, times: np.ndarray, amounts: np.ndarray | None, cells: pd.DataFrame, table: Table
) -> list[Notice]:
    """Say so when a material part of the rows, or of the money, has no user."""
    if not (nameless := users.numbers < 0).any():
        return []
    lost, whole = (0.0, 0.0) if amounts is None else (total(amounts[nameless]), total(amounts))
    if max(nameless.mean(), part := abs(lost / whole) if whole else 0.0) < _MATERIAL:
        return []
    worth = f", worth {lost:,.2f} ({part:.0%} of the money)," if lost else ""
    advice = "The results cover known users alone."
    if np.isnat(times[nameless]).mean() > 0.5:
        advice = "Most have no date either. If only an order's first line has both, fill them down."
    elif (fuller := next(fuller_columns(users, cells, table), None)) is not None:
        advice = f"{table.header[fuller]!r} is filled in most: to use it, set data.user_column."
    return [
        Notice(
            "rows_without_user",
            f"Left out {counted(int(nameless.sum()), 'row')} ({nameless.mean():.0%}){worth} with "
            f"no user in {' and '.join(repr(table.header[at]) for at in users.positions)}. "
            f"{advice}",
            brief=f"The results leave out {nameless.mean():.0%} of the rows{worth} with no known "
            "user.",
        )
    ]


def _found_guests(ids: pd.Series, rows: np.ndarray, table: Table) -> np.ndarray:
    words = ids.str.strip().str.lower()
    is_placeholder = words.str.fullmatch(f"{PLACEHOLDERS}|{_COULD_BE_REAL}").to_numpy()
    if is_placeholder.all() or not is_placeholder.any():
        return np.zeros(len(ids), bool)
    is_doubtful = words.str.fullmatch(_COULD_BE_REAL).to_numpy()
    most = rows[~is_placeholder].max()
    is_guest = is_placeholder & (rows >= max(_FEWEST_ROWS, _LEAD * most))
    if is_guest.any():
        table.choices.needs_all_rows("data.guests")
        table.warnings.append(
            Notice(
                "guests_left_out",
                f"Left out {counted(int(rows[is_guest].sum()), 'row')} of guests, under the id "
                f"{' or '.join(map(repr, ids[is_guest][:5]))}: no other id has over {most:,}. If "
                "it is one user, set data.guests=[].",
            )
        )
    for position in np.flatnonzero(is_doubtful & ~is_guest)[:3]:
        leads = rows[position] >= max(5, 1.5 * most)
        if leads or _stands_apart(words.iloc[position], words[~is_placeholder]):
            table.warnings.append(
                Notice(
                    "possible_guests",
                    f"The id {ids.iloc[position]!r} may stand for guests, or no user, and counts "
                    f"as one user. If so, set data.guests=[{ids.iloc[position]}]; if not, "
                    "data.guests=[].",
                )
            )
    return is_guest


def _stands_apart(word: str, others: pd.Series) -> bool:
    """NA among numbers, or 0 among ids that do not count up from it."""
    if word == "na":
        return bool(others.str.fullmatch(r"[\d.]+|.*@.*").all())
    return not others.str.fullmatch(r"0*[1-9](?:\.0)?").any()
