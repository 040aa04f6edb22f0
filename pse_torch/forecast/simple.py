"""Forecasts that need no model. Each carries some stretch of the log's own past ahead.

A method takes the `History` and the exposure of each slot ahead. It gives running totals of the
figures that it knows, a row a slot, for as far as it can see.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pse_torch.forecast.history import History

BASE_DAYS = 56  # of traffic, which the ladder takes as the present level
LADDER_DAYS = 182  # the span of the cuts that its ratios are pooled over
LADDER_REACH = 0.5  # of the log; cuts earlier than that knew too few of the customers
GROWTH_DAYS = 91
YEAR = 364
MOST_GROWTH = 4.0  # in a year, either way
TINY = 1e-9

Method = Callable[[History, np.ndarray], pd.DataFrame]


def ladder(history: History, ahead: np.ndarray) -> pd.DataFrame:
    """What known users did after earlier cuts, over the traffic just before, times today's."""
    base_slots, exposure = history.slots(BASE_DAYS), history.exposure
    # A cut is named by the slot that follows it. The first ones have no full base.
    cuts = history.open_slots[base_slots:] + 1
    leads = range(min(len(ahead), int(LADDER_REACH * len(history)) - base_slots))
    if len(cuts) < 2:
        return pd.DataFrame()
    totals = {}
    for name, table in history.sums.items():
        traffic = table.sum(0) * history.usual_part(history.sums["visits"].sum(0))
        sums = (
            np.convolve(values[history.open_slots], np.ones(base_slots), "valid")[1:]
            for values in (traffic, exposure)
        )
        base, known, ratios = np.divide(*sums).clip(0), history.known(name), []
        for lead in leads:
            seen = np.flatnonzero(np.isin(cuts + lead, history.open_slots))
            seen = seen[-history.slots(LADDER_DAYS) :]
            at = cuts[seen] + lead
            expected = base[seen] @ exposure[at]
            ratios.append(known[cuts[seen], at].sum() / expected if expected > 0 else np.nan)
        filled = pd.Series(ratios, dtype=float).ffill().bfill().clip(lower=0)
        totals[name] = (base[-1] * filled * ahead[: len(filled)]).cumsum()
    return pd.DataFrame(totals).dropna(axis=1)


def recent(history: History, ahead: np.ndarray) -> pd.DataFrame:
    """Over any span ahead, what happened in as long a span just past."""
    rows = []
    usual = history.usual_part(history.arrivals)
    for span in range(1, min(len(ahead), len(history.open_slots) // 2) + 1):
        start = history.open_slots[-span]
        found = _after(history, start, len(history), usual)
        rows.append(found * ahead[:span].sum() / history.exposure[start:].sum())
    return pd.DataFrame(rows)


def year_ago(history: History, ahead: np.ndarray) -> pd.DataFrame:
    """What followed this day a year ago, times the growth since."""
    year = history.slots(YEAR)
    start, span = len(history) - year, history.slots(GROWTH_DAYS)
    now = history.open_slots[-span:]
    now = now[np.isin(now - year, history.open_slots[1:])]
    if len(now) < history.slots(BASE_DAYS):
        return pd.DataFrame()

    def growth(values: np.ndarray) -> float:
        rates = [(values[at].sum() + TINY) / history.exposure[at].sum() for at in (now, now - year)]
        return float(np.clip(rates[0] / max(rates[1], TINY), 1 / MOST_GROWTH, MOST_GROWTH))

    rows, everyone = [], np.ones(len(history))
    growths = {name: growth(table.sum(0)) for name, table in history.sums.items()}
    arrivals = growth(history.arrivals)
    for span in range(1, min(len(ahead), year) + 1):
        found = _after(history, start, start + span, everyone)
        found *= [growths.get(name, arrivals) for name in found.index]
        then = history.exposure[start : start + span].sum()
        rows.append(found * ahead[:span].sum() / max(then, TINY))
    return pd.DataFrame(rows)


def _after(history: History, start: int, stop: int, usual: np.ndarray) -> pd.Series:
    """The figures between two slots. Only the ``usual`` part of each new cohort counts."""
    found = {"new_users": usual[start:stop] @ history.arrivals[start:stop]}
    for name, table in history.sums.items():
        by_cohort = table[:stop, start:stop].sum(1)
        found[name] = by_cohort[:start].sum()
        found[f"new_{name}"] = by_cohort[start:] @ usual[start:stop]
    return pd.Series(found).clip(lower=0)


SIMPLE_METHODS: dict[str, Method] = {"ladder": ladder, "recent": recent, "year_ago": year_ago}
