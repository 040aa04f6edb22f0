"""Amounts that are not to be taken at their word: the far too large, and the never recorded."""

import math

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset

LARGEST_FEW, LARGEST_PART = 5, 2e-4  # the visits that may be mistyped: whichever is more
HEADROOM = 2  # times the largest amount that is believed
BLANK_SALES = 20  # a stretch with no amounts is chance unless this many were due in it
BLANK_TIMES = 3  # and routine unless it is this many times as long as the third longest


def ceiling_of(dataset: Dataset, paid: np.ndarray, saved: float | None = None) -> float:
    """The most that one visit counts for. A large amount is believed if its user has another."""
    few = max(LARGEST_FEW, int(LARGEST_PART * dataset.part.total(len(paid))))
    tables = []
    for block, rows in dataset.timeline.blocks():
        largest = pd.Series(paid[rows]).nlargest(few)
        users = block.ids.take(block.owner[largest.index])
        tables.append(pd.DataFrame({"user": users, "amount": largest.to_numpy()}))
    top = pd.concat(dataset.part.each(pd.concat(tables))).query("amount > 0")
    top = top.nlargest(few, "amount")
    believed = top.loc[top["user"].duplicated(), "amount"].tolist()
    if len(top) == few or saved is None:
        believed.append(top["amount"].min())
    # Rounded, so that a saved model holds no user's amount.
    return max([saved or 0.0, *(_rounded_up(HEADROOM * amount) for amount in believed)])


def _rounded_up(amount: float) -> float:
    """To one significant digit."""
    unit = 10.0 ** math.floor(math.log10(amount))
    return math.ceil(round(amount / unit, 6)) * unit


def day_numbers(timeline: Timeline) -> np.ndarray:
    """Each visit's date, as days since 1970, which mean the same in every log."""
    first_day = timeline.origin.astype("datetime64[D]").astype(np.int64)
    return first_day + timeline.positions.astype(np.int64)


def unrecorded_stretches(days: np.ndarray, paid: np.ndarray) -> list[list[int]]:
    """The first and last day of each stretch whose lack of amounts is neither chance nor routine.

    Routine is such as a firm that takes money once a month, and has visits on every day.
    """
    start = days.min()
    visits, sales = np.bincount(days - start), np.bincount(days - start, paid > 0)
    # Each stretch lies between two days with a sale, or one and an end of the log.
    bounds = np.array([-1, *np.flatnonzero(sales), len(sales)])
    firsts, stops = bounds[:-1] + 1, bounds[1:]
    so_far = np.append(0, visits.cumsum())
    lengths, missed = stops - firsts, so_far[stops] - so_far[firsts]
    due = missed * sales.sum() / (visits.sum() - missed).clip(1)
    suspect = due >= BLANK_SALES
    *_, routine, _, _ = np.sort(np.append([0, 0, 0], lengths[suspect]))
    blank = suspect & (lengths >= BLANK_TIMES * routine)
    return (start + np.column_stack([firsts, stops - 1])[blank]).tolist()


def is_recorded(days: np.ndarray, unrecorded: list[list[int]]) -> np.ndarray:
    recorded = np.ones(len(days), bool)
    for first, last in unrecorded:
        recorded &= (days < first) | (days > last)
    return recorded
