"""An option is declared once, and the YAML, the signatures and the lists follow from that."""

import inspect
import subprocess
import sys
from dataclasses import fields

import pandas as pd
import pytest
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

import pse_torch
from pse_torch import signatures
from pse_torch.errors import InputError
from pse_torch.options import FILES, KEPT_OPTIONS, KEYWORDS, SCORING_OPTIONS, FitOptions
from pse_torch.overrides import keep_names
from pse_torch.reading.options import READING, ReadOptions


def config(command):
    with initialize_config_module("pse_torch.conf", version_base="1.3"):
        return OmegaConf.to_container(compose(command, ["data=file"]))


def test_every_field_is_declared_with_its_help():
    names = {item.name for item in fields(FitOptions) + fields(ReadOptions)}
    assert set(KEYWORDS) == names | {"min_visits"}
    assert set(signatures.HELP) == set(KEYWORDS)
    assert all(text.endswith(".") for text in signatures.HELP.values())


def test_the_yaml_of_a_fit_has_every_option_and_no_other():
    train = config("train")
    assert set(train) == {item.name for item in fields(FitOptions)} | {"data", "progress"}
    assert set(train["data"]) == {*READING, "name", "path"}
    assert train["data"]["min_visits"] == READING["min_visits"].default
    assert set(train["calibration"]) | {"name"} == set(vars(FitOptions().calibration))


def test_the_yaml_of_scoring_has_its_options_and_leaves_the_kept_ones_unset():
    score = config("score")
    assert set(score) == {*SCORING_OPTIONS, "model_path", "data", "trainer", "progress"}
    assert {"horizon", "period", "discount"} <= set(KEPT_OPTIONS) <= set(SCORING_OPTIONS)
    assert all(score[name] is None for name in KEPT_OPTIONS)
    others = {name: score[name] for name in SCORING_OPTIONS if name not in KEPT_OPTIONS}
    assert FitOptions(**others) == FitOptions()


def test_options_keep_their_released_positions():
    options = FitOptions("erlang1", True, 7, 0.5, 0.3, "pooled")
    assert (options.iet, options.g2, options.seed) == ("erlang1", True, 7)
    assert (options.suppression, options.figures) == ((0.5, 0.5), {"pooled": 0.3})


def test_each_call_shows_the_options_that_bear_on_it():
    fit, shares, score = (
        inspect.signature(call).parameters
        for call in (pse_torch.fit, pse_torch.estimate_shares, pse_torch.Model.score)
    )
    assert (fit["horizon"].default, fit["sampler"].default) == (90, "sgld")
    assert {"category_rate", "seed", "min_visits"} <= set(shares)
    assert not {"horizon", "sampler", "iet"} & set(shares)
    assert score["horizon"].default is None and "holdout" not in score


@pytest.mark.parametrize("given", [{"category_rate": 9}, {"pse_agg": 0.3}, {"panel": {"a": 0.5}}])
def test_evidence_is_used_unless_calibration_is_off(given):
    assert FitOptions(**given).uses_evidence
    assert not FitOptions(**given, calibrate=False).uses_evidence


def test_a_qualifier_alone_is_no_evidence():
    assert not FitOptions(category_rate_days=30, panel_scale=10).uses_evidence


@pytest.mark.parametrize("given", [{"holdout": 9}, {"g2": True}, {"calendar": pd.DataFrame()}])
def test_shares_alone_refuse_what_needs_the_timing_model(given):
    with pytest.raises(InputError, match=f"^{next(iter(given))} needs the timing model"):
        FitOptions(sampler="none", **given)


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_described_by_its_name_and_keeps_it_on_the_command_line(name, tmp_path):
    assert FitOptions(**{name: tmp_path}).describe()[name] == str(tmp_path)
    assert FitOptions(**{name: pd.DataFrame()}).describe()[name] == "DataFrame"
    assert keep_names(f"{name}=2024_01") == f"{name}='2024_01'"


def test_the_description_is_plain():
    described = FitOptions(suppression=0.5).describe()
    assert (described["suppression"], described["sampler"]["steps"]) == ([0.5, 0.5], 800)
    assert described["trainer"]["name"] == "default" and described["panel"] is None


def test_a_mistyped_option_is_answered_without_torch():
    program = (
        "import sys, pse_torch.cli\n"
        "try: pse_torch.cli.train()\n"
        "except SystemExit as stop: print(stop, 'torch' in sys.modules)"
    )
    command = [sys.executable, "-c", program, "pse_agg=0.30", "horizn=3"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert said.endswith("Did you mean horizon? False\n")
