"""The ``market_index`` file: the whole category's demand, period by period."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.date_spans import Spans, each_day, intervals
from pse_torch.reading.dated import Dated, DatedOptions, far_values, numbers_in, open_dated
from pse_torch.reading.dated_columns import is_date_in_disguise
from pse_torch.reading.dated_layouts import words_of
from pse_torch.reading.layout import counted
from pse_torch.reading.options import Source

_TRENDS = re.compile(r"(?m): \([^()]+\)$|^Category: ")  # as in "tea: (Worldwide)"
_RATE_WORDS = {"average", "avg", "mean", "rate", "daily", "trends", "interest"}
_ADJUSTED = re.compile(
    r"(?i)(?<!not )(?<!non-)(?<!non )seasonally (?:and calendar )?adjusted"
    r"|(?<!nicht )saisonbereinigt"
)


class MarketIndex(NamedTuple):
    daily: pd.DataFrame  # each day's ``demand``, and the ``interval`` of ``days`` that gave it
    account: dict[str, Any]  # what was read, for metrics.json
    warnings: list[Notice]


def read_index(
    source: Source | pd.Series, options: DatedOptions | None = None, kind: str | None = None
) -> MarketIndex:
    """``kind`` says whether a number is its period's ``total``, or a ``rate`` within it."""
    options = options or DatedOptions()
    dated = open_dated(source, "market index", options)
    name, values = _only_numbers(dated, options.reading.decimal)
    rows = _finest(dated.spans)
    spans, values, warnings = _periods(dated, rows), values[rows], dated.table.warnings
    if (values < 0).any() or (values > 0).sum() < 2:
        raise InputError(
            f"The market index ({dated.table.name}) needs two or more numbers above 0, and none "
            "below. Give the level of demand, not its change."
        )
    is_trends = bool(_TRENDS.search(dated.titles))
    kind = kind or ("rate" if is_trends or words_of(name) & _RATE_WORDS else "total")
    lengths = (spans.stops - spans.starts).astype(int)
    if empty := int(np.isnan(values).sum()):
        text = f"The market index has no number for {counted(empty, 'date')}."
        warnings.append(Notice("index_gaps", text))
    # One day may well be a holiday, with little demand or none.
    is_quiet_day = (lengths == 1) & (values < np.nanmedian(values))
    warnings += far_values(values[~is_quiet_day], spans.starts[~is_quiet_day], "The market index")
    if (is_zero := (values == 0) & (is_trends | (lengths > 1))).any():
        warnings.append(_zeros(spans.starts[is_zero], is_trends))
        values = np.where(is_zero & is_trends, np.nan, values)
    if _ADJUSTED.search(dated.titles):
        finding = (
            "The market index says that it is seasonally adjusted. Your visits are not, so their "
            "season will pass for a change of share."
        )
        warnings.append(Notice.for_director("index_adjusted", finding, "Use the unadjusted one."))
    interval, days = each_day(spans)
    demand = values if kind == "rate" else values / lengths
    daily = pd.DataFrame(
        {"demand": demand[interval], "interval": interval, "days": lengths[interval]},
        index=pd.DatetimeIndex(days),
    )
    account = {
        "column": name,
        "kind": kind,
        "periods": int(np.isfinite(values).sum()),
        "days_each": int(np.median(lengths)),
        "first_day": str(days[0]),
        "last_day": str(days[-1]),
        "longer_periods_left_out": len(dated.cells) - len(rows),
    }
    return MarketIndex(daily.dropna(), account, warnings)


def _zeros(dates: np.ndarray, is_trends: bool) -> Notice:
    finding = f"The market index is 0 for {counted(len(dates), 'period')}, first from {dates[0]}."
    if is_trends:
        text = f"{finding} Search trends write that for too few searches, so it was left out."
        return Notice("index_zero", text)
    return Notice.for_director("index_zero", finding, "If that means unknown, empty the cell.")


def _finest(spans: Spans) -> np.ndarray:
    """The rows in order of date, less the years and quarters that stand beside their months."""
    rows = np.argsort(spans.starts, kind="stable")
    if np.isnat(spans.stops).any():
        return rows
    starts, stops = spans.starts[rows], spans.stops[rows]
    lengths = (stops - starts).astype(int)
    is_short = lengths < 2 * lengths.min()
    inside = np.searchsorted(starts[is_short], stops) - np.searchsorted(starts[is_short], starts)
    return rows[is_short | (inside == 0)]


def _periods(dated: Dated, rows: np.ndarray) -> Spans:
    starts, stops = (ends[rows] for ends in dated.spans)
    if (is_repeat := (starts[1:] == starts[:-1]) | (starts[1:] + 1 < stops[:-1])).any():
        raise InputError(
            f"The market index ({dated.table.name}) has {starts[1:][is_repeat][0]} twice. Keep one "
            "row a date."
        )
    if len(starts) < 2:
        return Spans(starts, starts + 1)
    if np.isnat(stops).all():
        return intervals(starts, dated.by_end)
    stops = np.where(np.isnat(stops), intervals(starts).stops, stops)
    stops[:-1] = np.minimum(stops[:-1], starts[1:])  # a period may end on the next one's first day
    return Spans(starts, stops)


def _only_numbers(dated: Dated, decimal: str | None) -> tuple[str, np.ndarray]:
    table, cells = dated.table, dated.cells
    read = {
        at: numbers_in(cells[at], table, decimal)
        for at in cells
        if cells[at].dtype.kind not in "bM"
    }
    found = [at for at, (values, _) in read.items() if np.isfinite(values).any()]
    found = [at for at in found if table.header[at] and len(np.unique(read[at][0])) > 1] or found
    found = [
        at
        for at in found
        if not is_date_in_disguise(table.header[at], read[at][0], dated.spans.starts)
    ] or found
    if len(found) != 1:
        raise InputError(
            f"The market index ({table.name}) needs one column of numbers beside its dates, and "
            f"has {len(found)}. {columns.listing(table)}"
        )
    values, unreadable = read[found[0]]
    if unreadable.any():
        raise InputError(
            f"{table.locate(cells[found[0]], int(unreadable.argmax()))} is not a number, in the "
            "market index. Correct or empty it."
        )
    return table.header[found[0]], values
