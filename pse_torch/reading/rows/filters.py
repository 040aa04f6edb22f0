"""Rows left out by `data.where`, and statuses that suggest it is needed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.cells.categories import folded
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import Clues, labels_of

_NO_SALE = (
    r"fail|cancel|void|declin|denied|reject|expired|abandon|unpaid|revers|refunded|chargeback"
    r"|charged.back|draft|trash|fraud|incomplete|requires.payment|storn|annul|fehlgeschlagen"
)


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
) -> pd.DataFrame:
    """The rows that meet every rule of `data.where`."""
    if not options.where:
        return cells
    kept = np.ones(len(cells), bool)
    for name, rule in options.where.items():
        codes, labels = labels_of(cells[clues.where[name]])
        if clues.order is not None:
            codes = _carried_down(codes, (labels == "").to_numpy(), cells[clues.order], table)
        values = rule["not"] if isinstance(rule, dict) else rule
        wanted, found = _compared(pd.Series(values)), _compared(labels)
        kept &= (found.isin(wanted).to_numpy() != isinstance(rule, dict))[codes]
        listing = f"Its values include: {', '.join(repr(v[:40]) for v in labels[:10])}."
        if not kept.any():
            raise InputError(f"data.where leaves no row of {table.name}, at {name!r}. {listing}")
        if not (is_seen := wanted.isin(found)).all():
            table.warnings.append(
                f"data.where names {values[int(np.argmin(is_seen))]!r}, which no row has in "
                f"{name!r}. {listing}"
            )
    counts["rows_filtered"] = int((~kept).sum())
    return cells[kept]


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


def status_warnings(cells: pd.DataFrame, clues: Clues, kept: np.ndarray, table: Table) -> list[str]:
    """Point out failed and cancelled orders. Whether they were visits is the analyst's call."""
    warnings = []
    for position in (*clues.statuses, *clues.cancelled):
        codes, labels = labels_of(cells[position])
        rows = np.bincount(codes[kept], minlength=len(labels))
        name, words = table.header[position], labels.str.lower()
        if position in clues.cancelled:
            doubtful = words.str.contains("[1-9]").to_numpy() & (rows > 0)
            status, rule = "a time of cancelling", "[null]"
        else:
            doubtful = (words.str.contains(_NO_SALE) & ~words.str.contains("partial")).to_numpy()
            doubtful = doubtful & (rows > 0)
            values = list(labels[doubtful].unique()[:10])
            status, rule = (
                f"the status {' or '.join(map(repr, values))}",
                f"{{not:{_yaml(values)}}}",
            )
        if doubtful.any():
            plain_name = re.sub(r"\W+", "_", name).strip("_")
            warnings.append(
                f"{counted(int(rows[doubtful].sum()), 'row')} with {status} in {name!r} counted as "
                f"visits. To leave them out, set 'data.where={{{plain_name}:{rule}}}'."
            )
    return warnings


def _yaml(values: Sequence[str]) -> str:
    quoted = (value if re.fullmatch(r"[a-zA-Z_-]+", value) else f'"{value}"' for value in values)
    return f"[{','.join(quoted)}]"
