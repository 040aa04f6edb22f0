"""The level of the shares, and the warning when a log leaves it loose."""

import numpy as np
import pytest
import torch
from scipy.special import expit

import pse_torch
from pse_torch.data.simulate import simulate
from pse_torch.inference.level import levels, loose_level
from pse_torch.model.hierarchy import Population


def alike_users(shares):
    """With phi equal to lambda, and no spread, everyone's share is that chance."""
    logits = torch.tensor(shares).logit()[:, None, None].expand(-1, 3, 1)
    return Population(logits, torch.zeros(len(shares), 3, 3).double())


def test_the_level_is_the_mean_share_of_simulated_users():
    means = np.array([0.8, -1.2, -3.0])
    factor = np.array([[1.1, 0, 0], [-0.7, 0.9, 0], [0.3, 0.2, 1.0]])
    users = means + np.random.default_rng(0).standard_normal((200_000, 3)) @ factor.T
    stay, come_back = expit(users[:, :2].T)
    shares = come_back / (1 + come_back - stay)
    coefficients = torch.tensor(np.stack([means, np.ones(3)], 1))  # slopes play no part
    found = levels(Population(coefficients[None], torch.tensor(factor)[None]))
    assert found.item() == pytest.approx(shares.mean(), abs=4 * shares.std() / len(shares) ** 0.5)


def test_only_a_wide_range_is_warned_of():
    assert loose_level(alike_users(np.linspace(0.3, 0.4, 101))) == []
    (warning,) = loose_level(alike_users(np.linspace(0.2, 0.6, 101)))
    assert "between 22% and 58%" in warning


def test_a_fit_of_a_few_users_says_that_its_level_is_loose():
    with pytest.warns(UserWarning, match="barely pins down"):
        pse_torch.fit(simulate(users=40, seed=0).log)
