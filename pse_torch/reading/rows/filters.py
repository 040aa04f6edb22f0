"""Rows left out by `data.where`, and headers among the rows."""

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.categories import folded
from pse_torch.reading.layout import Table
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import Clues, labels_of


def without_headers(
    cells: pd.DataFrame, time: int, table: Table, counts: dict[str, int]
) -> pd.DataFrame:
    """Files that were joined end to end repeat their header."""
    column, name = cells[time], table.header[time]
    if column.dtype not in ("str", object) or not name:
        return cells
    is_header = ((column == name) | (column == f"\ufeff{name}")).to_numpy()
    if not is_header.any() or is_header.all():
        return cells
    counts["rows_header"] = int(is_header.sum())
    return cells[~is_header]


def filtered(
    cells: pd.DataFrame, clues: Clues, table: Table, options: ReadOptions, counts: dict[str, int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that meet every rule of `data.where` and `data.firm`, and the others."""
    if not options.filters:
        return cells, cells.iloc[:0].copy()
    kept = np.ones(len(cells), bool)
    for option, name, rule in options.filters:
        codes, labels = labels_of(cells[clues.where[name]])
        if clues.order is not None:
            codes = _carried_down(codes, (labels == "").to_numpy(), cells[clues.order], table)
        values = rule["not"] if isinstance(rule, dict) else rule
        wanted, found = _compared(pd.Series(values)), _compared(labels)
        before = int(kept.sum())
        kept &= (found.isin(wanted).to_numpy() != isinstance(rule, dict))[codes]
        listing = f"Its values include: {', '.join(repr(v[:40]) for v in labels[:10])}."
        if not kept.any():
            raise InputError(f"{option} leaves no row of {table.name}, at {name!r}. {listing}")
        if not (is_seen := wanted.isin(found)).all():
            table.warnings.append(
                Notice(
                    "filter_value_unseen",
                    f"{option} names {values[int(np.argmin(is_seen))]!r}, which no row has in "
                    f"{name!r}. {listing}",
                )
            )
        reason = "rows_filtered" if option == "data.where" else "rows_of_rivals"
        counts[reason] = counts.get(reason, 0) + before - int(kept.sum())
    return cells[kept], cells[~kept]


def _compared(labels: pd.Series) -> pd.Series:
    """YAML and exports each have their own ways to write a whole number, or true."""
    numbers = folded(labels).str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True)
    return numbers.replace({"true": "1", "yes": "1", "false": "0", "no": "0"})


def _carried_down(
    codes: np.ndarray, is_empty: np.ndarray, orders: pd.Series, table: Table
) -> np.ndarray:
    """Shopify fills an order's own columns on its first line alone."""
    if not is_empty.any():
        return codes
    numbers, names = labels_of(orders)
    opens = np.diff(numbers, prepend=-1) != 0
    opens |= (names == "").to_numpy()[numbers]
    is_carried = is_empty[codes[~opens]].all()
    table.choices.chose("data.where", is_carried)
    if not is_carried:
        return codes
    if not opens.all():
        table.choices.needs_all_rows("data.where")
    return codes[np.flatnonzero(opens)[np.cumsum(opens) - 1]]
