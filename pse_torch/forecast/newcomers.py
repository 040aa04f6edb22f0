"""Users who are not in the log yet: how many will come, and what they will do."""

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from pse_torch.forecast.history import History
from pse_torch.forecast.spending import Spending

RECENT_PART, FEWEST_DAYS, MOST_DAYS = 1 / 6, 28, 91  # of the log, to give the present rate
RUNS_OUT = 2.5  # the power of time by which unmet customers dwindle, when their rates vary
TIME_SCALES = np.geomspace(4, 2048, 10)  # days


def newcomers(
    history: History, index: np.ndarray, slots: np.ndarray, spending: Spending | None
) -> pd.DataFrame:
    """One row for each day ahead, given that day's ``index`` and its slot."""
    days = np.clip(RECENT_PART * len(history.days), FEWEST_DAYS, MOST_DAYS)
    # A short log's first half is mostly old customers, met for the first time.
    count = min(history.slots(days), max(len(history.open_slots) // 2, 1))
    recent = history.open_slots[-count:]
    users = _arrival_rates(history, recent, len(index)) * index
    curve = _repeats_by_age(history, len(recent))
    curve = np.pad(curve, (0, slots[-1] + 1), "mean", stat_length=history.slots(FEWEST_DAYS))
    repeats = np.convolve(np.bincount(slots, users), curve)[slots] * index / history.slot_days
    found = {"new_users": users, "new_visits": users + repeats}
    if spending is not None:
        found["new_spend"] = users * spending.first_amount + repeats * spending.repeat_amount
    return pd.DataFrame(found)


def _arrival_rates(history: History, recent: np.ndarray, days: int) -> np.ndarray:
    """A first visit is of a true newcomer, or of an old customer whom the log had not yet met.

    The first kind come at a steady rate, and the second run out. Their mix is fitted to the whole
    log, and gives the shape. The ``recent`` slots give the level.
    """
    seen, exposure = history.open_slots, history.exposure
    arrivals = history.arrivals * history.usual_part(history.arrivals)
    level = arrivals[recent].sum() / exposure[recent].sum()
    if len(seen) < 2 * len(recent) or not level:
        return np.full(days, level)
    # Time counts only while the firm is open.
    ages = exposure.cumsum() - exposure / 2
    rates = arrivals[seen] / exposure[seen]
    smooth = pd.Series(rates).rolling(5, min_periods=1, center=True).mean().to_numpy()
    # Errors count relative to the rate, and later slots count for more.
    weights = np.sqrt(ages[seen]) / (smooth + level)

    def design(at: np.ndarray, scale: float) -> np.ndarray:
        return np.column_stack([np.ones(len(at)), (1 + at / scale) ** -RUNS_OUT])

    fits = {x: nnls(design(ages[seen], x) * weights[:, None], rates * weights) for x in TIME_SCALES}
    scale = min(fits, key=lambda x: fits[x][1])
    mix = fits[scale][0]
    now = np.average(design(ages[recent], scale) @ mix, weights=exposure[recent])
    return level * design(exposure.sum() + np.arange(days), scale) @ mix / now


def _repeats_by_age(history: History, recent: int) -> np.ndarray:
    """A user's visits after the first, by the slots since that one's, on usual days.

    Each age is seen in the latest users to reach it, who may be heavier than today's. So past the
    first slots, only how it compares with their own earlier ones is taken.
    """
    size, arrivals = len(history), history.arrivals
    repeats = history.by_age(history.sums["visits"] - np.diag(arrivals))
    busy = history.exposure_by_age / history.slot_days
    curve = np.zeros(max(size - history.slots(FEWEST_DAYS), 1))
    for age in range(len(curve)):
        cohorts = np.flatnonzero(arrivals[: size - age])[-2 * recent :]
        users, seen = arrivals[cohorts], busy[cohorts, : age + 1]
        expected = users @ seen[:, :age] @ curve[:age]
        earlier = repeats[cohorts, :age].sum()
        heavier = earlier / expected if age >= recent and earlier and expected else 1.0
        curve[age] = repeats[cohorts, age].sum() / max(heavier * users @ seen[:, age], 1)
    return curve
