"""Every method's forecast from one day, in one form: a row a day, and a column a figure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pse_torch.data.daily import slots_of
from pse_torch.forecast.history import History
from pse_torch.forecast.known import KnownUsers
from pse_torch.forecast.level import common_pace, established
from pse_torch.forecast.newcomers import newcomers
from pse_torch.forecast.simple import SIMPLE_METHODS
from pse_torch.timing.calendar import Calendar

MODEL, STEADY = "timing_model", "steady"  # the second has no change of level, and no trend
METHODS = (MODEL, STEADY, *SIMPLE_METHODS)
STRIDE_DAYS = 28  # a simple method gives a total for each such stretch, and the model its shape


@dataclass(frozen=True)
class Forecasts:
    """What was said on one day, before any method is preferred."""

    by_method: dict[str, pd.DataFrame]
    dispersion: pd.Series  # for each figure: its variance by chance, over its mean
    calendar: Calendar
    unmoved: pd.DataFrame  # the timing model's known users, before any change of level
    own_lift: pd.DataFrame  # each figure's factor for users' own calendars, which methods leave out
    slot_days: float

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.unmoved.index)

    @cached_property
    def is_open(self) -> np.ndarray:
        return self.calendar.index(self.days) > 0

    @cached_property
    def running(self) -> dict[str, pd.DataFrame]:
        """Each figure's total up to each day, with a column for each method that forecasts it."""
        totals = pd.concat(self.by_method, axis=1).cumsum().swaplevel(axis=1)
        return {str(figure): pd.DataFrame(totals[figure]) for figure in self.by_method[MODEL]}

    def stride_ends(self, days: int) -> np.ndarray:
        """The last of each stride in the first so many days, but for strides that are closed."""
        strides = _strides(self.days[:days], self.slot_days)
        return np.searchsorted(strides, np.unique(strides[self.is_open[:days]]), "right") - 1


def whole_strides(first_day: pd.Timestamp, horizon: int, slot_days: float) -> pd.DatetimeIndex:
    """The days of the horizon, and on to the end of its last stride."""
    days = pd.date_range(first_day, periods=horizon + 2 * STRIDE_DAYS)
    strides = _strides(days, slot_days)
    return days[strides <= strides[horizon - 1]]


def _strides(days: pd.DatetimeIndex, slot_days: float) -> np.ndarray:
    return slots_of(days, slot_days) // max(1, round(STRIDE_DAYS / slot_days))


def forecasts(
    known: KnownUsers, history: History, simple: bool = True, scale: float = 1.0
) -> Forecasts:
    """``known`` may be an excerpt of the users in the ``history``, which is ``scale`` times it."""
    days, index = known.days, known.calendar.index(known.days)
    slots = slots_of(days, history.slot_days)
    first_days = np.searchsorted(history.slot_of_day, established(history))
    daily = scale * known.daily(first_days - known.dataset.timeline.opening)
    unmoved = daily.filter(["visits", "spend"])
    moved = unmoved.mul(common_pace(history, daily["established"].to_numpy()), axis=0)
    model = moved.join(newcomers(history, index, slots, known.spending).set_axis(days))

    by_method = {MODEL: model, STEADY: unmoved} if simple else {MODEL: model}
    exposure, stride = np.bincount(slots, index), history.slots(STRIDE_DAYS)
    for name, method in SIMPLE_METHODS.items() if simple else []:
        totals = method(history, exposure)
        ends = np.arange(len(totals))[stride - 1 :: stride]
        # A method that sees only closed days has nothing to say of the rest.
        if not totals.empty and len(ends) and exposure[: ends[-1] + 1].any():
            last_days = np.searchsorted(slots, ends, "right") - 1
            by_method[name] = _by_day(totals.iloc[ends], last_days, model, index)
    lift = (daily["with_own_days"] / daily["visits"]).fillna(1.0)
    own_lift = pd.DataFrame({name: lift if name in unmoved else 1.0 for name in model})
    dispersion = _dispersion(daily, model)
    return Forecasts(by_method, dispersion, known.calendar, unmoved, own_lift, history.slot_days)


def _by_day(
    totals: pd.DataFrame, last_days: np.ndarray, model: pd.DataFrame, index: np.ndarray
) -> pd.DataFrame:
    """Running ``totals``, spread over days as the model's are. Past the last, they follow it."""
    found = {}
    for name, running in totals.items():
        shape = (model[name] + 1e-6 * index).to_numpy().cumsum()  # the model may expect nobody
        knots, values = shape[last_days], np.maximum.accumulate(running.to_numpy())
        values = np.where(knots > 0, values, 0)
        within = np.interp(shape, np.append(0, knots), np.append(0, values))
        beyond = (shape - knots[-1]).clip(0) * values[-1] / max(knots[-1], 1e-300)
        found[name] = np.diff(within + beyond, prepend=0)
    return pd.DataFrame(found, model.index)


def _dispersion(daily: pd.DataFrame, model: pd.DataFrame) -> pd.Series:
    sums, totals = daily.sum().clip(lower=1e-300), model.sum().clip(lower=1e-300)
    found = {"new_users": 1.0}
    for name in sums.index.intersection(["visits", "spend"]):
        found[name] = sums[f"{name}_variance"] / sums[name]
        # Newcomers differ about as much as the mean of one is large.
        found[f"new_{name}"] = 2 * totals[f"new_{name}"] / totals["new_users"]
    return pd.Series(found)
