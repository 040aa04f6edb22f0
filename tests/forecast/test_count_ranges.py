"""The ends of a user's range of visits."""

import numpy as np
import pytest
from scipy.stats import binom, nbinom

from pse_torch.forecast.visits import _quantile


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
