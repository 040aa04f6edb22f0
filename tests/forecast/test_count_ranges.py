"""The ends of a user's range of visits."""

import numpy as np
import pytest
import torch
from scipy.stats import binom, nbinom, rv_discrete

from pse_torch.forecast.visits import _quantile, forecast_columns
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.outlook import Outlook


@pytest.mark.parametrize("level", [0.05, 0.95])
def test_they_are_scipys_quantiles(level):
    random = np.random.default_rng(0)
    mean, sure = np.exp(random.uniform(-8, 7, 2000)), np.ones(2000)
    wide, narrow = 1 + np.exp(random.uniform(-4, 6, 2000)), random.uniform(0, 0.99, 2000)
    expected = nbinom.ppf(level, mean / (wide - 1), 1 / wide)
    np.testing.assert_array_equal(_quantile(level, sure, mean, mean * wide), 1 + expected)
    trials = np.ceil(mean / (1 - narrow))
    expected = binom.ppf(level, trials, mean / trials)
    np.testing.assert_array_equal(_quantile(level, sure, mean, mean * narrow), 1 + expected)
    assert _quantile(level, np.ones(2), np.array([0.0, 3.0]), np.zeros(2)).tolist() == [1, 4]


@pytest.mark.parametrize(("active", "comes"), [(1.0, 0.99), (0.9, 0.7), (0.4, 0.3)])
def test_a_user_who_may_not_come_has_the_variance_and_ends_of_the_whole_count(active, comes):
    counts = np.arange(400)
    if_active = comes * nbinom.pmf(counts - 1, 3, 0.25) + (1 - comes) * (counts == 0)
    truth = rv_discrete(values=(counts, active * if_active + (1 - active) * (counts == 0)))
    outlook = Outlook(
        active=torch.tensor([active]),
        comes=torch.tensor([comes]),
        pairs=torch.tensor([if_active @ (counts * (counts - 1))]),
        median_wait=torch.ones(1),
        visits=torch.tensor([[if_active @ counts]]),
    )
    said = forecast_columns(outlook, Likelihood(), [90.0]).iloc[0]
    assert said["visits_next"] == pytest.approx(truth.mean())
    assert said["visits_next_variance"] == pytest.approx(truth.var())
    assert [said["visits_next_low"], said["visits_next_high"]] == truth.ppf([0.05, 0.95]).tolist()
