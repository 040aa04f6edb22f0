"""Numbers as people write them: `1,234.50`, `1.234,50 €`, `(12.00)`."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pse_torch.errors import InputError
from pse_torch.reading.cells.text import as_text, decoded
from pse_torch.reading.layout import Table

MISSING_WORDS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n", "(not set)", "<na>")
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺]|USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł)"
_PLAIN = r"(?i)^[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)$"


def plain_numbers(text: pd.Series) -> np.ndarray:
    """Text such as `-12.5` as float64, and NaN for anything else."""
    array = pa.array(text)
    plain = pc.if_else(pc.match_substring_regex(array, _PLAIN), array, None)
    return pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False)


def read_numbers(
    cells: pd.Series, table: Table, decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The values as float64, and a mask of the cells that are filled but are not numbers."""
    cells = decoded(cells)
    if cells.dtype.kind in "iufb":
        return cells.to_numpy(np.float64, na_value=np.nan), np.zeros(len(cells), bool)
    codes, distinct = pd.factorize(as_text(cells), use_na_sentinel=False)
    text = pd.Series(distinct, dtype="str").fillna("").str.strip()
    missing = text.str.lower().isin(MISSING_WORDS).to_numpy()

    # A cell that a workbook or JSON stores as a number has no spelling to doubt.
    stored = np.zeros(len(text), bool)
    if cells.dtype == object:
        stored[codes[[not isinstance(cell, str) for cell in cells]]] = True
    bare = _without_ornament(text)
    by_point, by_comma = _with_mark(bare, ".", ","), _with_mark(bare, ",", ".")
    by_comma = np.where(stored, by_point, by_comma)
    if decimal is None:
        point_only = np.sum(np.isnan(by_comma) & ~np.isnan(by_point))
        comma_only = np.sum(np.isnan(by_point) & ~np.isnan(by_comma))
        doubtful = (by_point < by_comma) | (by_point > by_comma)
        if table.separator != ";":  # elsewhere, 1.234 is nearly always a decimal
            doubtful &= bare.str.contains(",").to_numpy()
        if point_only == comma_only == 0 and doubtful.any():
            raise InputError(
                f"{table.locate(cells, int(np.argmax(doubtful[codes])))} could have a decimal "
                "mark or a thousands mark. Set data.decimal=point or data.decimal=comma."
            )
        decimal = "," if comma_only > point_only else "."
        table.choices.chose("data.decimal", decimal)
    values = by_comma if decimal == "," else by_point
    return values[codes], (np.isnan(values) & ~missing)[codes]


def _without_ornament(text: pd.Series) -> pd.Series:
    if not text.str.isascii().all():  # full-width digits, and no-break spaces
        text = text.str.normalize("NFKC")
    for pattern, replacement in (
        ("\u2212", "-"),
        (r"^\((.*)\)$|^([^-]+)-$", r"-\1\2"),  # accountants' negatives
        (rf"^([-+]?){_CURRENCY} ?| ?(?:{_CURRENCY}|%)$", r"\1"),
        ("[ '\u2019](\\d{3})", r"\1"),
    ):
        replaced = pc.replace_substring_regex(pa.array(text), pattern, replacement)
        text = pd.Series(replaced, dtype="str")
    return text


def _with_mark(text: pd.Series, mark: str, group: str) -> np.ndarray:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:\{group}\d{{2,3}})*\{group}\d{{3}}"
    fits = text.str.fullmatch(
        rf"(?i)[-+]?(?:(?:{whole})(?:\{mark}\d*)?(?:e[-+]?\d+)?|inf(?:inity)?)"
    )
    return plain_numbers(text.where(fits).str.replace(group, "").str.replace(mark, "."))
