"""What users hold from a release keeps working: imports, models and checkpoints.

The files in fixtures/format1, format2 and format3 were made by the release of each model format,
from simulated logs, with the sampler in `OPTIONS`. Format 3's models had:

- rate: a feature, category_rate, groups, the calendar, and quarters with the market index
- panel: a panel, a size and a season
- categories: pse_agg, a rate for each product category, and no sampler
"""

import copy
import dataclasses
import inspect
import json
import shutil
from dataclasses import field, make_dataclass
from importlib import import_module
from io import StringIO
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
FORMAT_1, FORMAT_2, FORMAT_3 = (FIXTURES / f"format{number}" for number in (1, 2, 3))
OPTIONS = {"features": ["loyalty"], "sampler": {"steps": 40, "chains": 2}}
# The forecast may be corrected, so its columns are not held to the stored figures.
OF_THE_FORECAST = "_next|p_return|value|spend_at_risk"


def assert_as_stored(found, stored):
    """A group's range of spend elsewhere was too narrow, so it may reach up to 15% further."""
    ends = ["spend_elsewhere_low", "spend_elsewhere_high"]
    if "user_id" not in stored and ends[0] in stored:
        low, high = (found[end] / stored[end] for end in ends)
        assert low.between(0.85, 1.01).all() and high.between(0.99, 1.15).all()
        found, stored = found.drop(columns=ends), stored.drop(columns=ends)
    pd.testing.assert_frame_equal(found, stored, rtol=0.01, atol=0.002, check_dtype=False)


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
        assert_as_stored(found.iloc[:, : expected.shape[1]], expected)


@pytest.mark.parametrize("sampler", ["sgld", "mcmc"])
def test_a_format_2_checkpoint_resumes_to_the_same_draws(sampler, tmp_path, monkeypatch, capsys):
    shutil.copy(FORMAT_2 / f"{sampler}.ckpt", tmp_path / "checkpoint.ckpt")
    monkeypatch.setattr("pse_torch.run_folder._present", lambda run: ("", b""))
    options = {**OPTIONS, "sampler": {**OPTIONS["sampler"], "name": sampler}}
    draws = pse_torch.fit(FORMAT_2 / "log.csv", run_dir=tmp_path, progress=True, **options).draws
    assert "Resuming from step 30" in capsys.readouterr().out
    expected = pd.read_csv(FORMAT_2 / f"draws_{sampler}.csv", index_col=0)
    pd.testing.assert_frame_equal(draws.tail(3), expected, rtol=0.01, atol=0.01)


@pytest.mark.parametrize(
    ("name", "options", "tables"),
    [
        ("rate", {"market_index": FORMAT_3 / "index.csv"}, "users groups periods"),
        ("panel", {}, "users groups"),
        ("categories", {}, "users groups categories user_categories"),
    ],
    ids=["rate", "panel", "categories"],
)
def test_a_format_3_model_gives_the_same_results_and_saves_again(name, options, tables, tmp_path):
    pse_torch.load(FORMAT_3 / f"model_{name}.pt").save(tmp_path / "again.pt")
    model = pse_torch.load(tmp_path / "again.pt")
    scored = model.score_with_metrics(FORMAT_3 / "log.csv", **options)
    for table in tables.split():
        expected = pd.read_csv(FORMAT_3 / f"{table}_{name}.csv")
        found = getattr(scored, table)
        assert list(found)[: expected.shape[1]] == list(expected), table
        # Only the first users' rows are stored, and the categories' remainder is a new last row.
        if "user_id" in found or table == "categories":
            found = found.head(len(expected))
        found = pd.read_csv(StringIO(found.to_csv(index=False)))
        held = expected.columns.drop(expected.filter(regex=OF_THE_FORECAST).columns)
        assert_as_stored(found[held], expected[held])


@pytest.mark.parametrize("name", ["rate", "panel"])
def test_a_format_3_models_forecast_keeps_its_columns_and_its_totals_within_a_tenth(name):
    model = pse_torch.load(FORMAT_3 / f"model_{name}.pt")
    found = model.score_with_metrics(FORMAT_3 / "log.csv").forecast
    expected = pd.read_csv(FORMAT_3 / f"forecast_{name}.csv")
    assert list(found)[: expected.shape[1]] == list(expected)
    assert found["week"].astype(str).tolist() == expected["week"].tolist()
    assert found["days"].tolist() == expected["days"].tolist()
    for total in ("visits", "spend"):
        assert found[total].sum() == pytest.approx(expected[total].sum(), rel=0.1)


@pytest.mark.parametrize("sampler", ["sgld", "mcmc"])
def test_a_format_3_checkpoint_resumes_to_the_same_draws(sampler, tmp_path, monkeypatch, capsys):
    shutil.copy(FORMAT_3 / f"{sampler}.ckpt", tmp_path / "checkpoint.ckpt")
    monkeypatch.setattr("pse_torch.run_folder._present", lambda run: ("", b""))
    options = {**OPTIONS, "sampler": {**OPTIONS["sampler"], "name": sampler}}
    options["calendar"] = FORMAT_3 / "calendar.csv"
    draws = pse_torch.fit(FORMAT_3 / "log.csv", run_dir=tmp_path, progress=True, **options).draws
    assert "Resuming from step 30" in capsys.readouterr().out
    expected = pd.read_csv(FORMAT_3 / f"draws_{sampler}.csv", index_col=0)
    pd.testing.assert_frame_equal(draws.tail(3), expected, rtol=0.01, atol=0.01)


@pytest.fixture(scope="module")
def model(small, quick_fit):
    return quick_fit(small.log, features=["loyalty"], pse_agg=0.3)


def test_a_model_has_the_attributes_of_every_release(model):
    by_type = {
        dict: "reading metrics group_effects by_category",
        list: "caveats timing_caveats",
        float: "days margin size_floor discount",
        int: "horizon",
        str: "evidence",
        tuple: "slopes_by",
        pd.DataFrame: "users groups draws forecast",
        type(None): "period periods categories user_categories",
        object: "timing typical calibration rule basket shares_by coding fitted_log spending",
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
    "pse_torch:estimate_shares": "log",
    "pse_torch:draw_survey": "log users groups seed",
    "pse_torch:load": "path",
    "pse_torch:read_log": "source min_visits groups",
    "pse_torch:Model": (
        "timing typical calibration evidence reading days caveats margin rule basket horizon "
        "timing_caveats group_effects coding fitted_log period by_category size_floor spending "
        "discount users metrics groups periods categories user_categories forecast"
    ),
    "pse_torch:Model.load": "path",
    "pse_torch:Model.summary": "self",
    "pse_torch:Model.plot": "self kind",
    "pse_torch:Model.report": "self path",
    "pse_torch:Model.to_dict": "self",
    "pse_torch:Model.score": "self log trainer progress",
    "pse_torch:Model.score_with_metrics": "self log reading trainer progress part on_read",
    "pse_torch:Model.save": "self path",
    "pse_torch:Model.to_arviz": "self",
    "pse_torch:Model.inputs": "self timeline amounts estimates features size",
    "pse_torch:Model.results": "self timeline estimates inputs",
    "pse_torch:Model.spend": "self timeline amounts",
    "pse_torch:Model.tables": "self ids visits estimates inputs spend by exact most level_sd",
    "pse_torch.shares.model:Scored": (
        "users metrics groups periods categories user_categories forecast state"
    ),
    "pse_torch.fitted.model:Scored.summary": "self",
    "pse_torch.fitted.model:Scored.plot": "self kind",
    "pse_torch.fitted.model:Scored.report": "self path",
    "pse_torch.reading.export:restore_ids": "ids",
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


def test_released_calls_keep_their_keywords():
    released = json.loads((FIXTURES / "released_keywords.json").read_text())
    for name, keywords in released.items():
        parameters = inspect.signature(resolve_name(f"pse_torch:{name}")).parameters
        assert not set(keywords.split()) - set(parameters), name


def test_released_names_are_exported():
    names = "InputError Model SamplingError draw_survey estimate_shares fit load read_log"
    for name in names.split():
        assert name in pse_torch.__all__ and callable(getattr(pse_torch, name))


def test_a_fit_and_a_scored_log_keep_their_metrics_and_columns(model, small):
    scored = model.score_with_metrics(small.log)
    of_both = "users visits evidence mean_pse pooled_pse everyone horizon warnings calibration data"
    assert set(of_both.split()) <= set(scored.metrics)
    assert {*of_both.split(), "diagnostics", "scores", "options", "calendar"} <= set(model.metrics)
    assert scored.state.rule.weights == model.rule.weights
    assert dataclasses.replace(scored, users=None).users is None
    for table in ("users", "groups", "forecast"):
        assert list(getattr(scored, table)) == list(getattr(model, table))


def test_results_say_which_version_gave_them(model, small):
    others = model.score_with_metrics(small.log), pse_torch.estimate_shares(small.log)
    assert {result.metrics["version"] for result in (model, *others)} == {pse_torch.__version__}


def test_a_result_can_be_built_as_format_1_built_it(model):
    assert resolve_name("pse_torch.shares.model:Scored")(model.users, {}).groups.empty
