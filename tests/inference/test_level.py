"""The level of the shares."""

import numpy as np
import pytest
import torch
from scipy.special import expit

from pse_torch.inference.level import levels
from pse_torch.model.hierarchy import Population


def test_the_level_is_the_mean_share_of_simulated_users():
    means = np.array([0.8, -1.2, -3.0])
    factor = np.array([[1.1, 0, 0], [-0.7, 0.9, 0], [0.3, 0.2, 1.0]])
    users = means + np.random.default_rng(0).standard_normal((200_000, 3)) @ factor.T
    stay, come_back = expit(users[:, :2].T)
    shares = come_back / (1 + come_back - stay)
    coefficients = torch.tensor(np.stack([means, np.ones(3)], 1))  # slopes play no part
    found = levels(Population(coefficients[None], torch.tensor(factor)[None]))
    assert found.item() == pytest.approx(shares.mean(), abs=4 * shares.std() / len(shares) ** 0.5)
