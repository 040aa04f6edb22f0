"""Read a panel: the known shares of some users."""

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading import columns
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.export import restore_ids
from pse_torch.reading.formats.tables import open_user_table
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions, Source

SHARE_NAMES = ("share", "pse", "share_of_visits", "share_of_wallet")
MIN_USERS = 10
FEW_USERS = 50


def read_panel(source: Source, ids: pd.Index, user_column: str) -> tuple[pd.Series, list[str]]:
    """Shares, indexed by their users' positions in ``ids``, and warnings."""
    table, rows = open_user_table(source, "panel", ReadOptions(user_column=user_column))
    shares = _read_shares(rows, table)
    warnings = table.warnings

    def leave_out(rows_out: pd.Series, why: str) -> pd.DataFrame:
        if rows_out.any():
            first = table.locate(known["user_id"], int(np.argmax(rows_out)))
            count = counted(int(rows_out.sum()), "row")
            warnings.append(f"Left out {count} of the panel {why}; the first is {first}.")
        return known[~rows_out]

    known = pd.DataFrame({"user_id": rows["user_id"], "share": shares})
    known = leave_out(known.isna().any(axis=1), "with no user or no share")
    known = leave_out(known.duplicated(), "that repeat an earlier row")
    if (repeated := known["user_id"].duplicated()).any():
        raise InputError(
            f"{table.locate(known['user_id'], int(np.argmax(repeated)))} is in the panel twice, "
            "with different shares. Keep one row a user."
        )
    as_typed = ids.get_indexer(known["user_id"])
    from_results = ids.get_indexer(restore_ids(known["user_id"]))
    known["position"] = np.where(as_typed >= 0, as_typed, from_results)
    known = leave_out(known["position"] < 0, "whose user is unknown to the log")
    if len(known) < MIN_USERS:
        raise InputError(
            f"The panel is too small: {len(known)} of its {counted(len(rows), 'row')} give the "
            f"share of a user in the log, and at least {MIN_USERS} must. Add users, or check that "
            f"ids are written alike in both (the log has {ids[0]!r}), or give pse_agg instead."
        )
    if len(known) < FEW_USERS:
        warnings.append(
            f"The panel has only {len(known)} users, so its level is uncertain. Aim for 100."
        )
    return known.set_index("position")["share"].sort_index(), warnings


def _read_shares(rows: pd.DataFrame, table: Table) -> np.ndarray:
    found = (columns.find(table, name) for name in SHARE_NAMES)
    position = next((at for at in found if at is not None), None)
    if position is None:
        raise InputError(
            f"The panel ({table.name}) has no column of shares. {columns.listing(table)} "
            "Name it share."
        )
    name = table.header[position]
    cells = rows[name]
    # A share has no thousands, so a comma can only be the decimal mark.
    text = as_text(cells).fillna("").str.strip()
    values, unreadable = read_numbers(text.str.replace(",", "."), table, ".")
    percent = text.str.endswith("%").to_numpy()
    if "%" in name and (values[~percent] > 1).any():
        percent = np.ones(len(values), bool)
    elif "%" in name and (values[~percent] > 0).any():  # as a workbook stores 35%
        table.warnings.append(
            f"The panel's column {name!r} has no value above 1, so 0.35 is read as 35%."
        )
    values = np.where(percent, values / 100, values)
    wrong = unreadable | (values < 0) | (values > 1)
    if wrong.any():
        first = int(np.argmax(wrong))
        value = values[first]
        hint = "Write shares as 0.35 or 35%."
        if 1 < value <= 100 and not percent[first]:
            hint = f"If it is a percentage, write {value:g}% or {value / 100:g}."
        raise InputError(
            f"{table.locate(cells, first)} is not a share between 0 and 1 "
            f"({counted(int(wrong.sum()), 'such row')} in the panel). {hint}"
        )
    return values
