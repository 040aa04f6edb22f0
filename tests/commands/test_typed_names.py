"""Names that the shell or Hydra's grammar would change on their way to a command."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from pse_torch.evaluation.sweep import Sweep
from pse_torch.overrides import as_typed, keep_names

TINY = ("sampler.steps=6", "sampler.chains=2", "progress=false")


def parsed(argument):
    return OverridesParser.create().parse_override(argument)


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("data.path=2024_01", "2024_01"),
        ("hydra.run.dir=1.10", "1.10"),
        ("+model_path=1e5", "1e5"),
        ("data.features=[2024_01, age,7,'1_0']", ["2024_01", "age", 7, "1_0"]),
        ("data.where={month: [2024_01], price: 1.50}", {"month": ["2024_01"], "price": 1.5}),
        ("data.path='a,1_0,b'", "a,1_0,b"),
        ("data.path=C:1_0", "C:1_0"),
        ("data.sheet=2", 2),
        ("data.max_rows=1_000", 1000),
        ("sampler.batch_size=1_000", 1000),
    ],
)
def test_names_stay_names_and_numbers_stay_numbers(argument, value):
    kept = keep_names(argument)
    assert parsed(kept).value() == value
    assert keep_names(kept) == kept  # a second process is given the first one's arguments


@pytest.mark.skipif(os.name == "nt", reason="it needs a POSIX shell")
@pytest.mark.parametrize(
    "path", ["/a/b-1", "/~a&b;c", "/März, 1=2", '/it\'s "so"', "/${x}$y", "/a\\${x}", "/end\\"]
)
def test_a_folder_as_typed_reaches_hydra_unchanged(path):
    argument = subprocess.check_output(f"printf %s {as_typed('dir', path)}", shell=True, text=True)
    assert OmegaConf.create({"dir": parsed(argument).value()}).dir == path


def test_a_log_and_folders_named_like_numbers_are_found(call, small):
    small.log.to_csv("2024_01", index=False)
    call("train", "data.path=2024_01", "hydra.run.dir=2024_02", *TINY)
    call("evaluate", "sweep=2024_02")
    assert pd.read_csv("2024_02/results.csv")["users"].tolist() == [150]


def test_the_hint_resumes_a_run_whose_results_could_not_be_written(call):
    folder = Path("~a&b;c").absolute()
    (folder / "users.csv").mkdir(parents=True)
    options = ["data.users=60", *TINY, "progress=true"]
    failed = call("train", *options, f"hydra.run.dir='{folder}'", fails=True)
    (folder / "users.csv").rmdir()
    done = call("train", *options, *shlex.split(failed.stderr.split("the command with ")[1]))
    assert "Resuming from step 6 of 6" in done.stdout
    assert len(pd.read_csv(folder / "users.csv")) == 60 and not (folder / "error.txt").exists()


def test_a_sweep_reads_overrides_that_yaml_quotes_or_folds(small, quick_fit, tmp_path):
    metrics = json.dumps(quick_fit(small.log).metrics)
    typed = ["data.note='1 May: noon'", "data.note='1 May: dusk" + ", and on" * 12 + "'"]
    for number, override in enumerate(typed):
        (tmp_path / f"{number}/.hydra").mkdir(parents=True)
        (tmp_path / f"{number}/metrics.json").write_text(metrics)
        OmegaConf.save([override], tmp_path / f"{number}/.hydra/overrides.yaml")
    table = Sweep.under(tmp_path).table()
    assert table["overrides"].tolist() == table["variant"].tolist() == typed
