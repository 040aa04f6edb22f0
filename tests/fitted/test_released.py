"""What users hold from a release keeps working: imports, models and checkpoints.

The files in fixtures/format1 were made by commit 684a055 from simulated logs, with `OPTIONS`.
"""

import shutil
from dataclasses import field, make_dataclass
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import pse_torch
from pse_torch.inference.chains import Chains
from pse_torch.inference.fingerprint import _spelled
from pse_torch.moved import NEW_HOMES
from pse_torch.options import SamplerOptions

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"
OPTIONS = {"features": ["loyalty"], "sampler": {"steps": 40, "chains": 2}}


def test_old_paths_give_the_moved_modules():
    for old, new in NEW_HOMES.items():
        assert import_module(f"pse_torch.{old}") is import_module(f"pse_torch.{new}")
    from pse_torch.data.export import restore_ids

    assert restore_ids(pd.Series(["'=1"])).tolist() == ["=1"]
    assert pse_torch.shares.model.Model is pse_torch.Model
    with pytest.raises(ModuleNotFoundError):
        import_module("pse_torch.data.never_there")


@pytest.mark.parametrize("name", ["first", "timing", "pooled", "panel"])
def test_a_format_1_model_gives_the_same_results_and_saves_again(name, tmp_path):
    expected = pd.read_csv(FORMAT_1 / f"users_{name}.csv", dtype={"pse_high": float})
    pse_torch.load(FORMAT_1 / f"model_{name}.pt").save(tmp_path / "again.pt")
    log = FORMAT_1 / ("log_first.csv" if name == "first" else "log.csv")
    found = pse_torch.load(tmp_path / "again.pt").score(log)
    pd.testing.assert_frame_equal(found.iloc[:, :12], expected, rtol=0.01, atol=0.002)


def test_a_format_1_checkpoint_resumes_with_the_model_it_was_started_with(tmp_path, monkeypatch):
    shutil.copy(FORMAT_1 / "checkpoint.ckpt", tmp_path)
    finish_step, steps = Chains.finish_step, []

    def counting(chains, *values, **watched):
        steps.append(chains.step)
        finish_step(chains, *values, **watched)

    monkeypatch.setattr(Chains, "finish_step", counting)
    resumed = pse_torch.fit(FORMAT_1 / "log.csv", run_dir=tmp_path, **OPTIONS)
    assert steps == list(range(30, 40))
    unbroken = pse_torch.load(FORMAT_1 / "model_timing.pt")
    pd.testing.assert_frame_equal(resumed.draws, unbroken.draws, rtol=0.01, atol=0.01)


def test_a_new_option_changes_the_fingerprint_only_when_it_is_set():
    later = make_dataclass(
        "SamplerOptions", [("novel", int, field(default=3))], bases=(SamplerOptions,)
    )
    assert _spelled(later()) == _spelled(SamplerOptions()) != _spelled(later(novel=4))


def test_new_evidence_for_a_format_1_model_replaces_its_rule_and_keeps_its_samplers_warning():
    model = pse_torch.load(FORMAT_1 / "model_timing.pt")
    metrics = model.score_with_metrics(FORMAT_1 / "log.csv", pse_agg=0.3).metrics
    assert metrics["mean_pse"] == pytest.approx(0.3)
    said = " ".join(metrics["warnings"])
    assert "has not converged" in said and "no outside evidence" not in said
