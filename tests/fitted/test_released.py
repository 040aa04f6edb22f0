"""What users hold from a release keeps working: imports, models and checkpoints.

The files in fixtures/format1 and format2 were made by commits 684a055 and d017348, from
simulated logs, with `OPTIONS`.
"""

import copy
import dataclasses
import inspect
import json
import shutil
from dataclasses import field, make_dataclass
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pytest

import pse_torch
from pse_torch.data.sources import load_log
from pse_torch.inference.chains import Chains
from pse_torch.inference.fingerprint import _spelled
from pse_torch.moved import NEW_HOMES
from pse_torch.options import FitOptions, SamplerOptions
from pse_torch.training import train

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMAT_1, FORMAT_2 = FIXTURES / "format1", FIXTURES / "format2"
OPTIONS = {"features": ["loyalty"], "sampler": {"steps": 40, "chains": 2}}


def test_old_paths_give_the_moved_modules():
    for name in (FIXTURES / "released_modules.txt").read_text().split():
        import_module(name)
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


@pytest.mark.parametrize("name", ["prior", "timing", "moved", "market", "panel", "first"])
def test_a_format_2_model_gives_the_same_results_and_saves_again(name, tmp_path):
    pse_torch.load(FORMAT_2 / f"model_{name}.pt").save(tmp_path / "again.pt")
    scored = pse_torch.load(tmp_path / "again.pt").score_with_metrics(FORMAT_2 / "log.csv")
    for kind, found in (("users", scored.users[:8]), ("groups", scored.groups)):
        expected = pd.read_csv(FORMAT_2 / f"{kind}_{name}.csv")
        found = found.iloc[:, : expected.shape[1]]
        pd.testing.assert_frame_equal(found, expected, rtol=0.01, atol=0.002, check_dtype=False)


@pytest.mark.parametrize("sampler", ["sgld", "mcmc"])
def test_a_format_2_checkpoint_resumes_to_the_same_draws(sampler, tmp_path, monkeypatch, capsys):
    shutil.copy(FORMAT_2 / f"{sampler}.ckpt", tmp_path / "checkpoint.ckpt")
    monkeypatch.setattr("pse_torch.run_folder._present", lambda run_dir, run: "")
    options = {**OPTIONS, "sampler": {**OPTIONS["sampler"], "name": sampler}}
    draws = pse_torch.fit(FORMAT_2 / "log.csv", run_dir=tmp_path, progress=True, **options).draws
    assert "Resuming from step 30" in capsys.readouterr().out
    expected = pd.read_csv(FORMAT_2 / f"draws_{sampler}.csv", index_col=0)
    pd.testing.assert_frame_equal(draws.tail(3), expected, rtol=0.01, atol=0.01)


@pytest.fixture(scope="module")
def model(small, quick_fit):
    return quick_fit(small.log, features=["loyalty"], pse_agg=0.3)


def test_a_model_has_the_attributes_of_both_releases(model):
    by_type = {
        dict: "reading metrics",
        list: "caveats timing_caveats",
        float: "days margin",
        int: "horizon",
        str: "evidence",
        tuple: "slopes_by",
        pd.DataFrame: "users groups draws",
        object: "timing typical calibration rule basket shares_by",
    }
    for kind, names in by_type.items():
        assert all(isinstance(getattr(model, name), kind) for name in names.split()), names
    assert json.loads(json.dumps(model.reading))["visit"] == model.reading.visit == "day"
    assert dataclasses.asdict(model.reading)["features"] == model.reading.get("features")
    assert model.timing.fitted_users == 150 and model.typical.gap > 0
    assert model.metrics["calibration"]["concentration"] == model.calibration.concentration > 0
    assert {"basis", "timing_doubts", "weights", "figures"} <= set(model.metrics["calibration"])
    other = copy.copy(model)
    other.users = other.users.head()
    assert len(model.users) == 150 and dataclasses.replace(model, users=None).users is None
    assert pse_torch.Model.from_dict(model.to_dict()).rule.weights == model.rule.weights


def test_the_calibration_shown_is_the_rule_as_one_line(small):
    options = FitOptions(pse_agg=0.3, sampler=OPTIONS["sampler"])
    for basis in ("summaries", "timing"):
        options.calibration.basis = basis
        run = train(load_log(small.log, {}), options)
        shares = run.model.calibration.shares(run.inputs)  # at the mean draw, not over draws
        assert (shares - run.model.users["pse"]).abs().mean() < 0.01


RELEASED_ARGUMENTS = {
    "pse_torch:fit": "log run_dir progress",
    "pse_torch:load": "path",
    "pse_torch:read_log": "source min_visits groups",
    "pse_torch:Model": "timing typical calibration evidence reading days caveats margin",
    "pse_torch:Model.score": "self log trainer progress",
    "pse_torch:Model.score_with_metrics": "self log reading trainer progress part",
    "pse_torch:Model.save": "self path",
    "pse_torch:Model.to_arviz": "self",
    "pse_torch:Model.inputs": "self timeline amounts estimates features size",
    "pse_torch:Model.results": "self timeline estimates inputs",
    "pse_torch:Model.spend": "self timeline amounts",
    "pse_torch:Model.tables": "self ids visits estimates inputs spend by exact",
    "pse_torch.shares.model:Scored": "users metrics groups",
    "pse_torch.inference.draws:to_arviz": "draws",
    "pse_torch.data.simulate:simulate": "users days",
    "pse_torch.model.hierarchy:Hierarchy": "used prior chains straighten lapse",
    "pse_torch.model.likelihood:Likelihood": "shape open_gap whole_days merge_window g2_aggregate",
    "pse_torch.inference.optimizers:SGLD": "params lr generator root momentum",
    "pse_torch.inference.mcmc:MCMC.on_train_start": "self trainer pl_module",
}


@pytest.mark.parametrize(("name", "arguments"), RELEASED_ARGUMENTS.items())
def test_released_calls_keep_their_arguments_and_need_no_new_one(name, arguments):
    parameters, arguments = inspect.signature(resolve_name(name)).parameters, arguments.split()
    assert list(parameters)[: len(arguments)] == arguments
    for new in list(parameters.values())[len(arguments) :]:
        assert new.default is not new.empty or new.kind is new.VAR_KEYWORD


def test_a_result_can_be_built_as_format_1_built_it(model):
    assert resolve_name("pse_torch.shares.model:Scored")(model.users, {}).groups.empty
