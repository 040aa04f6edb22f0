"""Cells of any type as text, and user ids above all."""

from collections.abc import Sequence
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.files import reporting_damage
from pse_torch.reading.layout import Table, counted

PLACEHOLDERS = r"(?i)null|none|nan|undefined|unknown|anonymous|guest|\(not set\)|#?n/a|\\N|-1?"
_SPREADSHEET_DIGITS = 1e15  # a spreadsheet keeps 15 digits


def decoded(cells: pd.Series) -> pd.Series:
    """A categorical or sparse column as plain values, with whole numbers kept exact."""
    if isinstance(cells.dtype, pd.SparseDtype):
        return cells.sparse.to_dense()
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        return cells
    levels = pd.Series(cells.cat.categories)
    values = (levels.convert_dtypes() if types.is_integer_dtype(levels) else levels).array
    return pd.Series(values.take(cells.cat.codes.to_numpy(), allow_fill=True), cells.index)


def as_text(cells: pd.Series) -> pd.Series:
    """Text as it is, whole numbers without a decimal point, missing values still missing."""
    cells = decoded(cells)
    with reporting_damage("The table"):
        if types.is_integer_dtype(cells):
            return (
                cells.convert_dtypes(dtype_backend="pyarrow")
                .astype("large_string[pyarrow]")
                .astype("str")
            )
        kind = types.infer_dtype(cells)
        if kind == "string":
            return cells.astype("str")
        if kind == "bytes":
            return _bytes_as_text(cells)
        if types.is_float_dtype(cells):
            codes, distinct = pd.factorize(cells)
            texts = pd.array([_cell_text(cell) for cell in distinct], dtype="str")
            return pd.Series(texts.take(codes, allow_fill=True), cells.index)
        return cells.astype(object).map(_cell_text, na_action="ignore").astype("str")


def _bytes_as_text(cells: pd.Series) -> pd.Series:
    """Text stored as bytes is decoded. If any cell is not text, all are hashes, written in hex."""
    codes, distinct = pd.factorize(cells)
    texts = [cell.decode(errors="surrogateescape") for cell in distinct]
    if not all(" ".join(text.split()).isprintable() for text in texts):
        texts = [cell.hex() for cell in distinct]
    return pd.Series(pd.array(texts, dtype="str").take(codes, allow_fill=True), cells.index)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode()
    if isinstance(cell, float | np.floating | Decimal) and float(cell).is_integer():
        return str(int(cell)) if cell == int(cell) else str(cell)
    return str(cell)


def read_ids(cells: pd.Series, table: Table) -> pd.Series:
    """Ids as typed. Only an empty cell is missing: `NA` is somebody's name."""
    cells = decoded(cells)
    if (rounded := np.flatnonzero(_too_long_for_a_float(cells))).size:
        raise InputError(
            f"{table.locate(cells, rounded[0])} is an id stored as a floating-point number too "
            "large to be exact, so users may have been merged. Export the ids again as text."
        )
    ids = as_text(cells)
    empty = (ids == "") | ids.str.isspace()
    return ids.mask(empty) if empty.any() else ids


def joined_ids(parts: Sequence[pd.Series], table: Table) -> pd.Series:
    """An id in several columns, joined with `_`. A row that lacks a part has no user."""
    texts = [read_ids(part, table) for part in parts]
    ids = reduce(lambda left, right: left + "_" + right, texts)
    if len(texts) > 1 and any(text.str.contains("_", regex=False).any() for text in texts):
        distinct = ids[~pd.concat(texts, axis=1).duplicated()].dropna()
        if (shared := distinct.duplicated()).any():
            raise InputError(
                f"{table.locate(distinct, int(np.argmax(shared)))} would be the id of two users, "
                "once the parts in data.user_column are joined. Join them in the file instead."
            )
    return ids


def _too_long_for_a_float(cells: pd.Series) -> np.ndarray:
    if types.is_float_dtype(cells):
        kind = getattr(cells.dtype, "numpy_dtype", cells.dtype)
        limit = 2.0 ** (np.finfo(kind).nmant + 1)
        return np.abs(cells.to_numpy(np.float64, na_value=np.nan)) >= limit
    if cells.dtype == object and types.infer_dtype(cells) not in ("string", "integer"):
        return np.array([isinstance(c, float) and abs(c) >= _SPREADSHEET_DIGITS for c in cells])
    return np.zeros(0, bool)


def tidied_ids(ids: pd.Series) -> pd.Series:
    """Without the differences that an export, and not another user, is likely to have made."""
    tidied = ids.str.strip().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    if not tidied.str.isascii().all():
        tidied = tidied.str.normalize("NFKC")
    return tidied.mask(tidied.str.contains("@"), tidied.str.lower())


def id_warnings(distinct: pd.Series, has_guests_named: bool = False) -> list[Notice]:
    """Point out ids that are probably not one person each. None is changed."""
    tidied = tidied_ids(distinct)
    is_untidy = tidied != distinct
    notices = []

    def note(code: str, found: pd.Series, doubt: str, brief: str = "") -> None:
        if found.any():
            ids = f"{counted(int(found.sum()), 'id')}, such as {distinct[found].iloc[0]!r}"
            notices.append(Notice(code, f"Found {ids}, {doubt}.", brief))

    if is_untidy.any():
        note(
            "ids_alike",
            is_untidy & tidied.duplicated(keep=False),
            "differing from another only by spaces, a trailing .0, an email's case or how letters "
            "are stored. They count as separate users; make them alike if they are not",
        )
    if (spaced := distinct.str.startswith(" ")).all():
        note(
            "ids_spaced",
            spaced,
            "with a space in front, as every id has. It is kept, so other files must have it too",
        )
    if not has_guests_named:
        note(
            "placeholder_ids",
            tidied.str.fullmatch(PLACEHOLDERS),
            "that may stand for no user. Each counts as one user; if not, name it in data.guests",
        )
    note(
        "ids_rounded",
        tidied.str.fullmatch(r"\d[.,]\d+[eE]\+\d\d"),
        "apparently rounded by a spreadsheet, which merges users. Export ids as text",
        brief="A spreadsheet seems to have rounded some ids, so different users count as one.",
    )
    return notices
