"""Columns that are not read for themselves, but say what a row is."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading import columns, names
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.layout import Table
from pse_torch.reading.limits import MAX_CELL
from pse_torch.reading.options import ReadOptions

Labels = Callable[[int], tuple[np.ndarray, pd.Series]]  # `labels_of` the column at a position

_OWNERS = "order|transaction|trans|txn|invoice|booking|deal|opportunity|document|doc|line"
# What a column's name says of its values: a sale has the flag `only if`, and lacks `unless`.
_ROLES = {
    "status": rf"(?:{_OWNERS}|payment|(?:display)?financial|charge|post)?"
    r"(?:status|state|stage(?:name)?|statut|estado)",
    "kind": rf"(?:{_OWNERS}|event|record|row|entry|sales?|action|activity|interaction|behaviou?r)?"
    r"(?:type?|kind|tipo)|event(?:name)?|action|reportingcategory|balanceimpact|belegart",
    "only if": r"(?:is)?(?:won|captured|valid)|ispaid",
    "unless": rf"(?:is|date|{_OWNERS})?(?:cancel(?:l?ed|l?ation)?|void(?:ed)?|deleted)"
    r"(?:at|on|date|time|datetime|timestamp)?(?:utc|gmt)?|istest|stornodatum|storniertam",
}
_KIND_NAMES = (
    *("type", "transaction_type", "event_type", "order_type", "invoice_type", "document_type"),
    *("sale_type", "record_type", "reporting_category", "event_name", "event", "kind"),
)
_CURRENCY_NAMES = (
    *("currency", "currency_code", "order_currency", "order_currency_code", "currency_iso_code"),
    *("transaction_currency", "payment_currency", "ccy", "währung", "devise", "moneda", "valuta"),
)


@dataclass(frozen=True)
class Clues:
    """Positions in the header."""

    where: dict[str, int]
    order: int | None
    telling: dict[int, str]  # may say that a row is no sale, each in one of `_ROLES`
    kinds: list[int]  # may say that it is a refund
    quantities: list[int]
    currencies: list[int]

    def positions(self) -> list[int]:
        order = [] if self.order is None else [self.order]
        lists = (self.where.values(), order, self.telling, self.kinds)
        return [
            position for found in (*lists, self.quantities, self.currencies) for position in found
        ]


def find_clues(table: Table, options: ReadOptions) -> Clues:
    where = {}
    for option, name, _ in options.filters:
        if (position := columns.find(table, name)) is None:
            raise InputError(
                f"{table.name} has no column {name!r}, which "
                f"{option.replace('firm', 'provider_column')} names. "
                f"{columns.listing(table)}"
            )
        where[name] = position

    telling = [
        (position, role)
        for role, pattern in _ROLES.items()
        for position, name in enumerate(table.header)
        if re.fullmatch(pattern, names.bare_key(name)) and position not in where.values()
    ]
    is_shopify = columns.has_any(table.header, ("lineitem_name", "lineitem_quantity"))
    return Clues(
        where,
        order=columns.first(table, (*["name"] * is_shopify, *names.ORDER_NAMES, "id")),
        telling=dict(telling[:8]),
        kinds=[] if options.refunds == "keep" else columns.ranked(table, _KIND_NAMES)[:3],
        quantities=columns.ranked(table, names.QUANTITY_NAMES)[:1],
        currencies=_find_currencies(table, options),
    )


def _find_currencies(table: Table, options: ReadOptions) -> list[int]:
    if options.currency_column is False or options.amount_column is False:
        return []
    if options.currency_column:
        return columns.named(table, "currency", options.currency_column)
    others = [
        position
        for position, name in enumerate(table.header)
        if names.key(name).endswith(("currency", "currencycode"))
    ]
    return list(dict.fromkeys([*columns.ranked(table, _CURRENCY_NAMES), *others]))[:6]


def labels_of(cells: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's place among a column's distinct texts, and those texts, trimmed."""
    try:
        if (
            len(cells) > 1000
            and cells.iloc[:1000].nunique() == 1
            and (cells == cells.iloc[0]).all()
        ):
            return np.zeros(len(cells), np.int8), labels_of(cells.iloc[:1])[1]  # usual, and quick
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # lists, from JSON or Parquet
        codes, distinct = pd.factorize(as_text(cells), use_na_sentinel=False)
    return codes, as_text(pd.Series(distinct)).fillna("").str.slice(0, MAX_CELL).str.strip()
