"""The whole SGLD sampler, on a likelihood under which the hierarchy's posterior is known exactly.

Each user's three parameters are taken as seen. With a flat prior on their mean, Omega is then
inverse Wishart, and the mean is a Student's t.
"""

import arviz
import numpy as np
import pytest
import torch
from scipy.stats import invwishart

import pse_torch
from pse_torch.data.pooling import Dataset
from pse_torch.data.simulate import simulate
from pse_torch.model.hierarchy import BETA, LAMBDA, PHI
from pse_torch.options import FitOptions
from pse_torch.timing.fit import Problem, fit_timing

USERS = 240
FLAT = {"lapse": False, "omega_df": 6, "rate_intercept_sd": 1000, "logit_intercept_sd": 1000}


def seen(users):
    """Three correlated numbers a user, which follow that user into any batch."""
    return torch.stack([users.span / 40, users.open_gap / 20, users.gap_count / 10], 1).log1p()


def log_marginal(population, likelihood, users, guide, parts):
    centre = population.coefficients[:, None, :, 0]
    normal = torch.distributions.MultivariateNormal(centre, scale_tril=population.factor[:, None])
    return normal.log_prob(seen(users).double()) @ users.weights.double()


@pytest.mark.parametrize("batches", [1, 4, 12])
def test_widths_match_the_exact_posterior_whole_or_in_batches(monkeypatch, batches):
    for name in ("log_marginal", "_log_marginal_in_torch"):
        monkeypatch.setattr(f"pse_torch.inference.posterior.{name}", log_marginal)
    sampler = {"steps": 1000, "quadrature": "small"}
    sampler |= {"batch_size": USERS // batches} if batches > 1 else {}
    dataset = Dataset(pse_torch.read_log(simulate(users=USERS, seed=5).log))
    problem = Problem.of(dataset, FitOptions(sampler=sampler, model=FLAT))
    draws = fit_timing(problem).model.draws

    values = seen(problem.sampling.users).double().numpy()
    omega = invwishart(6 + USERS - 1, np.eye(3) + USERS * np.cov(values.T, bias=True))
    places = {"beta": BETA, "phi": PHI, "lambda": LAMBDA}
    exact = {
        f"{symbol}[intercept]": (values[:, at].mean(), omega.mean()[at, at] / USERS)
        for symbol, at in zip(("eta", "gamma", "delta"), places.values(), strict=True)
    }
    for name in draws.filter(like="Omega"):
        at = tuple(places[part] for part in name[6:-1].split(","))
        exact[name] = omega.mean()[at], omega.var()[at]
    assert len(exact) == 9
    for name, (mean, variance) in exact.items():
        found = draws.pivot(index="chain", columns="draw", values=name).to_numpy()
        error = arviz.mcse(found, method="sd")
        assert error < 0.03 * variance**0.5, name  # or the next line could not fail
        assert abs(found.std() - variance**0.5) < 4 * error, name
        assert abs(found.mean() - mean) < 4 * arviz.mcse(found), name
