"""When a run stops: once the forecast has settled, unless a share needs it to converge."""

import numpy as np
import pandas as pd
import pytest
import torch

import pse_torch
from pse_torch.data.sources import load_log
from pse_torch.inference.adjusted import AdjustedChains
from pse_torch.inference.callbacks import expected_wait
from pse_torch.inference.settling import forecast_figures, has_settled
from pse_torch.inference.start import find_mode
from pse_torch.model.hierarchy import BETA, Population
from pse_torch.options import FitOptions
from pse_torch.timing.fit import Problem, fit_timing

SHORT = {"max_steps": 20}  # four steps of burn-in


def problem(log, **options):
    return Problem.of(load_log(log, {}), FitOptions(**options))


@pytest.fixture
def settles_at_once(monkeypatch):
    monkeypatch.setattr("pse_torch.inference.settling.FIRST_CHECK", 8)
    monkeypatch.setattr("pse_torch.inference.settling.MOST_SPREAD", np.inf)


@pytest.fixture(scope="module")
def independent(small):
    """Draws with no memory, which no chain can better."""
    return fit_timing(problem(small.log, sampler="laplace")).model


def test_two_modes_that_never_settle_end_the_run_with_both_warnings(small, monkeypatch):
    monkeypatch.setattr("pse_torch.inference.settling.FIRST_CHECK", 8)
    monkeypatch.setattr("pse_torch.inference.settling.MOST_SPREAD", 0)
    monkeypatch.setattr("pse_torch.inference.chains.LAST_WITH_TWO_MODES", 12)
    monkeypatch.setattr("pse_torch.inference.adjusted.find_modes", lambda *x: [find_mode(*x)] * 2)
    fit = fit_timing(problem(small.log, sampler=SHORT))
    assert fit.diagnostics["steps"] == 16 and not fit.diagnostics["forecast_settled"]
    assert [notice.code for notice in fit.caveats[:2]] == ["not_converged", "second_mode"]
    assert "until_converged=true" in fit.caveats[0]


@pytest.mark.parametrize(
    "options",
    [
        {"g2": True, "pse_agg": 0.4},
        {"suppression": 0.3},
        {"calibrate": False},
        {"calibration": {"basis": "timing"}},
        {"sampler": {"until_converged": True}},
        {"sampler": {"steps": 500}},
        {"sampler": {"chains": 2}},
    ],
)
def test_these_runs_do_not_stop_early(small, options):
    assert problem(small.log).sampling.stops_when_settled
    assert not problem(small.log, **options).sampling.stops_when_settled


def test_a_log_that_passes_the_checks_does_not_stop_early(world):
    assert not problem(world.log).sampling.stops_when_settled


def test_a_settled_run_resumes_as_it_was_or_goes_on_to_converge(
    small, settles_at_once, tmp_path, monkeypatch
):
    folder, taken, training_step = tmp_path, [], AdjustedChains.training_step
    first = fit_timing(problem(small.log, sampler=SHORT), folder)
    longer = {**SHORT, "until_converged": True}
    unbroken = fit_timing(problem(small.log, sampler=longer))

    def counted(chains, batch):
        taken.append(chains.step)
        training_step(chains, batch)

    monkeypatch.setattr(AdjustedChains, "training_step", counted)
    again = fit_timing(problem(small.log, sampler=SHORT), folder)
    assert not taken and again.diagnostics == first.diagnostics
    pd.testing.assert_frame_equal(again.model.draws, first.model.draws)
    resumed = fit_timing(problem(small.log, sampler=longer), folder)
    assert taken == list(range(12, 20)) and not resumed.diagnostics["forecast_settled"]
    pd.testing.assert_frame_equal(resumed.model.draws, unbroken.model.draws)


def test_only_shares_that_rest_on_a_settled_run_get_a_warning(small, world, settles_at_once):
    model = pse_torch.fit(small.log, sampler=SHORT, backtests=0)
    found = model.metrics["diagnostics"]
    assert (found["steps"], found["modes"]) == (12, 1)
    assert found["forecast_settled"] and not found["converged"]
    assert not any("converged" in text for text in model.metrics["warnings"])
    level = model.score(world.log)["pse_timing"].mean()  # this log passes the checks
    with pytest.warns(UserWarning, match="until_converged=true"):
        model.score(world.log, pse_agg=level, pse_agg_kind="mean")


def test_one_chain_with_another_rate_unsettles_the_forecast(small, independent):
    draws, job = independent.population, problem(small.log).sampling
    coefficients = draws.coefficients.clone()
    coefficients[: len(coefficients) // 8, BETA, 0] += 1
    assert has_settled(draws, 8, job.likelihood, job.users)
    assert not has_settled(Population(coefficients, *draws[1:]), 8, job.likelihood, job.users)


def test_the_checked_figures_follow_the_forecasts_own(small, independent):
    job = problem(small.log, horizon=90)
    users, likelihood = job.sampling.users, job.sampling.likelihood
    _, outlook = independent.estimate(users, likelihood, job.sampling.options.trainer, False)
    figures = forecast_figures(independent.population.take(slice(None, None, 8)), likelihood, users)
    torch.testing.assert_close(figures[:, 0].mean(0), outlook.active, atol=0.05, rtol=0)
    visits = (outlook.active * outlook.visits[-1]).log1p()
    assert (figures[:, 1].mean(0) - visits).abs().mean() < 0.1


def test_the_wait_is_told_in_round_words():
    assert expected_wait(20.2, 20.4) == "Sampling should take about 20 seconds more."
    assert "about 8 seconds more, or up to 4 minutes if" in expected_wait(8, 250)
