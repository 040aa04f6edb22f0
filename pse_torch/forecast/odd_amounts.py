"""Amounts that are not to be taken at their word: the far too large, and the never recorded."""

import math

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.notices import Notice
from pse_torch.reading.layout import counted

LARGEST_FEW, LARGEST_PART = 5, 2e-4  # the visits that may be mistyped: whichever is more
SALES_FOR_EACH = 50  # a small log has fewer: two, and one more for each so many sales
WORTH_SAYING = 0.01  # the part of the log's money that lies above the ceiling
HEADROOM = 2  # times the largest amount that is believed
BLANK_SALES = 20  # a stretch with no amounts is chance unless this many were due in it
BLANK_TIMES = 3  # and routine unless it is this many times as long as the third longest


def ceiling_of(dataset: Dataset, paid: np.ndarray, saved: float = math.inf) -> float:
    """The most that one visit counts for. A large amount is believed if its user has another."""
    sales = dataset.part.total(int((paid > 0).sum()))
    few = max(min(2 + sales // SALES_FOR_EACH, LARGEST_FEW), int(LARGEST_PART * sales))
    tables = []
    for block, rows in dataset.timeline.blocks():
        largest = pd.Series(paid[rows]).nlargest(few)
        users = block.ids.take(block.owner[largest.index])
        tables.append(pd.DataFrame({"user": users, "amount": largest.to_numpy()}))
    top = pd.concat(dataset.part.each(pd.concat(tables)))
    top = top[top["amount"] > 0].nlargest(few, "amount")
    believed = top.loc[top["user"].duplicated(), "amount"].tolist()
    if len(top) == few or saved == math.inf:
        believed.append(top["amount"].min())
    # Rounded, so that a saved model holds no user's amount.
    ceilings = [_rounded_up(HEADROOM * amount) for amount in believed]
    return max(ceilings if saved == math.inf else [saved, *ceilings])


def ceiling_notices(dataset: Dataset, paid: np.ndarray, ceiling: float) -> list[Notice]:
    over = np.abs(paid[(paid > ceiling) | (paid < -ceiling)])
    sums = np.array([len(over), (over - ceiling).sum(), np.nansum(np.abs(paid))])
    visits, excess, total = dataset.part.total(sums)
    if excess <= WORTH_SAYING * total:
        return []
    finding = (
        f"The amount of {counted(int(visits), 'visit')} is far beyond all others. The forecast "
        f"counts no visit as more than {ceiling:,.10g}, which leaves out {excess / total:.0%} of "
        "the log's money."
    )
    advice = "Check the largest amounts for typing errors. Past spend still counts them in full."
    return [Notice.for_director("odd_amounts", finding, advice)]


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
    visits, sales = np.bincount(days - start), np.bincount(days - start, np.isfinite(paid))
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


def unrecorded_notices(unrecorded: list[list[int]]) -> list[Notice]:
    if not unrecorded:
        return []
    stretches = " or ".join(
        f"from {first} to {last}" for first, last in np.array(unrecorded, "datetime64[D]")
    )
    finding = (
        f"No visit has an amount {stretches}. The forecast takes those amounts as not recorded, "
        "and goes by the other days."
    )
    advice = "If nothing was sold then, give those visits an amount of 0."
    return [Notice.for_director("unrecorded_amounts", finding, advice)]
