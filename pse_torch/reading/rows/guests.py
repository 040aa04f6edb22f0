"""Ids such as 0 or NA, under which an export puts everyone it does not know."""

import numpy as np
import pandas as pd

from pse_torch.reading.cells.text import PLACEHOLDERS, id_warnings, row_warnings
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions

_COULD_BE_REAL = r"0[0_.-]*|na"  # so these need more than their spelling against them
_FEWEST_ROWS, _LEAD = 10, 3


def guest_rows(
    users: np.ndarray, ids: pd.Series, column: object, table: Table, options: ReadOptions
) -> np.ndarray:
    """Mask the rows of guests, and warn of ids that may not be one person each."""
    rows = np.bincount(users + 1, minlength=len(ids) + 1)[1:]
    if options.guests is not None:
        is_guest = ids.isin([*options.guests, *(f"{one}.0" for one in options.guests)]).to_numpy()
    else:
        is_guest = _found_guests(ids, rows, table)
    mask = np.append(is_guest, False)[users]
    table.warnings += id_warnings(ids[~is_guest], has_guests_named=options.guests is not None)
    table.warnings += row_warnings(users[~mask] if is_guest.any() else users, ids, column)
    return mask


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
            f"Left out {counted(int(rows[is_guest].sum()), 'row')} of guests, under the id "
            f"{' or '.join(map(repr, ids[is_guest][:5]))}: no other id has over {most:,}. If it is "
            "one user, set data.guests=[]."
        )
    for position in np.flatnonzero(is_doubtful & ~is_guest)[:3]:
        leads = rows[position] >= max(5, 1.5 * most)
        if leads or _stands_apart(words.iloc[position], words[~is_placeholder]):
            table.warnings.append(
                f"The id {ids.iloc[position]!r} may stand for guests, or no user, and counts as "
                f"one user. If so, set data.guests=[{ids.iloc[position]}]; if not, data.guests=[]."
            )
    return is_guest


def _stands_apart(word: str, others: pd.Series) -> bool:
    """NA among numbers, or 0 among ids that do not count up from it."""
    if word == "na":
        return bool(others.str.fullmatch(r"[\d.]+|.*@.*").all())
    return not others.str.fullmatch(r"0*[1-9](?:\.0)?").any()
