"""What each method would have said at earlier cuts of the log, beside what then happened."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from torch import Tensor

from pse_torch.data.excerpt import DAY, excerpt
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError, SamplingError
from pse_torch.forecast.at_risk import Habits
from pse_torch.forecast.comebacks import Returns
from pse_torch.forecast.history import History, what_followed
from pse_torch.forecast.known import KnownUsers, amounts_ahead
from pse_torch.forecast.methods import Forecasts, forecasts, whole_strides
from pse_torch.forecast.spending import Spending
from pse_torch.notices import Notice
from pse_torch.options import TrainerOptions
from pse_torch.runtime import torch_defaults, worker_threads
from pse_torch.timing.calendar_fit import refit_calendar
from pse_torch.timing.checks import FEW_USERS, repeat_users
from pse_torch.timing.model import TimingModel
from pse_torch.timing.quick import quick_fit

MOST_USERS = 4_000  # in the excerpt that the timing model is fitted to at a cut
WIDEST_APART, NEAREST = 91, 14  # days between cuts
YEAR = 364
ON_CPU = Notice(
    "backtests_on_cpu",
    f"The back-tests ran on the CPU, as they always do. Each fits at most {MOST_USERS:,} users.",
)


@dataclass(frozen=True)
class UsersThen:
    """The excerpt's users at a cut, and over the ``days`` from there to the log's end."""

    habits: Habits
    p_active: np.ndarray
    expected: np.ndarray  # in the habits' figure
    days: int
    came: np.ndarray
    brought: np.ndarray  # what came to pass of ``expected``


@dataclass(frozen=True)
class Backtest:
    """From one cut to the log's end. Nothing after the cut bears on ``said``."""

    cut: pd.Timestamp  # the last day used
    said: Forecasts
    actual: pd.DataFrame  # a row a day
    usual: pd.DataFrame  # the same, less odd amounts and what users' own calendars added
    returns: Returns  # of the excerpt's users
    users: UsersThen | None = None
    mode: Tensor | None = None  # of the timing model's posterior


def cuts(history: History, count: int) -> list[pd.Timestamp]:
    """The earliest first. They do not depend on the horizon, and time while closed does not count.

    On a long log the earliest is a year back, so that one back-test sees every season.
    """
    seen = history.open_slots
    apart = min(history.slots(WIDEST_APART), len(seen) // (count + 2))
    apart = max(apart, history.slots(NEAREST))
    back = [apart * n for n in range(1, count + 1) if apart * (n + 2) <= len(seen)]
    if len(back) > 1 and back[-1] < history.slots(YEAR) <= len(seen) // 2:
        back[-1] = history.slots(YEAR)
    last_slots = [seen[-slots - 1] for slots in reversed(back)]
    return list(history.days[np.searchsorted(history.slot_of_day, last_slots, "right") - 1])


def backtests_at(
    days: list[pd.Timestamp], model: TimingModel, dataset: Dataset, threads: int | None
) -> list[Backtest]:
    """At those of these cuts that allow one. Each fit starts from that of the cut before it."""
    found: list[Backtest] = []
    for cut in sorted(days):
        if test := backtest(model, dataset, cut, threads, found[-1].mode if found else None):
            found.append(test)
    return found


def backtest(
    model: TimingModel,
    dataset: Dataset,
    cut: pd.Timestamp,
    threads: int | None,
    start: Tensor | None = None,
) -> Backtest | None:
    """None where too few users had come twice by then. Every process gets the same."""
    sample, scale = excerpt(dataset, MOST_USERS, cut)
    if repeat_users(sample) < FEW_USERS:
        return None
    calendar = refit_calendar(model.calendar, sample) if model.calendar else None
    features, actual = sample.features(), what_followed(dataset, cut)
    try:
        with torch_defaults(), worker_threads(threads):
            then, mode = quick_fit(model.settings, calendar, sample, features, start)
            users = then.settings.users(sample.timeline, features.values, calendar)
            likelihood = then.settings.likelihood(sample.timeline, sample.record.visit)
            _, outlook = then.estimate(users, likelihood, TrainerOptions(), False, len(actual))
    except (InputError, SamplingError):
        return None
    spending = Spending.of(sample)
    ceiling = spending.ceiling if spending else None
    history = History.of(dataset, calendar, ceiling, cut)
    days = whole_strides(cut + DAY, len(actual), history.slot_days)
    amounts = amounts_ahead(sample, spending, features.values)
    known = KnownUsers(then, sample, outlook, spending, amounts, len(actual), days)
    said = forecasts(known, history, scale=scale)
    usual = what_followed(dataset, cut, ceiling) / said.own_lift[: len(actual)].replace(0, 1)
    later = _after(dataset, len(history.days), sample.timeline.ids)
    returns = Returns(
        active=outlook.active.double().numpy(),
        comes=outlook.comes.double().numpy(),
        visits=outlook.visits[-1].double().numpy(),
        came=later["visits"].to_numpy() > 0,
        actual_visits=actual["visits"].sum() / scale,
    )
    expected = returns.active * returns.visits
    if spending is not None:
        expected = expected * np.concatenate([block.mean for block in amounts if block])
    habits = Habits.of(sample)
    brought = later[habits.figure].to_numpy()
    then_users = UsersThen(habits, returns.active, expected, len(actual), returns.came, brought)
    return Backtest(cut, said, actual, usual, returns, then_users, mode)


def _after(dataset: Dataset, days: int, ids: pd.Index) -> pd.DataFrame:
    """These users' ``visits`` and any ``spend``, after the log's first so many days."""
    timeline, paid = dataset.timeline, dataset.amounts
    chosen = np.flatnonzero(timeline.ids.isin(ids))
    place = np.full(len(timeline.ids), -1, np.int32)
    place[chosen] = ids.get_indexer(timeline.ids[chosen])
    rows = np.flatnonzero((place >= 0)[timeline.owner])
    rows = rows[timeline.time[rows] + timeline.opening >= days]
    weights = {"visits": np.ones(len(rows))}
    if paid is not None:
        weights["spend"] = np.nan_to_num(paid[rows])
    sums = {k: np.bincount(place[timeline.owner[rows]], x, len(ids)) for k, x in weights.items()}
    return dataset.part.total(pd.DataFrame(sums, dtype=float))
