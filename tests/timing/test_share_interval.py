"""The ends of a user's range of shares, from weighted nodes."""

import numpy as np
import pytest
import torch
from scipy.stats import beta

from pse_torch.timing.posterior import _interval


@pytest.mark.parametrize("posterior", [beta(8, 8), beta(3, 9), beta(9, 3)])
def test_they_are_the_posteriors_quantiles(posterior):
    nodes = (np.arange(4000) + 0.5) / 4000
    standard = (nodes - posterior.mean()) / posterior.std()
    weights = posterior.pdf(nodes) / len(nodes)
    ends = _interval(torch.tensor(standard)[None, :, None], torch.tensor(weights)[None, :, None])
    expected = (posterior.ppf([0.05, 0.95]) - posterior.mean()) / posterior.std()
    # A bin of the histogram is 0.09 sd wide, and its mass is taken as even within it.
    np.testing.assert_allclose(ends[:, 0], expected, atol=0.01)
