"""The product categories of each visit, kept in one nested column so that rows stay visits."""

import numpy as np
import pandas as pd
import pyarrow as pa

from pse_torch.errors import InputError
from pse_torch.reading.cells.categories import as_categories
from pse_torch.reading.layout import Table
from pse_torch.reading.rows.clues import labels_of

LINES = "pse_torch_categories"  # the column: a list of (category, part of the amount) a visit
MISSING = "(missing)"


def read_categories(name: str, cells: pd.Series, table: Table) -> pd.Categorical:
    """Each row's category, as text."""
    if name in ("user_id", "timestamp", "amount"):
        raise InputError(f"data.category_column cannot be {name!r}, a name that the visits use.")
    codes, labels = labels_of(cells)
    return as_categories(name, labels.mask(labels == "", MISSING), codes, table)


def nested(
    visits: np.ndarray, categories: pd.Categorical, amounts: np.ndarray | None
) -> pd.arrays.ArrowExtensionArray:
    """The `LINES` of rows that ``visits`` numbers. Without amounts, a visit splits equally."""
    stride = len(categories.categories)
    keys, lines = np.unique(visits * stride + categories.codes, return_inverse=True)
    owner, codes = np.divmod(keys, stride)
    paid = np.zeros(len(keys)) if amounts is None else np.bincount(lines, np.nan_to_num(amounts))
    paid = np.where(np.abs(np.bincount(owner, paid))[owner] > 1e-9, paid, 1.0)
    labels = pa.array(categories.categories.tolist(), pa.string())
    fields = {
        "category": pa.DictionaryArray.from_arrays(codes.astype(np.int32), labels),
        "part": pa.array(paid / np.bincount(owner, paid)[owner]),
    }
    offsets = owner.searchsorted(np.arange(owner[-1] + 2))
    structs = pa.StructArray.from_arrays(list(fields.values()), list(fields))
    return pd.arrays.ArrowExtensionArray(pa.LargeListArray.from_arrays(offsets, structs))


def by_category(visits: pd.DataFrame, name: str) -> pd.DataFrame:
    """One row for each visit and category, with its own amount. The index is the visit's place."""
    lists = pa.table({"": visits[LINES]})[0].combine_chunks()
    places = np.repeat(np.arange(len(visits)), lists.value_lengths().to_numpy())
    categories, parts = lists.flatten().flatten()
    rows = visits.drop(columns=LINES).take(places).set_axis(places)
    rows[name] = categories.to_pandas().array.remove_unused_categories()
    if "amount" in rows:
        rows["amount"] *= parts.to_numpy()
    return rows
