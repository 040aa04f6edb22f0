"""Find and read each row's amount: one column, or a quantity times a price."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns, names
from pse_torch.reading.account import total
from pse_torch.reading.cells.money import Money, read_money
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.choices import Choices
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions

_NOT_A_SALE = re.compile(r"(?i)ltv|lifetime|customer|user|refund|tax|discount|shipping|fee|tip")
_MONEY_WORDS = re.compile(
    r"amount|price|revenue|total|sales|paid$|payment$|cost|betrag|umsatz|summe|preis|montant|prix"
    r"|import[eo]|precio|valor|bedrag|kwota|金額|金额|価格|売上|сумма"
    r"|gmv|^summ?a?$|spen[dt]$|turnover|gross|usd$|gbp$"
)
_OF_A_LIFETIME = re.compile(r"ltv|lifetime|cumulative|totalspent|totalecommerce")
_MOST_UNKNOWN = 8


@dataclass(frozen=True)
class AmountColumns:
    """Positions in the header."""

    choices: list[list[int]]  # best first; each is one column, or the factors of a product
    price: int | None = None  # what holds the money, should the first choice count items
    unknown: tuple[int, ...] = ()  # with no choice, the columns that might hold money

    def positions(self) -> list[int]:
        price = [] if self.price is None else [self.price]
        return [*(position for choice in self.choices for position in choice), *price]


@dataclass(frozen=True)
class Amounts:
    values: np.ndarray
    positions: list[int]
    currencies: pd.Categorical | None  # each row's, where the cells name more than one


def find_amounts(table: Table, options: ReadOptions, taken: Collection[int]) -> AmountColumns:
    """`taken` are the columns with another role, which only a usual name overrules."""
    if options.amount_column is False:
        return AmountColumns([])
    if options.amount_column:
        return AmountColumns([columns.named(table, "amount", options.amount_column)])

    def free(wanted: tuple[str, ...]) -> list[int]:
        return [position for position in columns.ranked(table, wanted) if position not in taken]

    spare = free(names.SPARE_AMOUNT_NAMES)
    totals = [*columns.ranked(table, names.AMOUNT_NAMES), *spare] or _nested(table, taken)
    if totals:  # beside `revenue_in_usd`, `revenue` is in each buyer's own currency
        name = names.bare_key(table.header[totals[0]])
        totals[:0] = free(tuple(f"{name}_in_{code}" for code in ("usd", "eur", "gbp")))
    prices = free((*names.UNIT_PRICE_NAMES, *names.PRICE_NAMES))[:1]
    choices = [[position] for position in totals[:3]]
    if prices:
        # Tax is listed for a whole line, and so is a price that is listed with it.
        is_taxed = all(columns.has_any(table.header, [f"item_{x}"]) for x in ("price", "tax"))
        is_whole = is_taxed and prices == free(("item_price",))
        choices.append([*columns.ranked(table, names.QUANTITY_NAMES)[: not is_whole], *prices])
    if not choices:
        others = [at for at, name in enumerate(table.header) if name and at not in taken]
        others = [at for at in others if not _OF_A_LIFETIME.search(names.key(table.header[at]))]
        others.sort(key=lambda at: not _MONEY_WORDS.search(names.key(table.header[at])))
        return AmountColumns([], unknown=tuple(others[:_MOST_UNKNOWN]))
    name = names.bare_key(table.header[choices[0][0]])
    could_count = name == "amount" and not columns.has_any(table.header, names.QUANTITY_NAMES)
    return AmountColumns(choices, next(iter(totals[1:] + prices), None) if could_count else None)


def _nested(table: Table, taken: Collection[int]) -> list[int]:
    """Fields such as `total_money.amount`, in the order of the usual names."""
    ends = {
        position: names.key(name.rpartition(".")[2])
        for position, name in enumerate(table.header)
        if "." in name and position not in taken and not _NOT_A_SALE.search(name)
    }
    wanted = map(names.key, (*names.AMOUNT_NAMES, *names.SPARE_AMOUNT_NAMES))
    return [position for name in wanted for position, end in ends.items() if end == name]


def read_amounts(
    cells: pd.DataFrame, found: AmountColumns, table: Table, options: ReadOptions
) -> Amounts | None:
    """The first choice that is not empty. Raises `InputError` if it cannot be read."""
    if not found.choices:
        _report_none(cells, found, table)
        return None
    columns.refuse_twin(table, found.choices[0][0])
    read = (_product(cells, choice, table, options) for choice in found.choices)
    first = next(read)
    if options.amount_column:
        return first
    amounts = first
    if np.isnan(first.values).all():
        amounts = next((other for other in read if np.isfinite(other.values).any()), first)
    elif found.price is not None and (priced := _priced(first, found.price, cells, table, options)):
        return priced
    _report_choice(amounts.positions, found, table)
    return amounts


def worth(cells: pd.DataFrame, amounts: Amounts, table: Table, options: ReadOptions) -> float:
    """The total of rows that were left out, whose faults must neither warn nor stop the run."""
    mark = options.decimal or dict(table.choices.made).get("data.decimal", ".")
    quiet = replace(table, warnings=[], choices=Choices())
    factors = np.array([read_money(cells[at], quiet, str(mark))[0] for at in amounts.positions])
    return total(np.where((factors < 0).any(axis=0), -1, 1) * np.abs(factors.prod(axis=0)))


def _product(
    cells: pd.DataFrame, positions: list[int], table: Table, options: ReadOptions
) -> Amounts:
    values, _, currencies = _read(cells, positions[0], table, options)
    for position in positions[1:]:
        factor = _read(cells, position, table, options)
        with np.errstate(over="ignore", invalid="ignore"):
            # A return may be signed in its quantity and in its price alike.
            both = (values < 0) & (factor.values < 0)
            values = values * np.where(both, -factor.values, factor.values)
        currencies = currencies if factor.currencies is None else factor.currencies
    return Amounts(values, positions, currencies)


def _read(cells: pd.DataFrame, position: int, table: Table, options: ReadOptions) -> Money:
    money = read_money(cells[position], table, options.decimal)
    if (unreadable := money.unreadable | np.isinf(money.values)).any():
        problem = (
            f"{table.locate(cells[position], int(np.argmax(unreadable)))} is not a number "
            f"({counted(int(unreadable.sum()), 'such cell')} in {table.header[position]!r})."
        )
        if options.amount_column or not np.isfinite(money.values).any():
            raise InputError(f"{problem} Correct it, or set data.decimal or data.amount_column.")
        table.warnings.append(
            Notice("unreadable_amounts", f"{problem} Those amounts are taken as missing.")
        )
        return money._replace(values=np.where(unreadable, np.nan, money.values))
    return money


def _priced(
    amounts: Amounts, price: int, cells: pd.DataFrame, table: Table, options: ReadOptions
) -> Amounts | None:
    """The money, if the column called `amount` holds small whole numbers and another does not."""
    counts = np.abs(amounts.values[np.isfinite(amounts.values)])
    if (counts % 1).any() or np.median(counts) > 5:
        return None
    name, counter = table.header[price], table.header[amounts.positions[0]]
    is_each = columns.has_any([name], (*names.UNIT_PRICE_NAMES, "price", "item_price"))
    try:
        money = _product(cells, [*amounts.positions * is_each, price], table, options)
    except InputError:
        return None
    if not np.nansum(np.abs(money.values)) > 1.5 * counts.sum():
        return None
    table.warnings.append(
        Notice(
            "amount_guessed",
            f"{counter!r} seems to count items, so the amount was taken as "
            f"{f'{counter!r} times ' * is_each}{name!r}. Set data.amount_column to choose a "
            f"column, or a product, as in data.amount_column=[{counter},{name}].",
        )
    )
    return money


def _report_choice(positions: list[int], found: AmountColumns, table: Table) -> None:
    name = table.header[positions[-1]]
    if len(positions) > 1:
        if not columns.has_any([name], names.UNIT_PRICE_NAMES):
            table.warnings.append(
                Notice(
                    "amount_guessed",
                    f"Took {table.header[positions[0]]!r} times {name!r} as the amount. If "
                    f"{name!r} is the total of its row, name it in data.amount_column.",
                )
            )
        return
    usual = columns.ranked(table, names.AMOUNT_NAMES)
    rivals = usual or [choice[0] for choice in found.choices if len(choice) == 1]
    if rivals != positions:
        columns.report_choice(table, "amount", positions[0], rivals)
    elif not columns.has_any([name], (*names.AMOUNT_NAMES, *names.SPARE_AMOUNT_NAMES)):
        table.warnings.append(
            Notice(
                "amount_guessed",
                f"Took {name!r} as the amount column. Set data.amount_column to choose another, "
                "or to false.",
            )
        )


def _report_none(cells: pd.DataFrame, found: AmountColumns, table: Table) -> None:
    """Warn only if a column looks like money: a log of visits alone is a clean log."""
    signs = {}
    for position in found.unknown:
        name = table.header[position]
        try:
            sample = as_text(cells[position].iloc[:1000]).dropna().str.strip()
        except InputError:
            continue
        sample = sample[sample != ""]
        is_number = sample.str.fullmatch(r"\D{0,5}\d[\d.,' ]{0,20}\D{0,5}")
        has_cents = sample.str.contains(r"^-?\d[\d.,]*[.,]\d\d$|\p{Sc}|円")
        count = bool(_MONEY_WORDS.search(names.key(name))) + int(has_cents.mean() > 0.1)
        if is_number.mean() > 0.9 and count:
            signs[name] = count
    if signs:
        likeliest_first = ", ".join(map(repr, sorted(signs, key=lambda name: -signs[name])))
        table.warnings.append(
            Notice(
                "no_amount_column",
                "No amount column was found under a usual name, so no spend is reported. If "
                f"{likeliest_first} or another holds it, set data.amount_column; if not, set that "
                "to false.",
            )
        )
