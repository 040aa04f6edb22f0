"""The file that gives each product category its own evidence."""

from typing import Any

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.formats.tables import open_table, read_rows
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.reading.rows.clues import labels_of

NUMBERS = ("category_rate", "category_rate_days", "providers_per_trip", "pse_agg", "market_buyers")


def read_category_evidence(source: Source, column: str) -> tuple[dict[str, Any], list[Notice]]:
    """Each category's options, as `fit` takes them, and warnings. An empty cell gives none."""
    names = ["category", column]
    table = open_table(
        source, ReadOptions(), lambda row: columns.has_any(row, names), "category evidence"
    )
    category = columns.first(table, names)
    found = {name: columns.find(table, name) for name in (*NUMBERS, "pse_agg_kind", "share_of")}
    given = {name: at for name, at in found.items() if at is not None}
    if category is None or not given.keys() & {"category_rate", "pse_agg"}:
        raise InputError(
            f"The category evidence ({table.name}) needs a column 'category', and 'category_rate' "
            f"or 'pse_agg'. {columns.listing(table)}"
        )
    cells, values = read_rows(table, [category, *given.values()]).cells, {}
    for name, at in given.items():
        values[name] = (text := _text(cells[at])).str.lower().mask(text == "")
        if name in NUMBERS:
            numbers, unreadable = read_numbers(cells[at], table, None)
            if unreadable.any():
                where = table.locate(cells[at], int(np.argmax(unreadable)))
                raise InputError(f"{where} is not a number, and {name} must be one.")
            values[name] = numbers / np.where(text.str.endswith("%"), 100, 1)
    labels = _text(cells[category])
    if (repeated := labels.str.casefold().duplicated()).any():
        where = table.locate(cells[category], int(np.argmax(repeated)))
        raise InputError(f"{where} is in the category evidence twice. Keep one row a category.")
    if unused := [
        x for at, x in enumerate(table.header) if x and at not in (category, *given.values())
    ]:
        table.warnings.append(
            Notice(
                "category_evidence_unused",
                f"The category evidence's column {unused[0]!r} was not used.",
            )
        )
    rows = pd.DataFrame(values).astype(object).iterrows()
    return {labels[place]: row.dropna().to_dict() for place, row in rows}, table.warnings


def _text(cells: pd.Series) -> pd.Series:
    codes, labels = labels_of(cells)
    return labels.take(codes).reset_index(drop=True)
