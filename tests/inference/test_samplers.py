"""The samplers under Lightning: what they recover, and how they fail and resume."""

import itertools
from functools import cache

import arviz
import numpy as np
import pandas as pd
import pytest
import torch

import pse_torch
from pse_torch.data.dataset import Timeline, build_users
from pse_torch.data.loader import UserBatches
from pse_torch.data.simulate import FEATURES, simulate
from pse_torch.data.sources import load_log
from pse_torch.inference.chains import Chains
from pse_torch.inference.diagnostics import diagnose, summarise
from pse_torch.inference.mcmc import MCMC
from pse_torch.inference.optimizers import SGLD
from pse_torch.model.lapse import PRIOR_MEAN, PRIOR_SD
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.omega_prior import RATE_SD, learned_omega_prior, traits_of
from pse_torch.options import FitOptions
from pse_torch.timing.fit import Problem

pytestmark = pytest.mark.usefixtures("no_backtests")

SAMPLERS = ["sgld", "mcmc", "sgld_paper"]


def by_chain(model, name):
    return model.draws.pivot(index="chain", columns="draw", values=name).to_numpy()


@pytest.mark.parametrize(
    ("iet", "g2", "sampler", "model"),
    list(itertools.product(["erlang1", "erlang2"], [False, True], SAMPLERS, ["default", "paper"])),
)
def test_every_combination_gives_every_user_a_finite_row(small, iet, g2, sampler, model):
    settings = {"name": sampler, "steps": 6, "chains": 2}
    users = pse_torch.fit(
        small.log, iet=iet, g2=g2, sampler=settings, model=model, nominal_agg=0.4
    ).users
    assert users["user_id"].tolist() == small.truth.index.tolist()
    assert np.isfinite(users.drop(columns="user_id")).all(axis=None)
    assert users.eval("0 <= pse_low <= pse <= pse_high <= 1").all()


def test_shares_beat_the_constant_and_intervals_hold(world, world_run):
    users, truth = world_run.model.users, world.truth["pse"].to_numpy()
    assert np.sqrt(np.mean((users["pse"] - truth) ** 2)) < 0.8 * truth.std()
    assert 0.8 < np.mean((users["pse_low"] <= truth) & (truth <= users["pse_high"])) < 0.99


@cache
def fit_300_users(**sampler):
    log = simulate(users=300, seed=3).log
    return pse_torch.fit(log, features=["loyalty"], sampler={"steps": 600, **sampler})


@pytest.mark.parametrize("quadrature", ["auto", "small", "wide"])
def test_sgld_and_mcmc_sample_one_posterior(quadrature):
    sgld = fit_300_users(quadrature=quadrature)
    # A few short chains can all miss the long tail, and then understate their own error.
    mcmc = fit_300_users(name="mcmc", steps=300, chains=40)
    assert np.sqrt(np.mean((sgld.users["pse"] - mcmc.users["pse"]) ** 2)) < 0.03
    for name in sgld.draws.columns[2:8]:
        a, b = by_chain(sgld, name), by_chain(mcmc, name)
        assert abs(a.mean() - b.mean()) < 4 * np.hypot(arviz.mcse(a), arviz.mcse(b)), name
        errors = [arviz.mcse(draws, method="sd") for draws in (a, b)]
        bias = 0.1 * b.std()  # quadrature is approximate, and most so in that tail
        assert abs(a.std() - b.std()) < 4 * np.hypot(*errors) + bias, name


@pytest.mark.parametrize("joint_moves", [True, False])
def test_mcmc_returns_the_prior_when_the_data_say_nothing(monkeypatch, joint_moves):
    def flat(self, theta, users, lapse):
        return 0 * (theta.log_beta + lapse.sum(1)[:, None, None])

    monkeypatch.setattr(Likelihood, "__call__", flat)
    sampler = {"name": "mcmc", "steps": 400, "chains": 40, "joint_moves": joint_moves}
    prior = {"rate_intercept_sd": 0.5, "logit_intercept_sd": 0.7, "omega_df": 12}
    model = pse_torch.fit(
        simulate(users=4).log, sampler=sampler, model=prior | {"leaves_between": False}
    )
    log_odds = np.log(by_chain(model, "lapse[a]") / by_chain(model, "lapse[b]"))
    standard = (log_odds - PRIOR_MEAN[0]) / PRIOR_SD[0]
    for values in (standard, standard**2 - 1):
        assert abs(values.mean()) < 4 * arviz.mcse(values)
    for name, power, moment in [
        ("eta[intercept]", 2, 0.25),
        ("gamma[intercept]", 2, 0.49),
        ("delta[intercept]", 1, 0),
        ("Omega[beta,beta]", 1, 1 / 8),
        ("Omega[phi,lambda]", 1, 0),
    ]:
        values = by_chain(model, name) ** power
        assert abs(values.mean() - moment) < 4 * arviz.mcse(values), name


def move_to_draws_from_the_prior(mcmc):
    """Every chain gets its own exact draw of the population, and of each user given it."""
    hierarchy, learned = mcmc.hierarchy, learned_omega_prior()
    generator = torch.Generator().manual_seed(0)

    def normal(*shape):
        return torch.randn(len(hierarchy.position), *shape, generator=generator).double()

    log_rate = RATE_SD * normal()
    traits = torch.tensor(learned.means) + torch.tensor(learned.sds) * normal(5)
    log_bunching, log_sum, *slopes = traits.unbind(1)
    log_scales = (log_rate, log_rate, log_bunching)
    lower = [slope * by.exp() for slope, by in zip(slopes, log_scales, strict=True)]
    omega = torch.stack([log_rate, log_bunching, log_sum, *lower], 1)
    coefficients = hierarchy.prior_sd[hierarchy.used] * normal(3)
    position = torch.cat([coefficients, omega], 1)
    # A position holds the seen rate's intercept, and the prior is for beta's.
    position[:, :3] += coefficients - hierarchy(position).coefficients[:, hierarchy.used]
    hierarchy.move_to(position)
    population = hierarchy(position)
    theta = population.coefficients + population.factor @ normal(3, len(mcmc.users))
    mcmc.state.theta = theta.to(mcmc.state.theta)


def test_mcmc_keeps_the_learned_prior_for_omega(monkeypatch):
    # The paper's sweep is slow to reach this prior's tails, so the chains start from the prior
    # itself. Their last draws are then independent, and the Monte Carlo error is known exactly.
    chains, start, seen = 2000, MCMC.on_train_start, {}

    def start_from_the_prior(mcmc, *arguments):
        start(mcmc, *arguments)
        move_to_draws_from_the_prior(mcmc)
        seen.update(hierarchy=mcmc.hierarchy, first=traits_of(mcmc.hierarchy.position))

    monkeypatch.setattr(MCMC, "on_train_start", start_from_the_prior)
    monkeypatch.setattr(Likelihood, "__call__", lambda self, theta, users, _: 0 * theta.log_beta)
    sampler = {"name": "mcmc", "steps": 100, "chains": chains, "joint_moves": False}
    prior = {"rate_intercept_sd": 0.5, "lapse": False}
    pse_torch.fit(simulate(users=4).log, sampler=sampler, model=prior)
    last, learned = traits_of(seen["hierarchy"].position), learned_omega_prior()
    for before, after in zip(seen["first"].T, last.T, strict=True):  # or standing still would pass
        assert np.corrcoef(before, after)[0, 1] < 0.75
    standard = (last.numpy() - learned.means) / learned.sds
    assert (abs(standard.mean(0)) < 4 * np.sqrt(1 / chains)).all()
    assert (abs((standard**2).mean(0) - 1) < 4 * np.sqrt(2 / chains)).all()


def test_laplace_is_near_the_posterior_and_says_that_it_is_approximate(world, world_run, tmp_path):
    model = pse_torch.fit(world.log, features=FEATURES, sampler="laplace", run_dir=tmp_path)
    found, usual = summarise(model.draws)[:12], world_run.timing.coefficients[:12]
    assert ((found["mean"] - usual["mean"]).abs() < usual["sd"]).all()
    assert (found["sd"] / usual["sd"]).between(0.6, 1.4).all()
    assert any("approximate" in text for text in model.metrics["warnings"])
    assert "normal approximation" in (tmp_path / "report.html").read_text()


def test_the_log_score_picks_the_shape_that_made_the_log():
    coefficients = np.zeros((3, 4))
    coefficients[:, 0] = 0.2, 0.5, 0.5
    log = simulate(users=200, days=90, shape=5, coefficients=coefficients).log
    scores = {
        shape: pse_torch.fit(
            log, iet=f"erlang{shape}", sampler="laplace", holdout=30, visit="event"
        ).metrics["scores"]["visits_next"]
        for shape in (1, 2, 5)
    }
    assert scores[5]["log_score"] > scores[2]["log_score"] > scores[1]["log_score"]


@pytest.mark.parametrize("visit", ["day", "event"])
def test_on_random_visits_the_log_score_is_the_baselines(visit):
    log = simulate(
        users=300, shape=1, coefficients=np.zeros((3, 4)), omega=np.diag([0.5, 0, 0])
    ).log
    model = pse_torch.fit(log, iet="erlang1", sampler="laplace", holdout=30, visit=visit)
    score = model.metrics["scores"]["visits_next"]
    assert score["log_score"] == pytest.approx(score["baseline_log_score"], rel=0.01)


def test_omega_is_held_only_where_the_log_breaks_the_model(world):
    def prior(log, **model):
        return Problem.of(load_log(log, {}), FitOptions(model=model)).sampling.prior.omega

    weekdays = world.log[world.log["timestamp"].dt.day_of_week < 5]
    assert prior(world.log) == learned_omega_prior()
    assert max(prior(weekdays).sds) < 0.02
    assert prior(weekdays, omega_df=8) is prior(weekdays, name="paper") is None


def test_each_equation_has_its_own_features(small, quick_fit):
    chosen = {"beta_features": ["offers"], "phi_features": []}
    draws = quick_fit(small.log, features=["offers", "loyalty"], model=chosen).draws
    assert list(draws.filter(regex="^(eta|gamma|delta)")) == [
        *("eta[intercept]", "eta[offers]", "gamma[intercept]"),
        *("delta[intercept]", "delta[offers]", "delta[loyalty]"),
    ]
    with pytest.raises(ValueError, match=r"model\.phi_features names 'age'"):
        quick_fit(small.log, model={"phi_features": ["age"]})


def test_one_seed_gives_one_result_on_any_threads(small, quick_fit):
    state = torch.get_rng_state()
    first = quick_fit(small.log, seed=0, trainer={"threads": 1}).users
    assert torch.equal(state, torch.get_rng_state())
    pd.testing.assert_frame_equal(first, quick_fit(small.log, seed=0, trainer={"threads": 3}).users)
    assert not first.equals(quick_fit(small.log, seed=-1).users)


@pytest.mark.parametrize("sampler", [*SAMPLERS, "one batch"])
@pytest.mark.parametrize("crash_at", [15, 45])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, small, sampler, crash_at):
    log = small.log[small.log["user_id"].isin(small.truth.index[:60])]
    settings = {"name": sampler, "steps": 60, "chains": 2, "burn_in": 0.5}
    if sampler == "one batch":
        settings["name"] = "sgld"
    elif sampler != "mcmc":
        settings["batch_size"] = 15
    unbroken = pse_torch.fit(log, sampler=settings)
    finish_step, steps, seconds = Chains.finish_step, [], []

    def crash_once(chains, *values, **watched):
        steps.append(chains.step)
        if len(steps) == crash_at:
            raise MemoryError
        finish_step(chains, *values, **watched)

    monkeypatch.setattr(Chains, "finish_step", crash_once)
    monkeypatch.setattr("pse_torch.run_folder.all_figures", lambda run: {})
    monkeypatch.setattr("pse_torch.run_folder.render", lambda run, figures: "")
    with pytest.raises(MemoryError):
        pse_torch.fit(log, sampler=settings, run_dir=tmp_path)
    assert not (tmp_path / "users.csv").exists()
    for _ in range(2):  # the second finds a finished checkpoint
        resumed = pse_torch.fit(log, sampler=settings, run_dir=tmp_path)
        assert steps[crash_at:] == list(range(crash_at - 5, 60))
        pd.testing.assert_frame_equal(resumed.draws, unbroken.draws, check_exact=True)
        pd.testing.assert_frame_equal(resumed.users, unbroken.users, check_exact=True)
        seconds.append(resumed.metrics["diagnostics"]["seconds"])
    assert seconds[0] == seconds[1]  # the second sampled nothing, and still counts the whole run


def test_a_checkpoint_of_another_run_is_not_resumed(tmp_path, small, quick_fit):
    quick_fit(small.log, run_dir=tmp_path, seed=1)
    again = quick_fit(small.log, run_dir=tmp_path, seed=2)
    pd.testing.assert_frame_equal(again.users, quick_fit(small.log, seed=2).users)


def test_steps_that_are_not_finite_end_the_run_with_a_message(monkeypatch, small, quick_fit):
    monkeypatch.setattr(SGLD, "_move", lambda self, gradient, lr: gradient * torch.nan)
    with pytest.raises(pse_torch.SamplingError, match="not finite"):
        quick_fit(small.log, sampler={"steps": 12, "chains": 2, "batch_size": 75})


def test_a_short_run_says_it_has_not_converged(small, quick_fit):
    with pytest.warns(UserWarning, match="has not converged"):
        metrics = quick_fit(small.log).metrics
    assert metrics["diagnostics"]["converged"] is False
    assert any("has not converged" in message for message in metrics["warnings"])


@pytest.mark.parametrize(("apart", "converged"), [(0, True), (1, False)])
def test_diagnostics_notice_chains_that_disagree(apart, converged):
    chain = np.repeat(np.arange(4), 500)
    values = np.random.default_rng(0).normal(apart * chain)
    draws = pd.DataFrame({"chain": chain, "draw": 0, "eta[intercept]": values})
    assert diagnose(summarise(draws))["converged"] is converged


def test_each_pass_of_batches_holds_every_user_once(small):
    timeline = Timeline.of(pse_torch.read_log(small.log))
    users = build_users(timeline, np.zeros((150, 0)), torch.float32)
    batches = list(UserBatches(users, 50, range(6), (0,)).loader())
    first, second = (torch.cat([batch.index for batch in batches[at : at + 3]]) for at in (0, 3))
    assert sorted(first.tolist()) == sorted(second.tolist()) == list(range(150))
    assert not torch.equal(first, second)
    for batch in batches:
        gaps = batch.users.gaps
        assert torch.equal(gaps.total(gaps.time[:, None])[:, 0], users.span[batch.index])
