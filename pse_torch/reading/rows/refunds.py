"""A refund is no visit. It lowers the amount of a visit on its own day, or is left out."""

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import Clues, Labels

_REFUND = r"(?:order|payment|partial|product)?.?refund(?:s|ed)?|chargeback|credit.?(?:note|memo)"
_SALE = r"sales?|purchase|order|payment|invoice"


def refund_rows(
    amounts: np.ndarray | None,
    labels_at: Labels,
    clues: Clues,
    kept: np.ndarray,
    table: Table,
    options: ReadOptions,
) -> np.ndarray:
    """Mask the kept rows with a negative amount or quantity, or with a refund's type."""
    refunds = np.zeros(len(kept), bool)
    if options.refunds == "keep":
        return refunds
    for position in clues.kinds:
        codes, labels = labels_at(position)
        words = labels.str.lower()
        # Alone, `return` could as well be a ticket or a visitor.
        pattern = f"{_REFUND}|return(?:s|ed)?" if words.str.fullmatch(_SALE).any() else _REFUND
        table.choices.chose("data.refunds", pattern)
        refunds |= words.str.fullmatch(pattern).to_numpy()[codes] & kept
    for position in clues.quantities:
        codes, labels = labels_at(position)
        returned = labels.str.match(r"-[\d.,]*[1-9]").to_numpy()[codes] & kept
        if returned.sum() < kept.sum() / 2:  # in a stock ledger, every sale is negative
            refunds |= returned
        else:
            table.choices.chose("data.refunds", "a ledger")
    if amounts is None or not (negative := kept & (amounts < 0)).any():
        return refunds
    if options.refunds or (negative & ~refunds).sum() < (kept & (amounts > 0)).sum():
        return refunds | negative
    table.choices.chose("data.refunds", "negative sales")
    table.warnings.append(
        Notice.for_director(
            "mostly_negative",
            "Half or more of the amounts are negative, so they were not taken as refunds.",
            "If spend is written with a minus sign, reverse it; if they are refunds, set "
            "data.refunds=drop.",
        )
    )
    return refunds


def net_refunds(visits: pd.DataFrame, refunds: pd.DataFrame, visit: str) -> np.ndarray:
    """Take refunds off the visit that they follow on its day, if it covers them, and mask those.

    Both frames have `user_id`, `timestamp` and `amount`. `visits` is changed in place.
    """
    own = visits[visits["user_id"].isin(refunds["user_id"])]
    own = own[["user_id", "timestamp"]].assign(start=own["timestamp"], visit=own.index)
    pairs = pd.merge_asof(
        refunds.sort_values("timestamp"), own.sort_values("timestamp"), on="timestamp", by="user_id"
    ).set_axis(refunds.sort_values("timestamp").index)
    unit = "datetime64[M]" if visit == "month" else "datetime64[D]"
    apart = pairs["timestamp"].to_numpy().astype(unit) - pairs["start"].to_numpy().astype(unit)
    pairs = pairs[(apart < np.timedelta64(7 if visit == "week" else 1)) & pairs["amount"].notna()]
    returned = pairs["amount"].abs().groupby(pairs["visit"].astype(np.int64)).sum()
    left = visits.loc[returned.index, "amount"] - returned
    left = left[left > -1e-9 * returned].clip(lower=0)
    visits.loc[left.index, "amount"] = left
    return refunds.index.isin(pairs.index[pairs["visit"].isin(left.index)])


def refund_warning(amounts: np.ndarray | None, rows: int) -> Notice:
    worth = "" if amounts is None else f", worth {np.nansum(np.abs(amounts)):,.2f},"
    return Notice(
        "refunds_left_out",
        f"Left out {counted(rows, 'refund row')}{worth} since a refund is no visit. To count "
        "them as visits, and in the amounts, set data.refunds=keep.",
    )
