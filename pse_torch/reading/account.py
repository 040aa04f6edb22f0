"""What became of a log's rows and of its money, and the words for it."""

import numpy as np
import pandas as pd

Counts = dict[str, int]
Money = dict[str, float]

COUNTS = {
    "rows_blank": "blank",
    "rows_footer": "of a footer",
    "rows_ruled": "of ruled lines",
    "rows_header": "repeating the header",
    "rows_filtered": "left out by data.where",
    "rows_of_rivals": "of other providers",
    "rows_without_user": "with no user",
    "rows_of_guests": "of guests",
    "rows_bad_date": "with an unreadable date",
    "rows_outside_window": "outside the window",
    "rows_of_part_periods": "of a part week or month",
    "rows_duplicate": "duplicated by overlapping exports",
    "rows_refund": "of refunds",
    "rows_merged": "merged into a visit",
    "visits_hidden": "hidden by suppression",
    "visits_held_out": "held out",
    "visits_below_min_visits": "of users with too few visits",
}
ALWAYS_COUNTED = ("rows_without_user", "rows_merged")
MONEY = {
    **COUNTS,
    "rows_filtered": "left out by data.where or data.firm",
    "repeated_totals": "in totals repeated on an order's lines",
    "refunds_reversed": "from taking off refunds written as positive",
}


def left_out(counts: dict[str, int]) -> dict[str, int]:
    """What became of the rows that are not visits."""
    return {
        words: counts.get(name, 0)
        for name, words in COUNTS.items()
        if counts.get(name) or name in ALWAYS_COUNTED
    }


def money_left_out(money: dict[str, float]) -> dict[str, float]:
    """What lies between the money read and the money kept."""
    return {words: money[name] for name, words in MONEY.items() if money.get(name)}


def total(amounts: np.ndarray) -> float:
    """The sum of those that are known."""
    quick = amounts.sum(dtype=np.float64)
    return float(quick if np.isfinite(quick) else amounts[np.isfinite(amounts)].sum())


def set_aside(
    visits: pd.DataFrame, gone: np.ndarray, reason: str, counts: Counts, money: Money
) -> pd.DataFrame:
    """The visits that are not `gone`. The others are entered in `counts` and `money`."""
    counts[reason] = counts.get(reason, 0) + int(gone.sum())
    if not gone.any():
        return visits.copy(deep=False)
    if money:
        amounts = visits["amount"].to_numpy()
        money[reason] = money.get(reason, 0.0) + total(amounts[gone])
        money["kept"] = total(amounts[~gone])
    return visits[~gone].reset_index(drop=True)
