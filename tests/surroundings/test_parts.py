"""Commands whose processes each hold their own users give what one process gives."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.data.simulate import simulate

# The command, for which a small log counts as large, and which notes what each process held.
WATCHED = """
import os, pathlib
from pse_torch import cli
from pse_torch.data import dealing
from pse_torch.reading import log

def read_rows(*arguments, read=log.read_rows):
    rows = read(*arguments)
    with open(f"rows_{os.environ['LOCAL_RANK']}", "a") as note:
        print(len(rows.cells), file=note)
    return rows

dealing.FEWEST_USERS, log.read_rows = 50, read_rows
cli.COMMAND()
"""
READING = {"features": ["loyalty", "plan"], "size": "size", "repeats": "sum"}
ASKED = {"groups": ["plan"], "panel": "panel.csv"}
LINE = ["data.path=log.csv", "groups=[plan]", "panel=panel.csv", "trainer=ddp", "hydra.run.dir=out"]


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    world, random = simulate(users=400, seed=4), np.random.default_rng(0)
    log, numbers = world.log, pd.factorize(world.log["user_id"])[0]
    # Paces that drift and a closed Sunday, so that the checks over all users have work to do.
    is_late = log["timestamp"] > log["timestamp"].median()
    is_dropped = (is_late == (numbers % 2 == 0)) & (random.random(len(log)) < 0.3)
    log = log.assign(
        amount=random.lognormal(3, 1, len(log)).round(2),
        plan=np.array(["a", "b", "c", ""])[numbers % 4],
        size=1 + numbers % 5 + (random.random(len(log)) < 0.02),
    )[~is_dropped & (log["timestamp"].dt.day_of_week < 6)]
    log.to_csv("log.csv", index=False)
    world.truth.loc[log["user_id"].unique()[::5], "pse"].to_csv("panel.csv")
    return log


def run(command, folder, *arguments):
    (folder / "watched.py").write_text(WATCHED.replace("COMMAND", command))
    line = [sys.executable, "watched.py", *LINE, *arguments]
    done = subprocess.run(line, capture_output=True, text=True, timeout=400)
    held = [[*map(int, (folder / f"rows_{rank}").read_text().split())] for rank in range(2)]
    return done, held


def assert_scored_alike(model, folder, **reading):
    """The folder's results are those that one process gets from the model."""
    one = model.score_with_metrics("log.csv", reading, **ASKED)
    for name, expected in (("users", one.users), ("groups", one.groups)):
        numbers = expected.select_dtypes("number")
        found = pd.read_csv(folder / "out" / f"{name}.csv")
        if name == "users":
            # Spend's low end leaves 0 where p_return passes 0.95, so steeply that rounding shows.
            is_steep = expected["p_return"].between(0.9499, 0.955)
            assert is_steep.mean() < 0.05
            found.loc[is_steep, "spend_next_low"] = expected["spend_next_low"]
        pd.testing.assert_frame_equal(found[list(numbers)], numbers, rtol=2e-3, check_dtype=False)
        assert found.iloc[:, 0].tolist() == expected.iloc[:, 0].tolist()
    lists = pd.read_csv(folder / "out" / "lists.csv", parse_dates=["last_visit"])
    pd.testing.assert_frame_equal(
        *(x[["user_id", "list", "last_visit"]].astype(str) for x in (lists, one.lists))
    )
    numbers = one.backtest.select_dtypes("number")
    found = pd.read_csv(folder / "out" / "backtest.csv")[list(numbers)]
    pd.testing.assert_frame_equal(found, numbers, rtol=2e-3, check_dtype=False)
    return one.metrics, json.loads((folder / "out" / "metrics.json").read_text())


@pytest.mark.filterwarnings("ignore")
def test_a_fit_in_parts_learns_what_one_process_does(log, quick_fit, tmp_path):
    options = [f"data.{name}={value}".replace(" ", "") for name, value in READING.items()]
    done, held = run("train", tmp_path, *options, "sampler.steps=12", "sampler.chains=2")
    assert done.returncode == 0, done.stderr
    (first,), (second,) = held
    assert first + second == len(log) and max(first, second) < 0.6 * len(log)

    one, two = quick_fit("log.csv", **READING, **ASKED), pse_torch.load(tmp_path / "out/model.pt")
    assert (two.timing.coding, two.timing.fitted_users) == (one.timing.coding, len(one.users))
    assert two.timing.settings.drift == pytest.approx(one.timing.settings.drift, rel=1e-9) != 0
    for name in ("typical", "basket"):
        assert vars(getattr(two, name)) == pytest.approx(vars(getattr(one, name)))
    _, metrics = assert_scored_alike(two, tmp_path, repeats="sum")
    assert (metrics["data"], metrics["visits"]) == (one.metrics["data"], one.metrics["visits"])
    doubts = metrics["calibration"]["timing_doubts"]
    assert doubts[0] == one.metrics["calibration"]["timing_doubts"][0]
    for words in ("varies within", "is missing for"):
        (said,) = (warning for warning in metrics["warnings"] if words in warning)
        assert said in one.metrics["warnings"]


@pytest.mark.filterwarnings("ignore")
def test_scoring_reads_the_whole_log_where_portions_cannot_settle_it(log, quick_fit, tmp_path):
    model = quick_fit("log.csv", **READING)
    model.save("model.pt")
    guests = log[:600].assign(user_id="guest")
    pd.concat([log, guests]).to_csv("log.csv", index=False)
    done, held = run("score", tmp_path, "model_path=model.pt")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("only all the rows can settle data.guests") == 1
    assert held[0][1] == held[1][1] == len(log) + 600
    expected, metrics = assert_scored_alike(model, tmp_path)
    assert (metrics["data"], metrics["warnings"]) == (expected["data"], expected["warnings"])


def test_a_bad_row_in_one_portion_is_refused_once_and_by_its_line(log, tmp_path):
    log = log.astype({"timestamp": "str"}).reset_index(drop=True)
    log.loc[700, "timestamp"] = "soon"
    log.to_csv("log.csv", index=False)
    done, _ = run("train", tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.count("Error: log.csv, line 702: 'soon' is not a date") == 1
