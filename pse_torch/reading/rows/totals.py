"""An order's total, repeated on each of its lines or copies, counts once."""

import re

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading import names
from pse_torch.reading.amounts import Amounts
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import labels_of
from pse_torch.reading.visits import Sorted

_OF_AN_ORDER = re.compile(r"order|grand|invoice|basket|transaction")
_OF_A_LINE = re.compile(r"line|item|product|unit|^price|^sales?price|^(?:net|gross)sales")
_NEARLY_ALL = 0.9
_SAMPLE_ROWS = 20_000


def count_totals_once(
    rows: Sorted, amounts: Amounts, orders: pd.Series | None, table: Table, options: ReadOptions
) -> np.ndarray:
    """The amounts, with each repeat of an order's total set to zero.

    An order is one id's rows on a day or, with no ids, one user's rows at one time.
    """
    name = table.header[amounts.positions[-1]]
    is_forced = options.repeats == "once"
    is_line = len(amounts.positions) > 1 or bool(_OF_A_LINE.search(names.key(name)))
    if orders is not None and not _are_orders(orders, rows, table):
        table.choices.chose("data.repeats", "no orders")
        orders = None
    times = rows.times if orders is None else rows.times.astype("datetime64[D]")
    is_tied = (rows.users[1:] == rows.users[:-1]) & (times[1:] == times[:-1])
    places = np.flatnonzero(np.append(is_tied, False) | np.append(False, is_tied))
    if not len(places):
        return amounts.values
    opens = np.append(True, ~is_tied)

    def lines_at(places: np.ndarray) -> pd.DataFrame:
        return _lines(rows.order[places], np.cumsum(opens[places]), amounts.values, orders)

    lines = lines_at(places if is_forced else places[:_SAMPLE_ROWS])
    if not is_forced:
        if len(places) > _SAMPLE_ROWS and (lines.empty or _share_repeating(lines) >= _NEARLY_ALL):
            lines = lines_at(places)
        is_total = not is_line and _OF_AN_ORDER.search(names.key(name))
        if _share_repeating(lines) < _NEARLY_ALL:
            if is_total and _share_repeating(lines) >= 0.5:
                _warn_added(lines_at(places), name, table)
            return amounts.values
        by_order = lines.groupby("order")["amount"].first()
        has_clock = (rows.times[places] != rows.times[places].astype("datetime64[D]")).any()
        is_flat_fee = pd.Series(amounts.values[rows.order[:_SAMPLE_ROWS]]).nunique() == 1
        if not is_total and (
            is_flat_fee or (orders is None and not has_clock and len(by_order) < 2)
        ):
            return amounts.values
        if (is_line or orders is None) and not (is_total and has_clock):
            _warn_added(lines, name, table)
            return amounts.values
    repeats = lines.index[lines.duplicated()]
    values = amounts.values.copy()
    values[repeats] = 0
    if not is_forced:
        table.choices.chose("data.repeats", "once")
        table.warnings.append(
            Notice(
                "total_counted_once",
                f"{name!r} repeats within an order, as a total does on each line or where exports "
                f"overlap. It was counted once, and not on {counted(len(repeats), 'other row')}. "
                "To add up every row, set data.repeats=sum.",
            )
        )
    return values


def lifetime_warnings(rows: Sorted, amounts: Amounts, table: Table) -> list[Notice]:
    """Point out an amount that is the user's, and not the row's. Fixed fees take few values."""
    name = table.header[amounts.positions[-1]]
    if len(amounts.positions) > 1 or names.key(name) == "amount":
        return []
    order, users, times = (column[:_SAMPLE_ROWS] for column in rows)
    sample = pd.DataFrame({"day": times.astype("datetime64[D]"), "amount": amounts.values[order]})
    by_user = sample.groupby(users).agg(["min", "max", "count"])
    paid = by_user.loc[by_user["day", "min"] < by_user["day", "max"], "amount"]
    paid = paid[(paid["count"] > 1) & (paid["max"] > 0)]
    is_fixed = (paid["min"] == paid["max"]).mean() >= _NEARLY_ALL
    if not is_fixed or paid["max"].nunique() < max(3, len(paid) / 2):
        return []
    return [
        Notice(
            "lifetime_amounts",
            f"{name!r} is the same on all of a user's rows, as a lifetime total is, and was added "
            "up. If it is one, set data.amount_column to another column, or to false; if not, "
            "set data.repeats=sum.",
            brief="Spend may be far too high: the amounts that were added up look like each "
            "user's lifetime total.",
        )
    ]


def _are_orders(ids: pd.Series, rows: Sorted, table: Table) -> bool:
    """A bare `id` may be a product's or a shop's, which users share."""
    if names.bare_key(table.header[ids.name]) != "id":
        return True
    codes = labels_of(ids.iloc[rows.order[:_SAMPLE_ROWS]])[0]
    return (
        pd.Series(rows.users[:_SAMPLE_ROWS]).groupby(codes).nunique() == 1
    ).mean() >= _NEARLY_ALL


def _lines(
    rows: np.ndarray, moments: np.ndarray, amounts: np.ndarray, orders: pd.Series | None
) -> pd.DataFrame:
    """The order and amount of those rows whose order has several amounts, indexed by row."""
    lines = pd.DataFrame({"order": moments, "amount": amounts[rows]}, index=rows)
    is_known = np.nan_to_num(lines["amount"]) != 0
    if orders is not None:
        codes, ids = labels_of(orders.iloc[rows])
        lines["order"] = moments * len(ids) + codes
        is_known &= (ids != "").to_numpy()[codes]
    # A refund that carries its order's id is a document of its own.
    lines["order"] = 2 * lines["order"] + (lines["amount"] < 0)
    lines = lines[is_known]
    return lines[lines["order"].duplicated(keep=False)]


def _share_repeating(lines: pd.DataFrame) -> float:
    """The share of orders that have one amount on all their lines."""
    distinct = lines.groupby("order")["amount"].nunique()
    return float((distinct == 1).mean()) if len(distinct) else 0.0


def _warn_added(lines: pd.DataFrame, name: str, table: Table) -> None:
    table.warnings.append(
        Notice(
            "repeats_added",
            f"Found {counted(int(lines.duplicated().sum()), 'row')} with the same user, time and "
            f"{name!r} as another, and added them up. If they repeat one order's total, or are "
            "duplicates, set data.repeats=once; if not, data.repeats=sum.",
        )
    )
