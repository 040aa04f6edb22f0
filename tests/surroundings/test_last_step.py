"""What may go wrong once the sampling is done, and what a folder holds after a second run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from pse_torch import InputError
from pse_torch.files import together
from pse_torch.inference.chains import Chains
from pse_torch.inference.diagnostics import summarise
from pse_torch.report.canvas import png

NAMES = ["users.csv", "draws.csv", "metrics.json"]
HOSTILE = """
import faulthandler, os, signal, sys, torch
torch.set_default_dtype(torch.float64)
faulthandler.register(signal.SIGUSR1, sys.stdout)
import pse_torch.cli
pse_torch.cli.train()
print(pse_torch.load("M\\xe4rz/model.pt").to_arviz().posterior.sizes["chain"], "chains", flush=True)
signal.raise_signal(signal.SIGUSR1)
"""


@pytest.mark.skipif(os.name == "nt", reason="it uses POSIX signals")
def test_the_command_finishes_where_everything_is_against_it(tiny, usual, tmp_path):
    tiny.to_parquet(tmp_path / "log.parquet")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    variables = {
        "XDG_CACHE_HOME": os.devnull,
        "MPLCONFIGDIR": matplotlib.get_cachedir(),  # spares it a search for fonts
        "PYTHONIOENCODING": "ascii",
        **dict.fromkeys(["SLURM_NTASKS", "SLURM_NTASKS_PER_NODE"], "2"),
        **dict.fromkeys(["SLURM_PROCID", "SLURM_JOB_ID"], "1"),
    }
    options = "data.path=log.parquet pse_agg=0.3 sampler.steps=12 sampler.chains=2"
    line = [sys.executable, "-c", HOSTILE, *options.split(), "hydra.run.dir='März'"]
    done = subprocess.run(
        line, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    assert "M\\xe4rz\n2 chains\n" in done.stdout and "could not be made" not in done.stdout
    assert "most recent call first" in done.stdout
    users = pd.read_csv(tmp_path / "März" / "users.csv")
    np.testing.assert_allclose(users["pse"], usual.users["pse"], rtol=1e-6)


def test_a_figure_ignores_the_users_settings_and_leaves_them():
    def draw(axes):
        axes.plot([1, 2], label="a line")
        axes.legend()

    expected = png(draw)
    with matplotlib.rc_context({"text.usetex": True, "savefig.dpi": 20, "axes.facecolor": "black"}):
        assert png(draw) == expected and expected.startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"]


def broken(*_, **__):
    raise RuntimeError("<broken>")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("part", ["a figure", "all_figures", "render", "log_results"])
def test_a_failed_picture_costs_no_result(part, tiny, quick_fit, no_figures, tmp_path, monkeypatch):
    if part == "a figure":
        monkeypatch.setattr("pse_torch.run_folder.all_figures", lambda run: {"one": png(broken)})
    else:
        monkeypatch.setattr(f"pse_torch.run_folder.{part}", broken)
    (tmp_path / "report.html").write_text("an earlier run's")
    with pytest.warns(UserWarning, match="could not be made.*<broken>"):
        model = quick_fit(tiny, run_dir=tmp_path)
    assert len(pd.read_csv(tmp_path / "users.csv")) == len(model.users)
    warnings = json.loads((tmp_path / "metrics.json").read_text())["warnings"]
    assert sum("<broken>" in warning for warning in warnings) == 1
    page = (tmp_path / "report.html").read_text()
    assert "earlier" not in page and ("&lt;broken&gt;" in page) == (part == "render")


@pytest.mark.parametrize("held", NAMES)
@pytest.mark.parametrize("old", [NAMES, NAMES[1:]])
def test_a_file_held_open_leaves_every_old_result(held, old, tmp_path, monkeypatch):
    for name in old:
        (tmp_path / name).write_text("old")
    replace = Path.replace

    def as_on_windows(source, target):
        if held in (source.name, target.name):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(InputError, match=held), together(tmp_path) as scratch:
        for name in NAMES:
            scratch(name).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(old, "old")


def test_new_results_leave_nothing_of_the_old(tmp_path):
    for text in ("old", "new"):
        with together(tmp_path) as scratch:
            for name in NAMES:
                scratch(name).write_text(text)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(
        NAMES, "new"
    )


def test_tensorboard_shows_one_run_in_a_folder_used_again(
    tiny, quick_fit, no_figures, tmp_path, monkeypatch
):
    def shown():
        events = EventAccumulator(str(tmp_path)).Reload()
        tags = ("negative_log_likelihood", "result/mean_pse")
        return [[point.step for point in events.Scalars(tag)] for tag in tags]

    quick_fit(tiny, run_dir=tmp_path, seed=1)
    finish_step, sampler = Chains.finish_step, {"steps": 30, "chains": 2}

    def crash_at_25(chains, *values, **watched):
        if chains.step == 10:
            (tmp_path / "checkpoint.ckpt").replace(tmp_path / "at_10")
        (broken if chains.step == 25 else finish_step)(chains, *values, **watched)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="broken"):
        patch.setattr(Chains, "finish_step", crash_at_25)
        quick_fit(tiny, run_dir=tmp_path, sampler=sampler)
    (tmp_path / "at_10").replace(tmp_path / "checkpoint.ckpt")  # so step 20 is logged twice
    for _ in range(2):  # the second finds it finished
        quick_fit(tiny, run_dir=tmp_path, sampler=sampler)
        assert shown() == [[10, 20, 30], [30]]


def test_the_diagnostics_are_those_of_arviz_itself():
    import arviz

    values = np.random.default_rng(0).normal(size=(2, 3, 50)).cumsum(2)
    draws = pd.DataFrame({"chain": np.repeat(range(3), 50), "draw": 0})
    summary = summarise(draws.assign(a=values[0].ravel(), b=values[1].ravel()))
    for name, measure in {"rhat": arviz.rhat, "ess": arviz.ess}.items():
        np.testing.assert_allclose(summary[name], [float(measure(column)) for column in values])
