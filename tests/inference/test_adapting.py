"""How sgld adapts to a log: its length, its steps, its rules and its anchors."""

import numpy as np
import pandas as pd
import pytest
import torch

import pse_torch
from pse_torch.data.loader import UserBatches
from pse_torch.data.simulate import FEATURES
from pse_torch.data.sources import load_log
from pse_torch.inference.diagnostics import summarise
from pse_torch.inference.gradient import GradientEstimator
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.sgld import SGLDChains
from pse_torch.inference.start import find_mode, neutral_position
from pse_torch.inference.state import SGLDState
from pse_torch.model.hierarchy import Hierarchy
from pse_torch.model.rules import QUADRATURES, fine_rule
from pse_torch.options import FitOptions
from pse_torch.timing.fit import Problem

pytestmark = pytest.mark.usefixtures("no_backtests")


def test_an_unset_length_grows_until_the_chains_agree_or_the_budget_ends(small, monkeypatch):
    monkeypatch.setattr("pse_torch.options.sampler.FIRST_STEPS", 20)

    def steps(**sampler):
        return pse_torch.fit(small.log, sampler=sampler).metrics["diagnostics"]["steps"]

    with pytest.warns(UserWarning, match="Raise sampler.max_steps"):
        assert steps(max_steps=40) == 40
    assert steps(steps=20) == 20
    monkeypatch.setattr("pse_torch.inference.callbacks.GOOD_RHAT", np.inf)
    monkeypatch.setattr("pse_torch.inference.callbacks.GOOD_ESS", 0)
    assert steps() == 20


def test_a_lost_chain_shortens_the_steps_and_leaves_no_draw(small, monkeypatch):
    training_step, sizes = SGLDChains.training_step, []

    def lose_a_chain(chains, batch):
        if chains.step in (10, 30):
            chains.hierarchy.omega_free.data[0] = 60
            chains.history.kept[-1][0] = torch.nan
        sizes.append(chains.optimizer.param_groups[0]["lr"])
        return training_step(chains, batch)

    monkeypatch.setattr(SGLDChains, "training_step", lose_a_chain)
    model = pse_torch.fit(small.log, sampler={"steps": 40, "chains": 2, "batch_size": 75})
    assert (lost := model.metrics["diagnostics"]["rejected_steps"]) >= 2
    assert sizes[-1] == pytest.approx(sizes[0] * 0.7**lost) and np.isfinite(model.draws).all(
        axis=None
    )


def test_a_step_far_too_long_is_refused_and_then_shortened(small, monkeypatch):
    monkeypatch.setattr("pse_torch.inference.adjusted.FIRST_STEP", 10.0)
    found = pse_torch.fit(small.log, sampler={"steps": 150, "chains": 2}).draws["eta[intercept]"]
    assert np.isfinite(found).all() and found.nunique() > 0.5 * len(found)


def test_rules_that_err_across_the_posterior_give_way_to_finer_ones(small, monkeypatch):
    monkeypatch.setattr("pse_torch.inference.adjusted.FEW_USERS", 0)

    def error(bearable):
        monkeypatch.setattr("pse_torch.inference.adjusted.BEARABLE", bearable)
        return pse_torch.fit(small.log, sampler={"steps": 20}).metrics["diagnostics"][
            "quadrature_error"
        ]

    assert error(0) < error(np.inf) / 2


def test_condensed_users_have_the_same_likelihood(small):
    random = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(90 * random.random(3000), unit="D")
    more = pd.DataFrame({"user_id": ["bot"] * 2900 + [*map(str, range(100))], "timestamp": times})
    more.loc[2900:, "timestamp"] = more["timestamp"].dt.floor("30D").clip(times.min())
    job = Problem.of(
        load_log(pd.concat([small.log, more]), {"visit": "event"}), FitOptions()
    ).sampling
    condensed = job.users.condensed()
    assert (
        len(condensed) < len(job.users) - 90
        and len(condensed.gaps.time) < len(job.users.gaps.time) - 2500
    )
    hierarchy = Hierarchy(job.columns.used, job.prior, lapse=True, leaves_between=True)
    posterior = Posterior(hierarchy, job.likelihood)
    start = neutral_position(posterior, job.users)
    whole, short = (
        posterior(start[None], x, posterior.guide(start, x), fine_rule())
        for x in (job.users, condensed)
    )
    torch.testing.assert_close(short.gradient, whole.gradient, rtol=0.01, atol=0.3)


@pytest.mark.parametrize(("near_normal", "steps"), [(True, 20), (False, 40)])
def test_a_near_normal_posterior_takes_half_the_steps(small, monkeypatch, near_normal, steps):
    monkeypatch.setattr("pse_torch.options.sampler.FIRST_STEPS", 40)
    monkeypatch.setattr("pse_torch.inference.warm_up.is_near_normal", lambda *_: near_normal)
    for name, limit in {"GOOD_RHAT": np.inf, "GOOD_ESS": 0}.items():
        monkeypatch.setattr(f"pse_torch.inference.callbacks.{name}", limit)
    assert (
        pse_torch.fit(small.log, sampler={"batch_size": 75}).metrics["diagnostics"]["steps"]
        == steps
    )


def test_more_turns_of_the_fine_rules_shrink_their_error(small, monkeypatch):
    job = Problem.of(load_log(small.log, {}), FitOptions()).sampling
    hierarchy = Hierarchy(job.columns.used, job.prior, lapse=True, leaves_between=True)
    posterior, total = Posterior(hierarchy, job.likelihood), len(job.users)
    start = find_mode(posterior, job.users, total, seed=0)

    def error(bearable, seed):
        monkeypatch.setattr("pse_torch.inference.gradient.SMALL_ERROR", bearable)
        state = SGLDState(start.root)
        estimator = GradientEstimator(posterior, job.users, total, total, seed, state)
        estimator.fit_guides(start.position, QUADRATURES["auto"], widen=False)
        return estimator.anchor_at(start.position, 0, exact=True)

    # An error is itself one random draw, so a single ratio says little.
    ratios = np.log([error(0, seed) / error(np.inf, seed) for seed in range(24)])
    assert 1 / 8 < np.exp(ratios.mean()) < 1 / 2  # sixteen turns leave about a quarter


def test_a_large_logs_shortcuts_reach_the_same_posterior(world, world_run, monkeypatch):
    monkeypatch.setattr("pse_torch.inference.start.FIRST_SAMPLE", 400)
    monkeypatch.setattr("pse_torch.inference.stepping.MOST_USERS", 0)
    for module in ("start", "gradient"):
        monkeypatch.setattr(f"pse_torch.inference.{module}.LARGE", 500)
    found = summarise(pse_torch.fit(world.log, features=FEATURES, sampler={"steps": 400}).draws)
    usual = world_run.timing.coefficients
    error = np.hypot(*(table["sd"] / table["ess"] ** 0.5 for table in (found, usual)))
    # On a log this small Omega has a long tail, which mini-batches cut short.
    bias = np.where(usual.index.str.startswith("Omega"), 0.3, 0.1) * usual["sd"]
    assert ((found["mean"] - usual["mean"]).abs() < 4 * error + bias).all()


def test_the_arms_take_most_of_the_noise_out_of_a_batch(world):
    job = Problem.of(load_log(world.log, {"features": FEATURES}), FitOptions()).sampling
    leaving = {"leaves_between": True, "lapse_features": job.likelihood.lapse_features}
    hierarchy = Hierarchy(job.columns.used, job.prior, lapse=True, **leaving)
    posterior, total = Posterior(hierarchy, job.likelihood), len(job.users)
    start = find_mode(posterior, job.users, total, seed=0)
    # As close together as a large log's chains are, where the gradient is near linear.
    start = start._replace(root=start.root / 10)
    positions = start.draw(8, torch.Generator().manual_seed(0))

    def noise(claimed_batch):
        state = SGLDState(start.root)
        estimator = GradientEstimator(posterior, job.users, total, claimed_batch, 0, state)
        estimator.fit_guides(start.position, QUADRATURES["small"], widen=False)
        estimator.anchor_at(start.position, 0, exact=False)
        batches = enumerate(UserBatches(job.users, 50, range(16), (0,)))
        found = torch.stack([estimator(positions, batch, step)[1] for step, batch in batches])
        return (found @ start.root).var(0).sum()

    assert noise(50) < noise(total) / 2  # a log of one batch gets no arms
