"""The drift of users' paces, on logs whose daily rates are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pse_torch.data.dataset import Timeline
from pse_torch.forecast.visits import pace_variance
from pse_torch.timing.pace import fit_drift, recent_pace

USERS, DAYS, AHEAD, RATE = 2000, 360, 60, 0.4


def drift_of(timeline):
    return fit_drift(SimpleNamespace(total=lambda statistic: statistic(timeline)))


def wandering(drift, seed):
    """A log of Poisson visits, and each user's mean rate in the days after it."""
    random = np.random.default_rng(seed)
    walk = random.normal(0, drift**0.5, (USERS, DAYS + AHEAD)).cumsum(1)
    rates = RATE * (1 + walk - walk[:, :DAYS].mean(1, keepdims=True)).clip(0.02)
    counts = random.poisson(rates[:, :DAYS])
    owner, day = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), DAYS)
    times = pd.to_datetime(day + random.random(len(day)), unit="D")
    log = pd.DataFrame({"user_id": owner, "timestamp": times})
    return Timeline.of(log.sort_values(["user_id", "timestamp"])), rates[:, DAYS:].mean(1)


def test_the_drift_is_recovered():
    found = [drift_of(wandering(5e-4, seed)[0]) for seed in range(6)]
    assert abs(np.mean(found) - 5e-4) < 4 * stats.sem(found) < 2e-4
    assert drift_of(wandering(0, 0)[0]) < 4 * np.std(found)


def test_a_steady_pace_is_not_moved_on_average():
    pace = recent_pace(wandering(0, 0)[0], 5e-4)
    assert abs(pace.mean() - 1) < 4 * stats.sem(pace)


def test_the_recent_pace_foretells_the_rate_about_as_well_as_it_says():
    timeline, later = wandering(5e-4, 0)
    gap_count, span = timeline.visits - 1, timeline.last - timeline.first
    usual = gap_count / span
    error = np.mean((usual * recent_pace(timeline, 5e-4) - later) ** 2)
    assert error < 0.8 * np.mean((usual - later) ** 2)
    stated = pace_variance(gap_count, span, 5e-4, AHEAD).mean()
    assert error / RATE**2 == pytest.approx(stated, rel=0.15)
