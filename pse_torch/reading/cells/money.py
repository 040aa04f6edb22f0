"""Amounts with a currency's sign, code or word beside them."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from babel import Locale
from babel.numbers import list_currencies

from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import as_text, decoded
from pse_torch.reading.layout import Table

_WORDS = {
    **{"円": "JPY", "元": "CNY", "원": "KRW", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "LEI": "RON"},
    **{"РУБ": "RUB", "₽": "RUB", "₺": "TRY", "TL": "TRY", "RS": "INR", "FR": "CHF", "KR": "kr"},
    **{"US$": "USD", "C$": "CAD", "AU$": "AUD", "EURO": "EUR", "EUROS": "EUR", "RP": "IDR"},
}
_MARK = r"(?:\pL{0,3}\p{Sc}|\pL{1,5}\.?)"
_AROUND = (
    rf"^(?P<open>[-+(\x{{2212}}]?)\s*(?P<code>[A-Z]{{3}} )?(?P<before>{_MARK})?[\s\pZ]*"
    rf"(?P<number>[-+(\x{{2212}}]?[\pN.,](?:[\pN.,'\x{{2019}}\s\pZ]*\pN)?)(?:[.,]-+)?[\s\pZ]*"
    rf"(?P<after>{_MARK})?(?P<close>[-)]?)$"
)


class Money(NamedTuple):
    values: np.ndarray
    unreadable: np.ndarray
    currencies: pd.Categorical | None  # each row's, where the cells name more than one


def read_money(cells: pd.Series, table: Table, decimal: str | None) -> Money:
    cells = decoded(cells)
    if cells.dtype.kind in "iufb":
        return Money(*read_numbers(cells, table, decimal), None)
    text = as_text(cells)
    if cells.dtype == object:  # 1.234 stored as a number has no spelling to doubt, unlike the text
        text = text + np.where([isinstance(cell, str) for cell in cells], "", " stored")
    codes, distinct = pd.factorize(text, use_na_sentinel=False)
    # Each distinct cell stands at its first row, so that a message can point there.
    firsts = np.zeros(len(distinct), np.intp)
    firsts[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    bare = cells.iloc[firsts]
    text = as_text(bare).fillna("").str.strip()
    currencies = np.full(len(text), None)
    if (marked := text.str.contains(r"\pL|\p{Sc}").to_numpy()).any():
        currencies[marked], numbers = _split(text[marked])
        bare = bare.astype(object)
        bare.iloc[np.flatnonzero(pd.notna(currencies))] = numbers
    values, unreadable = read_numbers(bare, table, decimal)
    named = pd.Categorical(currencies)
    table.choices.chose("currencies", list(named.categories))
    return Money(
        values[codes], unreadable[codes], named[codes] if len(named.categories) > 1 else None
    )


def _split(text: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's currency or None, and the bare numbers of the cells that have one."""
    groups = pc.extract_regex(pa.array(text), _AROUND)
    parts = pa.Table.from_struct_array(groups).to_pandas().fillna("")
    known = _currencies()
    found = pd.Series(None, parts.index, object)
    is_known = np.ones(len(parts), bool)
    for name in ("before", "code", "after"):  # in `$5 CAD`, the code says which dollar
        marks = parts[name].str.strip(". ").str.normalize("NFKC").str.upper()
        is_sign = marks.str.contains(r"\p{Sc}")
        currency = marks.map(known).astype(object)
        currency = currency.mask(currency.isna() & is_sign, marks.astype(object))
        is_known &= (currency.notna() | (marks == "")).to_numpy()
        found = currency.where(currency.notna(), found)
    is_known &= found.notna().to_numpy()
    numbers = parts["open"] + parts["number"] + parts["close"]
    return np.where(is_known, found, np.array(None)), numbers[is_known].to_numpy(object)


@cache
def _currencies() -> dict[str, str]:
    signs = {sign.upper(): code for code, sign in Locale("en").currency_symbols.items()}
    return {code: code for code in list_currencies()} | signs | _WORDS
