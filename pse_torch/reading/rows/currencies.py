"""Amounts in different currencies are never added up."""

import re

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading import names
from pse_torch.reading.amounts import Amounts
from pse_torch.reading.cells.numbers import MISSING_WORDS
from pse_torch.reading.layout import Table
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import Clues, labels_of

_CONVERTED = {"converted", "base", "settlement", "home", "reporting", "usd", "eur", "gbp"}


def in_one_currency(
    amounts: Amounts,
    cells: pd.DataFrame,
    clues: Clues,
    kept: np.ndarray,
    table: Table,
    options: ReadOptions,
) -> Amounts:
    """The amounts. Raises `InputError` if the kept rows name several currencies."""
    name = table.header[amounts.positions[-1]]
    position = _column_of(name, clues, table, options)
    if amounts.currencies is None and position is None:
        return amounts
    paid = kept & (np.nan_to_num(amounts.values) != 0)
    if amounts.currencies is not None and options.currency_column is not False:
        found = list(amounts.currencies[paid].dropna().unique())
        table.choices.chose("currencies", found)
        if len(found) > 1:
            raise InputError(
                f"{name!r} mixes currencies ({', '.join(found[:5])}), which cannot be added up. "
                "Convert them to one, or set data.amount_column=false."
            )
    if position is not None:
        codes, labels = labels_of(cells[position])
        labels = labels.iloc[pd.unique(codes[paid])]
        found = list(labels[~labels.str.lower().isin(MISSING_WORDS)].str.upper().unique())
        table.choices.chose("data.currency_column", found)
        if len(found) > 1:
            column = table.header[position]
            raise InputError(
                f"{name!r} mixes currencies ({', '.join(found[:5])} in {column!r}), which cannot "
                "be added up. Name a converted column in data.amount_column, or keep one currency "
                "with data.where. If it is converted already, set data.currency_column=false."
            )
    return amounts


def _column_of(amount: str, clues: Clues, table: Table, options: ReadOptions) -> int | None:
    """The currency column of this amount, as `Converted Currency` is of `Converted Amount`."""
    if options.currency_column or not clues.currencies:
        return next(iter(clues.currencies), None)
    for position in clues.currencies:
        prefix = names.key(table.header[position]).partition("currency")[0]
        if prefix and names.key(amount).startswith(prefix):
            return position
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", amount)
    return None if _CONVERTED & {word.lower() for word in words} else clues.currencies[0]
