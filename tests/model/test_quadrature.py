"""Nodes go to the users who need them."""

import pytest
import torch

import pse_torch
from pse_torch.data.dataset import Timeline, build_users
from pse_torch.model.fused import weigh_quickly
from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import Population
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
