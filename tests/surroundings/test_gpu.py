"""``trainer=gpu`` beside the CPU. These need a GPU; test_devices.py has those that do not."""

import numpy as np
import pandas as pd
import pytest
import torch

import pse_torch
from pse_torch.inference.chains import Chains
from pse_torch.inference.diagnostics import summarise
from pse_torch.inference.posterior import Posterior

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="torch finds no GPU")

SAMPLERS = {
    "one batch": {"name": "sgld"},
    "batches": {"name": "sgld", "batch_size": 15},
    "mcmc": {"name": "mcmc"},
    "sgld_paper": {"name": "sgld_paper"},
}
SHORT = {"steps": 20, "chains": 2}


def on_both(log, sampler):
    return (
        pse_torch.fit(log, features=["loyalty"], sampler=sampler, backtests=0, trainer=trainer)
        for trainer in ("default", "gpu")
    )


def test_a_gpu_takes_the_papers_steps_as_the_cpu_does(small):
    cpu, gpu = on_both(small.log, SAMPLERS["sgld_paper"] | SHORT)
    pd.testing.assert_frame_equal(gpu.draws, cpu.draws, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("sampler", ["one batch", "batches", "mcmc", "laplace"])
def test_a_gpu_samples_the_posterior_that_the_cpu_does(small, sampler):
    """Their starts differ, since each device gives the curvature's axes its own signs."""
    settings = SAMPLERS[sampler] | {"steps": 150} if sampler in SAMPLERS else sampler
    cpu, gpu = on_both(small.log, settings)
    usual, found = (
        summarise(x.draws).filter(regex="^(eta|gamma|delta)", axis=0) for x in (cpu, gpu)
    )
    error = np.hypot(*(table["sd"] / table["ess"] ** 0.5 for table in (usual, found)))
    climb = 0.3 * usual["sd"] if sampler == "laplace" else 0  # it ends this near to the mode
    assert ((found["mean"] - usual["mean"]).abs() < 4 * error + climb).all()
    assert (found["sd"] / usual["sd"]).between(0.6, 1.6).all()
    assert (gpu.users["visits_next"] / cpu.users["visits_next"] - 1).abs().mean() < 0.03


def test_laplace_climbs_on_the_gpu(small, monkeypatch):
    evaluate, devices = Posterior.__call__, set()

    def watched(posterior, positions, users, *rest, **named):
        devices.add(users.span.device.type)
        return evaluate(posterior, positions, users, *rest, **named)

    monkeypatch.setattr(Posterior, "__call__", watched)
    model = pse_torch.fit(small.log, sampler="laplace", trainer="gpu", backtests=0)
    assert devices == {"cuda"} and model.metrics["diagnostics"]["compiled"] is False


def test_a_model_from_a_gpu_scores_alike_on_the_cpu(tmp_path, small):
    fitted = pse_torch.fit(small.log, sampler="laplace", trainer="gpu")
    fitted.save(tmp_path / "model.pt")
    scored = pse_torch.load(tmp_path / "model.pt").score(small.log)
    for column in ("p_active", "visits_next"):
        np.testing.assert_allclose(scored[column], fitted.users[column], rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    ("first", "then"), [("gpu", "gpu"), ("gpu", "default"), ("default", "gpu")]
)
def test_a_run_resumes_on_either_device(tmp_path, monkeypatch, small, sampler, first, then):
    options = {"sampler": SAMPLERS[sampler] | SHORT, "precision": 64, "backtests": 0}
    unbroken = pse_torch.fit(small.log, trainer=first, **options)
    finish_step, steps = Chains.finish_step, []

    def crash_once(chains, *values, **watched):
        steps.append(chains.step)
        if len(steps) == 15:
            raise MemoryError
        finish_step(chains, *values, **watched)

    monkeypatch.setattr(Chains, "finish_step", crash_once)
    monkeypatch.setattr("pse_torch.run_folder.all_figures", lambda run: {})
    monkeypatch.setattr("pse_torch.run_folder.render", lambda run, figures: "")
    with pytest.raises(MemoryError):
        pse_torch.fit(small.log, trainer=first, run_dir=tmp_path, **options)
    resumed = pse_torch.fit(small.log, trainer=then, run_dir=tmp_path, **options)
    assert steps[15:] == list(range(10, 20))
    pd.testing.assert_frame_equal(resumed.draws, unbroken.draws, rtol=1e-3, atol=1e-3)
