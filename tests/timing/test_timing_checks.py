"""Whether a log bears the timing model out."""

import numpy as np

import pse_torch
from pse_torch.data.pooling import Dataset
from pse_torch.timing.checks import timing_doubts


def test_checks_notice_weekdays_and_lapses(world):
    log = world.log
    on_weekdays = log[log["timestamp"].dt.day_of_week < 6]
    assert "days of the week" in timing_doubts(Dataset(pse_torch.read_log(on_weekdays)))[-1]
    late = log["timestamp"] > "2024-03-01"
    lapsing = log[~late | (np.random.default_rng(0).random(len(log)) < 0.3)]
    assert "correlated" in timing_doubts(Dataset(pse_torch.read_log(lapsing)))[0]
