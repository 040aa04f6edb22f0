"""A user's likelihood, the prior, and the integral over a user's effects."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.special import logsumexp

from pse_torch.data.dataset import Timeline, build_users
from pse_torch.model.conjugate import draw_coefficients, inverse_wishart_factor
from pse_torch.model.distributions import BY_SHAPE
from pse_torch.model.effects import weigh
from pse_torch.model.gaps import Theta, one_row_each
from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import Hierarchy, Population, Prior
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import QUADRATURES, fine_rule, random_rule
from pse_torch.reading.log import read_log

DAYS = {"a": [0, 2, 4, 5, 12], "b": [7], "c": [1, 20]}
THETA = Theta(*torch.tensor([[-0.3, 0.2, -1], [0.5, -1, 0], [-0.7, 1, 0.3]], dtype=torch.float64))


def users_of(days):
    rows = [(user, day) for user, visits in days.items() for day in visits]
    log = pd.DataFrame(rows, columns=["user_id", "date"])
    log["date"] = pd.to_datetime(log["date"], unit="D", origin="2024-01-01")
    return build_users(Timeline.of(read_log(log)), np.zeros((len(days), 0)), torch.float64)


def one(method, user, time):
    gap = BY_SHAPE[2](Theta(*(part[user, None] for part in THETA)))
    return getattr(gap, method)(one_row_each(torch.tensor([time]).double())).exp().item()


@pytest.mark.parametrize("user", range(3))
def test_ragged_likelihood_equals_a_loop_over_gaps(user):
    users, days = users_of(DAYS), list(DAYS.values())[user]
    gaps, waited = np.diff(days), 20 - days[-1]

    def survival(time):
        return one("log_survival", user, time)

    paper = np.prod([one("log_density", user, gap) for gap in gaps])
    by_day = np.prod([survival(gap - 0.5) - survival(gap + 0.5) for gap in gaps])
    expected = {
        Likelihood(): paper,
        Likelihood(open_gap=True): paper * survival(waited),
        Likelihood(merge_window=0.25): paper / survival(0.25) ** len(gaps),
        Likelihood(open_gap=True, whole_days=True): (
            by_day * survival(waited + 0.5) / survival(0.5) ** len(days)
        ),
    }
    for likelihood, value in expected.items():
        assert likelihood(THETA, users)[user].item() == pytest.approx(np.log(value), abs=1e-9)


def test_g2_is_a_normal_factor_on_the_odds():
    users = users_of(DAYS)
    factor = Likelihood(g2_aggregate=0.25, g2_sigma=0.3)(THETA, users) - Likelihood()(THETA, users)
    odds = THETA.logit_lambda.sigmoid() / (1 - THETA.logit_phi.sigmoid())
    np.testing.assert_allclose(factor, stats.norm.logpdf(odds, 1 / 3, 0.3))


def test_mean_gap_is_the_mean_of_the_whole_day_gaps():
    days = np.arange(1, 400)
    survival = np.array([one("log_survival", 0, day - 0.5) for day in days])
    found = Likelihood(whole_days=True).mean_gap(THETA)[0].item()
    assert found == pytest.approx(survival.sum() / survival[0], rel=0.002)


@pytest.mark.parametrize("g2", [None, 0.3])
def test_quadrature_over_effects_matches_plain_monte_carlo(g2):
    users = users_of({**DAYS, "heavy": range(0, 20, 2)})
    likelihood = Likelihood(open_gap=True, whole_days=True, g2_aggregate=g2)
    omega = torch.tensor([[0.4, 0.1, 0], [0.1, 0.4, 0.05], [0, 0.05, 0.3]]).double()
    mean = torch.tensor([-0.3, -0.7, -0.3]).double()
    population = Population(mean[None, :, None], torch.linalg.cholesky(omega)[None])
    noise = torch.randn(200_000, 3, len(users), generator=torch.Generator().manual_seed(0))
    phi, come_back, beta = (mean[:, None] + population.factor @ noise.double()).unbind(1)
    values = likelihood(Theta(beta, phi, come_back), users).exp()
    expected, error = values.mean(0), values.std(0) / len(values) ** 0.5

    guide = fit_guide(population, likelihood, users)
    found = weigh(population, likelihood, users, guide, fine_rule())[1].exp().sum(1)[0]
    assert ((found - expected).abs() < 4 * error + 0.002 * expected).all()


@pytest.mark.parametrize("make_rule", QUADRATURES["wide"][0][:2])
def test_the_wide_rules_match_plain_monte_carlo_when_users_differ_widely(make_rule):
    users = users_of({"bursts": [0, 1, 2, 3, 90, 91, 92], "steady": range(0, 120, 9), "one": [5]})
    likelihood = Likelihood(shape=1, open_gap=True, whole_days=True)
    omega = torch.tensor([[8, -1.7, -0.8], [-1.7, 0.8, 0.6], [-0.8, 0.6, 1.1]]).double()
    mean = torch.tensor([-0.8, -2.1, -3]).double()
    population = Population(mean[None, :, None], torch.linalg.cholesky(omega)[None])
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(400_000, 3, len(users), generator=generator)
    phi, come_back, beta = (mean[:, None] + population.factor @ noise.double()).unbind(1)
    values = likelihood(Theta(beta, phi, come_back), users).exp()

    copies = torch.arange(len(users)).repeat(300)
    many, guide = users.take(copies), fit_guide(population, likelihood, users).take(copies)

    rule = make_rule(len(many), generator).take(torch.arange(len(many)))
    found = weigh(population, likelihood, many, guide, rule)[1].exp().sum(1).view(300, -1)
    error = (values.var(0) / len(values) + found.var(0) / 300).sqrt()
    assert ((found.mean(0) - values.mean(0)).abs() < 4 * error).all()
    assert (error < 0.02 * values.mean(0)).all()


def test_the_random_rule_is_right_on_average():
    rule = random_rule(8000, torch.Generator().manual_seed(0)).take(torch.arange(8000))
    x, y, z = rule.points.double()
    log_weights = rule.log_weights - 0.5 * (x * x + y * y + z * z)
    assert logsumexp(log_weights[:, 0]) == pytest.approx(0, abs=1e-5)
    for values, moment in [
        (x**2, 1),
        (x**4, 3),
        (x**2 * y**2 * z**2, 1),
        (y**8, 105),
        (x * z**3, 0),
    ]:
        sums = (log_weights.exp() * values).sum(0)
        assert abs(sums.mean() - moment) < 5 * sums.std() / 8000**0.5 + 1e-4


@pytest.mark.parametrize("straighten", [True, False])
def test_prior_is_normal_and_inverse_wishart_with_its_jacobian(straighten):
    used = torch.tensor([[True, True], [True, False], [True, True]])
    hierarchy = Hierarchy(used, Prior(omega_scale=0.7), straighten=straighten)
    positions = 0.4 * torch.randn(4, 11, generator=torch.Generator().manual_seed(0)).double()

    def natural(position):
        coefficients, factor = hierarchy(position[None])
        return torch.cat(
            [coefficients[0][used], (factor[0] @ factor[0].T)[*torch.tril_indices(3, 3)]]
        )

    population = hierarchy(positions)
    expected = [
        stats.norm.logpdf(coefficients[used], scale=hierarchy.prior_sd[used]).sum()
        + stats.invwishart.logpdf(factor @ factor.T, 6, 0.7 * np.eye(3))
        + torch.autograd.functional.jacobian(natural, position).slogdet()[1].item()
        for position, coefficients, factor in zip(positions, *population, strict=True)
    ]
    assert np.ptp(hierarchy.log_prior(positions, population).numpy() - expected) < 1e-8
    torch.testing.assert_close(hierarchy.locate(population), positions)


def test_the_module_gives_eta_gamma_delta_and_omega():
    hierarchy = Hierarchy(torch.ones(3, 2, dtype=torch.bool), Prior())
    coefficients = torch.tensor([[[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]]]).double()
    factor = torch.diag(torch.tensor([1.0, 2.0, 3.0])).double()[None]
    hierarchy.move_to(hierarchy.locate(Population(coefficients, factor)))
    found = torch.stack([hierarchy.gamma, hierarchy.delta, hierarchy.eta], 1)
    torch.testing.assert_close(found, coefficients)
    torch.testing.assert_close(hierarchy.omega[0], torch.diag(torch.tensor([9, 1, 4])).double())


def test_inverse_wishart_draws_have_the_right_mean():
    scale = torch.tensor([[2, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 3]]).double()
    factor = inverse_wishart_factor(
        scale.expand(20_000, 3, 3), 12, torch.Generator().manual_seed(0)
    )
    draws = factor @ factor.mT
    assert ((draws.mean(0) - scale / 8).abs() < 4 * draws.std(0) / len(draws) ** 0.5).all()


def test_conjugate_coefficients_follow_bayesian_regression():
    generator, chains = torch.Generator().manual_seed(0), 8000
    design = torch.cat([torch.ones(6, 1), torch.randn(6, 1, generator=generator)], 1).double()
    theta = torch.randn(3, 6, generator=generator).double()
    factor = torch.tensor([[1, 0, 0], [0.5, 0.8, 0], [-0.3, 0.2, 0.6]]).double()
    hierarchy = Hierarchy(torch.ones(3, 2, dtype=torch.bool), Prior())
    draws = draw_coefficients(
        hierarchy, factor.expand(chains, 3, 3), theta.expand(chains, 3, 6), design, generator
    ).flatten(1)
    # The same posterior by conditioning the joint normal of coefficients and users.
    prior, stacked = np.diag(hierarchy.prior_sd.flatten() ** 2), np.kron(np.eye(3), design)
    noise = np.kron(factor @ factor.T, np.eye(6))
    gain = prior @ stacked.T @ np.linalg.inv(stacked @ prior @ stacked.T + noise)
    sd = np.diag(prior - gain @ stacked @ prior) ** 0.5
    assert (
        abs(draws.mean(0).numpy() - gain @ theta.flatten().numpy()) < 4 * sd / chains**0.5
    ).all()
    np.testing.assert_allclose(draws.std(0), sd, rtol=4 / (2 * chains) ** 0.5)
