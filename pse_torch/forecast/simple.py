"""Forecasts that need no model. Each carries some stretch of the log's own past ahead.

A method takes the `History` and the exposure of each slot ahead. It gives running totals of the
figures that it knows, a row a slot, for as far as it can see.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pse_torch.forecast.history import History

LADDER_PASSES = 20
LEAN = 0.5  # of the average cohort's evidence: the weight that a cohort gives the one before it
GROWTH_DAYS, FEWEST_GROWTH_DAYS = 91, 56
YEAR = 364
MOST_GROWTH = 4.0  # in a year, either way
TINY = 1e-9

Method = Callable[[History, np.ndarray], pd.DataFrame]


def ladder(history: History, ahead: np.ndarray) -> pd.DataFrame:
    """Each cohort goes on as older ones did at the same age. It is the actuaries' chain ladder."""
    size, arrivals = len(history), history.arrivals
    leads = np.arange(min(len(ahead), size // 2))
    exposure = history.exposure_by_age[:, 1:]
    ages_ahead = np.add.outer(np.arange(size)[::-1], leads)  # [cohort, lead], less one
    oldest = slice(-history.slots(GROWTH_DAYS), None)
    totals = {}
    for name, table in history.sums.items():
        sums, levels = history.by_age(table)[:, 1:].clip(0), arrivals  # first slots are no guide
        by_cohort, by_age = sums.sum(1), sums.sum(0)
        for _ in range(LADDER_PASSES):
            due = levels @ exposure
            rates = by_age / due.clip(TINY)
            levels = arrivals * _smoothed_ratio(by_cohort, arrivals * (exposure @ rates))
        unseen = by_age[oldest].sum() / max(due[oldest].sum(), TINY)
        rates = np.append(np.where(due > TINY, rates, unseen), np.full(len(leads), unseen))
        totals[name] = (levels @ rates[ages_ahead] * ahead[leads]).cumsum()
    return pd.DataFrame(totals)


def _smoothed_ratio(actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each cohort's. One that has shown little yet leans on the cohort before it."""
    lean = LEAN * float(expected.mean()) + TINY
    ratios = [1.0]
    for seen, due in zip(actual.tolist(), expected.tolist(), strict=True):
        ratios.append((seen + lean * ratios[-1]) / (due + lean))
    return np.array(ratios[1:])


def recent(history: History, ahead: np.ndarray) -> pd.DataFrame:
    """Over any span ahead, what happened in as long a span just past."""
    rows = []
    usual = history.usual_part(history.arrivals)
    for span in range(1, min(len(ahead), len(history.open_slots) // 2) + 1):
        start = history.open_slots[-span]
        scale = ahead[:span].sum() / history.exposure[start:].sum()
        found = _after(history, start, len(history), usual)
        rows.append({name: x * scale for name, x in found.items()})
    return pd.DataFrame(rows)


def year_ago(history: History, ahead: np.ndarray) -> pd.DataFrame:
    """What followed this day a year ago, times the growth since."""
    year = history.slots(YEAR)
    start, span = len(history) - year, history.slots(GROWTH_DAYS)
    now = history.open_slots[-span:]
    now = now[np.isin(now - year, history.open_slots[1:])]
    if len(now) < history.slots(FEWEST_GROWTH_DAYS):
        return pd.DataFrame()

    def growth(values: np.ndarray) -> float:
        rates = [(values[at].sum() + TINY) / history.exposure[at].sum() for at in (now, now - year)]
        return float(np.clip(rates[0] / max(rates[1], TINY), 1 / MOST_GROWTH, MOST_GROWTH))

    rows, everyone = [], np.ones(len(history))
    growths = {name: growth(table.sum(0)) for name, table in history.sums.items()}
    arrivals = growth(history.arrivals)
    for span in range(1, min(len(ahead), year) + 1):
        found = _after(history, start, start + span, everyone)
        scale = ahead[:span].sum() / max(history.exposure[start : start + span].sum(), TINY)
        rows.append({name: x * growths.get(name, arrivals) * scale for name, x in found.items()})
    return pd.DataFrame(rows)


def _after(history: History, start: int, stop: int, usual: np.ndarray) -> dict[str, float]:
    """The figures between two slots. Only the ``usual`` part of each new cohort counts."""
    found = {"new_users": usual[start:stop] @ history.arrivals[start:stop]}
    for name, table in history.sums.items():
        by_cohort = table[:stop, start:stop].sum(1)
        found[name] = by_cohort[:start].sum()
        found[f"new_{name}"] = by_cohort[start:] @ usual[start:stop]
    return {name: max(float(total), 0.0) for name, total in found.items()}


SIMPLE_METHODS: dict[str, Method] = {"ladder": ladder, "recent": recent, "year_ago": year_ago}
