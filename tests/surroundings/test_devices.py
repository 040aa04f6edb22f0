"""What can be tried of ``trainer=gpu`` with no GPU. Another device stands in for it."""

from types import SimpleNamespace

import pytest
import torch

import pse_torch
from pse_torch.inference import engine, sampling
from pse_torch.inference.chains import Chains
from pse_torch.inference.state import History, SGLDState
from pse_torch.options import TrainerOptions


def test_what_is_restored_lies_where_new_values_will():
    trainer = SimpleNamespace(strategy=SimpleNamespace(root_device="meta"))
    chains = SimpleNamespace(trainer=trainer, history=History(10))
    saved = {"root": torch.eye(2), "gradients": [torch.ones(2)], "kept": torch.ones(1, 2)}
    Chains.on_load_checkpoint(chains, {"memory": saved})
    state = SGLDState().restored(chains.memory)
    assert state.preconditioner.is_meta and state.gradients[0].is_meta
    assert chains.history.kept[0].is_cpu  # as `finish_step` keeps them


@pytest.mark.parametrize("sampler", ["sgld", "laplace"])
def test_a_missing_gpu_is_refused_before_any_fitting(small, monkeypatch, sampler):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(sampling, "laplace_draws", lambda *_: pytest.fail("it ran on the CPU"))
    with pytest.raises(pse_torch.InputError, match="torch finds 0"):
        pse_torch.fit(small.log, sampler=sampler, trainer="gpu")


def test_a_gpu_run_says_what_did_the_work(small, monkeypatch):
    make_trainer = engine.make_trainer
    monkeypatch.setattr(sampling, "first_device", lambda _: torch.device("cpu"))
    monkeypatch.setattr(engine, "make_trainer", lambda _: make_trainer(TrainerOptions()))
    for trainer in ("gpu", "default"):
        metrics = pse_torch.fit(small.log, sampler="laplace", trainer=trainer).metrics
        codes = [notice["code"] for notice in metrics["notices"]]
        assert ("backtests_on_cpu" in codes) == (trainer == "gpu")
        assert metrics["diagnostics"]["compiled"] == (trainer == "default")


@pytest.mark.parametrize("sampler", ["mcmc", "sgld_paper"])
def test_steps_taken_in_torch_are_not_called_compiled(small, quick_fit, sampler):
    model = quick_fit(small.log, sampler={"name": sampler, "steps": 12, "chains": 2}, backtests=0)
    assert model.metrics["diagnostics"]["compiled"] is False
