"""The compiled pass, against the torch code in double precision."""

import shutil
from functools import cache

import numpy as np
import pytest
import torch

import pse_torch
from pse_torch.data.dataset import Timeline, build_users
from pse_torch.data.simulate import simulate
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.start import neutral_position
from pse_torch.model.effects import Guide, weigh
from pse_torch.model.gaps import Theta
from pse_torch.model.hierarchy import Hierarchy, Prior
from pse_torch.model.kernels import library, marginal
from pse_torch.model.kernels.library import can_fuse
from pse_torch.model.kernels.marginal import weigh_quickly
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.outlook import outlook
from pse_torch.model.rules import lattice_rule, random_rule, scatter_rule
from pse_torch.runtime import stream

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler")

TERMS = {
    "paper": {},
    "g2": {"g2_aggregate": 0.3, "open_gap": True},
    "days": {"open_gap": True, "whole_days": True},
    "closed days": {"whole_days": True},
    "weeks": {"open_gap": True, "whole_days": True, "period": 7.0, "lapse": True},
    "window": {"open_gap": True, "merge_window": 0.02, "lapse": True, "sure_gaps": 0},
    "between days": {"open_gap": True, "whole_days": True, "lapse": True, "leaves_between": True},
    "between times": {"open_gap": True, "lapse": True, "leaves_between": True},
    "by features": {"open_gap": True, "lapse": True, "leaves_between": True, "lapse_features": 1},
}


@pytest.mark.parametrize("shape", [1, 2, 5])
@pytest.mark.parametrize("terms", TERMS)
def test_values_gradients_and_nodes_equal_torchs(shape, terms):
    likelihood = Likelihood(shape, **TERMS[terms])
    visit = {"days": "day", "between days": "day", "closed days": "day", "weeks": "week"}.get(
        terms, "30min"
    )
    timeline = Timeline.of(pse_torch.read_log(simulate(40, days=30, seed=3).log, visit=visit))
    features = np.random.default_rng(0).normal(size=(40, 1))
    users = build_users(timeline, features, torch.float32, likelihood.period)
    assert can_fuse(likelihood, users) and (users.gap_count == 0).any()
    hierarchy = Hierarchy(
        torch.ones(3, 2, dtype=torch.bool),
        Prior(),
        lapse=likelihood.lapse,
        leaves_between=likelihood.leaves_between,
        lapse_features=likelihood.lapse_features,
    )
    posterior, random = Posterior(hierarchy, likelihood), stream(0)
    start = neutral_position(posterior, users)
    positions = start + 0.4 * torch.randn(3, len(start), generator=random, dtype=torch.float64)
    log_days = -7 - 2 * likelihood.lapse_features
    positions[:, log_days] -= 3 * likelihood.leaves_between  # so that many leave within 30 days
    guide = posterior.guide(start, users)
    precise = users.to(torch.float64), Guide(*(part.double() for part in guide))

    index = torch.arange(40)
    parts = [
        (random_rule(40, random), index[::2]),
        (lattice_rule(40, random, 64, 3.2), index[1::2]),
    ]
    found, exact = posterior(positions, users, guide, parts), posterior(positions, *precise, parts)
    torch.testing.assert_close(found.log_likelihood, exact.log_likelihood, rtol=2e-5, atol=0)
    scale = float(exact.gradient.abs().max())
    torch.testing.assert_close(found.gradient, exact.gradient, rtol=0, atol=3e-4 * scale)

    population, rule = hierarchy(positions), scatter_rule(3, 12)
    theta, log_weights, gaps, active = weigh_quickly(
        population, likelihood, users, guide, rule, True
    )
    exact_theta, exact_weights = weigh(population, likelihood, *precise, rule)
    torch.testing.assert_close(
        torch.stack(theta), torch.stack(exact_theta).float(), rtol=0, atol=1e-4
    )
    torch.testing.assert_close(log_weights, exact_weights.float(), rtol=2e-4, atol=2e-3)
    torch.testing.assert_close(gaps, likelihood.mean_gap(exact_theta).float(), rtol=1e-3, atol=0)
    if likelihood.lapse:
        exact_active = likelihood.log_active(exact_theta, precise[0], population.lapse).exp()
        torch.testing.assert_close(active, exact_active.float(), rtol=0, atol=1e-3)


@pytest.mark.parametrize("shape", [1, 2])
def test_rounding_never_makes_a_nearly_singular_omega_the_best(shape):
    likelihood = Likelihood(shape, **TERMS["days"])
    timeline = Timeline.of(pse_torch.read_log(simulate(40, days=30, seed=3).log, visit="day"))
    users = build_users(timeline, np.zeros((40, 0)), torch.float32)
    posterior = Posterior(Hierarchy(torch.ones(3, 1, dtype=torch.bool), Prior()), likelihood)
    start, random = neutral_position(posterior, users), stream(0)
    thin = start + 3 * torch.randn(200, len(start), generator=random, dtype=torch.float64)
    thin[:, -4] = -10  # the prior alone puts these some hundred million below the start
    guide, rule = posterior.guide(start, users), random_rule(40, random)
    found = posterior(torch.cat([start[None], thin]), users, guide, rule).log_posterior
    assert not (found[1:] > found[0]).any()


@pytest.mark.parametrize("shape", [1, 2])
@pytest.mark.parametrize("terms", ["paper", "days", "weeks", "window"])
def test_the_outlook_equals_torchs(shape, terms, monkeypatch):
    likelihood, random = Likelihood(shape, **TERMS[terms]), stream(1)
    timeline = Timeline.of(pse_torch.read_log(simulate(40, days=60, seed=3).log))
    users = build_users(timeline, np.zeros((40, 0)), torch.float32)
    *theta, log_weights = 2 * torch.randn(4, 3, 7, 40, generator=random) - 1
    lapse = torch.tensor([[0.7, 9.0]] * 3).double() if likelihood.lapse else None
    arguments = likelihood, users, Theta(*theta), log_weights, lapse, [28.0, 91.0]
    found = outlook(*arguments)
    monkeypatch.setenv("PSE_TORCH_COMPILE", "0")
    for ours, exact in zip(found, outlook(*arguments), strict=True):
        torch.testing.assert_close(ours, exact, rtol=1e-4, atol=1e-6)


def test_a_fit_with_no_compiler_scores_as_the_compiled_code_does(small, quick_fit, monkeypatch):
    monkeypatch.setenv("PSE_TORCH_COMPILE", "0")
    model = quick_fit(small.log)
    monkeypatch.delenv("PSE_TORCH_COMPILE")
    assert (
        0
        < (model.score(small.log).iloc[:, 1:] - model.users.iloc[:, 1:])["pse_timing"].abs().max()
        < 1e-3
    )


def test_building_survives_a_bad_source_cache_or_compiler(tmp_path, monkeypatch):
    source = tmp_path / "answer.cpp"
    source.write_text("not C++")
    assert "failed" in library.build(source)
    source.write_text('extern "C" int answer() { return 7; }')
    monkeypatch.setenv("CXX", "env c++")  # as "ccache g++" is: a command of two words
    for folder in (source, tmp_path):  # a file can hold no folder
        monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
        assert library.build(source).answer() == 7
    (kept,) = (tmp_path / "pse-torch").iterdir()
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert library.build(source).answer() == 7
    start = kept.read_bytes()[:5000]
    kept.unlink()
    kept.write_bytes(start)
    assert "'no-such-compiler' was not found" in library.build(source)
    monkeypatch.delenv("CXX")
    assert library.build(source).answer() == 7 and kept.stat().st_size > 5000


def test_a_slow_fit_says_why_it_was_not_compiled(small, quick_fit, monkeypatch):
    assert quick_fit(small.log).metrics["diagnostics"]["compiled"] is True
    monkeypatch.setattr(library, "_built", lambda shape: "no compiler")
    monkeypatch.setattr("pse_torch.timing.fit.WORTH_COMPILING", 0)
    with pytest.warns(UserWarning, match="without its compiled pass.*no compiler"):
        assert quick_fit(small.log).metrics["diagnostics"]["compiled"] is False


def test_the_narrowest_vectors_give_the_same_values(monkeypatch):
    """They are what a processor without AVX2 gets, an Arm one included."""
    monkeypatch.setattr(library, "VECTOR_FLAGS", "")
    for module in ("library", "marginal", "outlook"):
        monkeypatch.setattr(f"pse_torch.model.kernels.{module}.LANES", 4)
    monkeypatch.setattr(library, "_built", cache(library._built.__wrapped__))
    monkeypatch.setattr(marginal, "_packed", marginal._packed.__wrapped__)
    test_values_gradients_and_nodes_equal_torchs(2, "between days")
    test_the_outlook_equals_torchs(2, "days", monkeypatch)
