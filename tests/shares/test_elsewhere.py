"""The tables of the negative binomial, against sums over its own probabilities."""

import numpy as np
import pytest
from scipy.special import logit
from scipy.stats import nbinom

from pse_torch.shares.elsewhere import interval, log_mean_for, log_shape_for, share_moment

COUNTS = np.arange(200_000)


def probabilities(log_mean, log_shape):
    shape = np.exp(log_shape)
    return nbinom.pmf(COUNTS, shape, shape / (shape + np.exp(log_mean)))


@pytest.mark.parametrize("visits", [0.3, 1, 3, 70, 1000])
@pytest.mark.parametrize(("log_mean", "log_shape"), [(-2, 0.1), (0.7, -1.3), (3.1, 2), (6, -0.4)])
def test_the_moments_of_a_share_equal_the_series(visits, log_mean, log_shape):
    for power in (1, 2):
        exact = probabilities(log_mean, log_shape) @ (visits / (visits + COUNTS)) ** power
        found = share_moment(np.array([visits]), log_mean, log_shape, power)[0]
        assert found == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("visits", [1, 5, 200])
@pytest.mark.parametrize(("share", "excess"), [(0.03, 0.2), (0.4, 0.05), (0.5, 1.2), (0.9, 0.4)])
def test_a_share_and_an_excess_give_a_distribution_with_both(visits, share, excess):
    given = np.array([visits]), logit(share)
    log_mean, log_shape = (
        find(*given, np.log(excess))[0] for find in (log_mean_for, log_shape_for)
    )
    found = probabilities(log_mean, log_shape) @ (visits / (visits + COUNTS))
    assert logit(found) == pytest.approx(logit(share), abs=0.03)
    assert log_mean - log_mean_for(*given, -4.0)[0] == pytest.approx(excess - np.exp(-4), abs=0.01)


@pytest.mark.parametrize("log_mean", [-1.5, 1.0, 3.3, 7.0])
def test_an_interval_holds_nine_tenths_of_a_mixture_and_no_more_than_it_must(log_mean):
    draws = np.array([[log_mean - 0.5, -0.5], [log_mean + 0.5, 1.5]])
    mixture = np.mean([probabilities(*draw) for draw in draws], axis=0)
    low, high = (int(end[0]) for end in interval(draws[:, :1], draws[:, 1:]))
    assert mixture[:low].sum() < 0.056
    assert mixture[low:high].sum() < 0.945  # larger counts are tabulated in steps of 6%
    assert mixture[low : high + 1].sum() > 0.895
