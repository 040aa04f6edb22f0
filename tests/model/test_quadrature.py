"""Nodes go to the users who need them."""

import numpy as np
import pytest
import torch

import pse_torch
from pse_torch.data.dataset import Timeline, build_users
from pse_torch.data.simulate import simulate
from pse_torch.model.guides import fit_guide, widen_guide
from pse_torch.model.hierarchy import Population
from pse_torch.model.kernels.marginal import weigh_quickly
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.quadrature import make_plan
from pse_torch.model.rules import QUADRATURES, lattice_rule, random_rule
from pse_torch.runtime import stream


@pytest.mark.parametrize(("sd", "least", "most"), [(0.4, 0, 0.03), (2.5, 0.5, 1)])
def test_a_plan_keeps_each_users_error_small_and_spends_no_more_than_that(small, sd, least, most):
    timeline = Timeline.of(pse_torch.read_log(small.log))
    users = build_users(timeline, torch.zeros(150, 0).numpy(), torch.float32)
    likelihood, random = Likelihood(2, open_gap=True, whole_days=True), stream(0)
    population = Population(torch.full((1, 3, 1), -0.4).double(), sd * torch.eye(3).double()[None])
    given = population, likelihood, users, fit_guide(population, likelihood, users)
    plan = make_plan(QUADRATURES["auto"], *given, random)
    assert least <= (plan.places > 0).float().mean() <= most

    def by_user(rule):
        return weigh_quickly(*given, rule).log_weights.logsumexp(1)[0]

    errors = -by_user(lattice_rule(150, random, 4096, 4.6))
    unplanned = errors + by_user(random_rule(150, random))
    for rule, index in plan.rules(random):
        errors[index] += by_user(rule)[index]
    assert errors.norm() < max(0.6 * unplanned.norm(), 0.03 * 150**0.5)


def test_widened_guides_keep_more_of_omegas_upper_tail():
    """Bursty users who differ widely, as in logs of purchase cards."""
    means, omega = np.array([-0.8, -2.2, -3.5]), np.array([[1, -1, -1], [-1, 5, 3], [-1, 3, 6]])
    log = simulate(300, 365, coefficients=np.c_[means, np.zeros((3, 3))], omega=omega).log
    timeline = Timeline.of(pse_torch.read_log(log))
    count, random = len(timeline.ids), stream(0)
    users = build_users(timeline, np.zeros((count, 0)), torch.float32)
    likelihood, order = Likelihood(2, open_gap=True, whole_days=True), [1, 2, 0]
    factor = torch.tensor(np.linalg.cholesky(omega[order][:, order]))[None]
    centre, tail = (
        Population(torch.tensor(means[order]).view(1, 3, 1), wider**0.5 * factor)
        for wider in (1, 2)
    )

    def rise(guides, nodes, radius, turns):
        """Of the log-likelihood from the centre to the tail, with its Monte Carlo error."""
        rises = []
        for _ in range(turns):
            rule = lattice_rule(count, random, nodes, radius)
            low, high = (
                weigh_quickly(at, likelihood, users, guide, rule).log_weights.logsumexp(1).sum()
                for at, guide in zip((centre, tail), guides, strict=True)
            )
            rises.append(float(high - low))
        return np.mean(rises), np.std(rises) / (turns - 1) ** 0.5

    guide = fit_guide(centre, likelihood, users)
    truth = rise([guide, fit_guide(tail, likelihood, users)], 4096, 4.6, 2)[0]
    plain, plain_error = rise([guide, guide], 64, 3.2, 150)
    widen_guide(guide, torch.arange(count), centre, likelihood, users)
    widened, error = rise([guide, guide], 64, 3.2, 150)
    assert abs(truth - widened) + 3 * np.hypot(error, plain_error) < truth - plain
