"""Whether a log bears the timing model out."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.data.pooling import Dataset
from pse_torch.data.simulate import simulate
from pse_torch.data.sources import load_log
from pse_torch.timing.checks import _correlation, _lag_sums, timing_doubts, timing_misfits


def test_checks_notice_weekdays_and_lapses(world):
    log = world.log
    on_weekdays = log[log["timestamp"].dt.day_of_week < 6]
    assert "days of the week" in timing_doubts(Dataset(pse_torch.read_log(on_weekdays)))[-1]
    late = log["timestamp"] > "2024-03-01"
    lapsing = log[~late | (np.random.default_rng(0).random(len(log)) < 0.3)]
    assert "correlated" in timing_doubts(Dataset(pse_torch.read_log(lapsing)))[0]


def test_bills_keep_to_a_rhythm_that_no_gap_shape_has():
    random = np.random.default_rng(0)
    # Missed payments, at random, leave the gaps uncorrelated.
    gaps = random.choice([30, 31, 61], (1500, 12), p=[0.45, 0.45, 0.1])
    days = random.integers(400, size=(1500, 1)) + gaps.cumsum(1)
    dates = pd.to_datetime(days.ravel(), unit="D", origin="2021-01-01")
    bills = pd.DataFrame({"user_id": np.repeat(np.arange(1500), 12), "date": dates})
    (doubt,) = timing_doubts(Dataset(pse_torch.read_log(bills)))
    assert "fixed rhythm" in doubt


@pytest.mark.parametrize("visit", ["event", "day", "week"])
def test_the_most_even_gap_shape_has_no_fixed_rhythm(visit):
    coefficients = np.zeros((3, 4))
    coefficients[:, 0] = -0.5, 4, 4  # about every fortnight, and nearly always here
    log = simulate(users=300, days=365, shape=8, coefficients=coefficients).log
    assert "rhythm" not in " ".join(timing_misfits(load_log(log, {"visit": visit})))


@pytest.mark.parametrize("gaps_a_user", [3, 10])
def test_independent_gaps_of_short_histories_show_no_correlation(gaps_a_user):
    random = np.random.default_rng(0)
    owner = np.repeat(np.arange(5000), gaps_a_user)
    log_gaps = random.normal(size=5000)[owner] + random.normal(size=len(owner))
    correlation, error = _correlation(_lag_sums(owner, log_gaps))
    assert abs(correlation) < 4 * error < 0.03
