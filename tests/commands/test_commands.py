"""The commands, as a user runs them."""

import json
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from pse_torch.data import sources
from pse_torch.data.simulate import FEATURES
from pse_torch.reading.export import restore_ids

TINY = ("data.users=80", "sampler.steps=12", "sampler.chains=2")
MARKUP = "<script>alert(1)</script>"
ODD_IDS = {"sim001": "=1+1", "sim002": "007", "sim003": "two\rlines", "sim004": "NA"}


def read_users(folder):
    types = {"dtype": {"user_id": str}, "parse_dates": ["last_visit"]}
    users = pd.read_csv(folder / "users.csv", keep_default_na=False, **types)
    return users.assign(user_id=restore_ids(users["user_id"]))


@pytest.fixture(scope="module")
def log(small, tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "log.parquet"
    ids = small.log["user_id"].map(ODD_IDS).fillna(MARKUP + small.log["user_id"])
    small.log.assign(user_id=ids).rename(columns={"offers": "<b>$x$"}).to_parquet(path)
    return path


@pytest.fixture(scope="module")
def overrides(log):
    return [f"data.path={log}", "data.features=['<b>$x$']", "pse_agg=35%", "sampler.steps=150"]


@pytest.fixture(scope="module")
def run(command, overrides, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, command("train", *overrides, f"hydra.run.dir={folder}")


def test_a_run_prints_a_summary_and_no_framework_noise(run):
    folder, done = run
    lines = done.stdout.splitlines()
    assert "150 users" in lines[0] and "35% of the average" in lines[2] and str(folder) in lines[-1]
    assert len(lines) < 11
    ours = "sgld:", "scoring:", "Sampling should take about "  # the last only on a slow machine
    said = filter(str.strip, done.stderr.splitlines())
    assert not [line for line in said if not line.startswith(ours)]


def test_the_command_and_python_give_the_same_users(run, log, quick_fit):
    folder, _ = run
    model = quick_fit(log, features=["<b>$x$"], pse_agg=0.35, sampler={"steps": 150})
    pd.testing.assert_frame_equal(read_users(folder), model.users, check_dtype=False)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "draws.csv"), model.draws)
    assert set(ODD_IDS.values()) < set(model.users["user_id"])
    assert "\n'=1+1," in (folder / "users.csv").read_text()
    metrics = json.loads((folder / "metrics.json").read_text())
    assert metrics["scores"] == model.metrics["scores"]
    assert (metrics["users"], metrics["evidence"]) == (150, "aggregate")


def test_the_report_is_offline_and_users_text_stays_text(run):
    tags, texts, sources = set(), [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            sources.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            texts.append(data)

    Reader().feed((run[0] / "report.html").read_text())
    assert "script" not in tags and any(MARKUP in text for text in texts)
    assert "<b>$x$" in texts and "eta[<b>$x$]" in texts
    assert len(sources) == 9 and all(source.startswith("data:image/png") for source in sources)


def test_tensorboard_shows_the_run(run):
    events = EventAccumulator(str(run[0])).Reload()
    tags = events.Tags()
    assert {"negative_log_likelihood", "step_size", "eta/intercept", "iet_focal/rmse"} < set(
        tags["scalars"]
    )
    assert min(tags["scalars"]).startswith("0_convergence/")
    assert "0_convergence/negative_log_likelihood" in tags["scalars"]
    assert tags["histograms"] == ["pse"] and "figures/shares" in tags["images"]
    hparams = events.PluginTagToContent("hparams")
    assert b"erlang2" in hparams["_hparams_/session_start_info"]
    assert b"pse/rmse" in hparams["_hparams_/experiment"] and "pse/rmse" not in tags["scalars"]


def test_score_repeats_the_fit(command, run, log, tmp_path):
    model = f"model_path={run[0] / 'model.pt'}"
    command("score", model, f"data.path={log}", f"hydra.run.dir={tmp_path}")
    pd.testing.assert_frame_equal(read_users(tmp_path), read_users(run[0]))


def test_score_takes_new_evidence_and_groups_stay_text(call, run, log, tmp_path):
    table = pd.read_parquet(log)
    table["+plan"] = np.where(table["loyalty"] > 0, "=gold", "plain")
    table.to_parquet(tmp_path / "log.parquet")
    given = ["pse_agg=0.2", "pse_agg_kind=pooled", "groups=['+plan']", "horizon=9"]
    paths = [f"model_path={run[0] / 'model.pt'}", f"data.path={tmp_path / 'log.parquet'}"]
    call("score", *paths, *given, f"hydra.run.dir={tmp_path}")
    users, groups = read_users(tmp_path), pd.read_csv(tmp_path / "groups.csv")
    assert users["visits_elsewhere"].sum() == pytest.approx(4 * users["visits"].sum())
    assert users["visits_next"].sum() < 0.15 * read_users(run[0])["visits_next"].sum()
    assert groups.iloc[-2, :2].tolist() == ["'+plan", "'=gold"]
    assert set(users["'+plan"]) == {"'=gold", "plain"}


def test_two_processes_agree_with_one(command, world, world_run, tmp_path):
    # On a log this large, two seeds differ by about 0.01. On 150 users it can be 0.05.
    world.log.to_parquet(tmp_path / "log.parquet")
    data = [f"data.path={tmp_path / 'log.parquet'}", f"data.features=[{','.join(FEATURES)}]"]
    folder = f"hydra.run.dir={tmp_path}"
    done = command("train", *data, "sampler.steps=200", "backtests=0", "trainer=ddp", folder)
    one, two = world_run.model.users, read_users(tmp_path)
    assert two["user_id"].tolist() == one["user_id"].tolist()
    difference = one["pse"].to_numpy() - two["pse"].to_numpy()
    assert 0 < np.sqrt(np.mean(difference**2)) < 0.03
    assert done.stdout.count("Wrote") == 1


def test_a_sweep_is_gathered_with_its_failures(call, tmp_path):
    grid = ["iet=erlang1,weibull", "g2=true", "suppression=0,0.6,[0.55,0.75]"]
    call("train", "-m", *grid, *TINY, f"hydra.sweep.dir={tmp_path}", fails=True)
    (tmp_path / "killed" / ".hydra").mkdir(parents=True)
    done = call("evaluate", f"sweep={tmp_path}")
    results = pd.read_csv(tmp_path / "results.csv")
    assert results["status"].tolist() == ["ok"] * 3 + ["failed"] * 4
    assert results["suppression"][:3].tolist() == ["0", "0.6", "[0.55,0.75]"]
    score = json.loads((tmp_path / "2" / "metrics.json").read_text())["scores"]["pse"]
    assert results["pse_rmse"][2] == pytest.approx(score["rmse"])
    for text in (f"{score['rmse']:.3f} / {score['smape']:.1f}", "Q4", "0.70-0.75", "simulated"):
        assert text in done.stdout
    assert "Failed runs: 4" in done.stdout and "iet='weibull' cannot be used" in done.stdout
    assert (tmp_path / "rmse_pse.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_averages_over_seeds_alone(call, tmp_path):
    grid = ["data.min_visits=1,3", "seed=0,1", "suppression=0.5"]
    call("train", "-m", *grid, *TINY, f"hydra.sweep.dir={tmp_path}")
    done = call("evaluate", f"sweep={tmp_path}")
    results = pd.read_csv(tmp_path / "results.csv")
    assert results["variant"].tolist() == ["data.min_visits=1"] * 2 + ["data.min_visits=3"] * 2
    for _, runs in results.groupby("variant"):
        assert f"{runs['pse_rmse'].mean():.3f} / {runs['pse_smape'].mean():.1f}" in done.stdout


def test_a_sweep_reads_its_log_once_and_no_run_changes_it(call, tmp_path, monkeypatch):
    reads, read = [], sources.load_named
    monkeypatch.setattr(sources, "load_named", lambda *a, **k: reads.append(a) or read(*a, **k))
    line = ["data.users=80", "sampler=laplace", "backtests=0"]
    call("train", "-m", *line, "suppression=0,0.6", "holdout=30,0", "hydra.sweep.dir=sweep")
    assert len(reads) == 1
    call("train", "-m", *line, "suppression=0.6", "holdout=0", "hydra.sweep.dir=alone")
    assert len(reads) == 2
    last, alone = tmp_path / "sweep" / "3", tmp_path / "alone" / "0"
    assert (last / "users.csv").read_bytes() == (alone / "users.csv").read_bytes()
    accounts = [json.loads((x / "metrics.json").read_text())["data"] for x in (last, alone)]
    assert accounts[0] == accounts[1]


def test_a_run_does_not_replace_its_own_input(small, quick_fit, tmp_path):
    features = tmp_path / "users.csv"
    small.log.drop_duplicates("user_id")[["user_id", "offers"]].to_csv(features, index=False)
    before = features.read_bytes()
    with pytest.raises(ValueError, match="is an input of this run"):
        quick_fit(small.log, features_path=features, run_dir=tmp_path)
    assert features.read_bytes() == before


def test_a_holdout_is_scored_drawn_and_sent_to_tensorboard(command, tmp_path):
    done = command("train", *TINY, "holdout=30", "groups=[loyalty]", f"hydra.run.dir={tmp_path}")
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    score, counts = metrics["scores"]["visits_next"], metrics["data"]["counts"]
    assert score["total"] == pytest.approx(read_users(tmp_path)["visits_next"].sum())
    assert 0 < score["actual_total"] <= counts["visits_held_out"]
    assert f"{counts['visits_held_out']} held out" in done.stdout
    assert set(pd.read_csv(tmp_path / "groups.csv")["by"]) == {"all", "visits", "loyalty"}
    tags = EventAccumulator(str(tmp_path)).Reload().Tags()
    assert "visits_next/mae" in tags["scalars"] and "figures/forecast_over_time" in tags["images"]
    assert "by how often a user came before" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "data.path=missing.csv"], "'missing.csv' does not exist"),
        (["train", "sampler=nuts"], "mcmc none sgld sgld_paper"),
        (["train", "colour=red"], "'colour'. It is not an option"),
        (["train", "horizn=9"], "Did you mean horizon?"),
        (["train", "visit=week"], "Did you mean data.visit?"),
        (["train", "data.path=März.csv"], "inner quotes"),
        (["train", "orders.csv"], "as in data.path=orders.csv"),
        (["train", "experiment=paper"], "with a plus sign"),
        (["score", "data.path=log.csv"], "model_path is needed"),
        (["evaluate", "sweep=nowhere"], "no runs under nowhere"),
    ],
)
def test_a_mistake_ends_with_one_message(call, arguments, message):
    (line,) = call(*arguments, fails=True).stderr.splitlines()
    assert line.startswith("Error: ") and message in line


def test_the_evaluate_script_ends_a_mistake_likewise(command):
    assert command("evaluate", fails=True).stderr == "Error: sweep is needed. Give sweep=PATH.\n"
