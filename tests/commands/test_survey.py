"""Drawing a survey, and reading it back."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.reading.panel import read_answers
from pse_torch.survey import allocate

IDS = pd.Index(["=1+1", "007", *(f"u{number}" for number in range(398))])


@pytest.fixture(scope="module")
def log():
    """One user in twenty is on the gold plan. Users come one to five times."""
    users = pd.DataFrame({"user_id": IDS, "plan": (["gold"] + ["basic"] * 19) * 20})
    rows = users.loc[users.index.repeat(users.index % 5 + 1)]
    days = pd.to_timedelta(rows.groupby("user_id").cumcount() * 10, "D")
    return rows.assign(date=pd.Timestamp("2024-03-01") + days).reset_index(drop=True)


def test_a_draw_is_random_repeatable_and_shows_no_visits(log):
    drawn = pse_torch.draw_survey(log)
    assert list(drawn) == ["user_id", "of", "here", "here_of_last_ten"]
    assert drawn["user_id"].nunique() == 100 and drawn.iloc[:, 1:].isna().all(axis=None)
    assert drawn.equals(pse_torch.draw_survey(log[::-1]))
    other = pse_torch.draw_survey(log, seed=1)
    assert 10 < other["user_id"].isin(drawn["user_id"]).sum() < 40


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "1 March 2024 to 10 April 2024,.*in one day"),
        ({"visit": "month"}, "1 March 2024 to 30 April 2024,.*in one month"),
        ({"visit": "30min", "end": "2024-05-31"}, "to 31 May 2024,.*more than 30min"),
    ],
)
def test_the_question_has_the_log_s_dates_and_its_visit(log, options, words):
    question = pse_torch.draw_survey(log, **options).attrs["question"]
    assert pd.Series(question).str.contains(f"(?s){words}").all()


def test_a_small_group_gets_a_floor_and_weights_undo_it(log):
    drawn = pse_torch.draw_survey(log, groups="plan")
    assert drawn["plan"].value_counts().to_dict() == {"basic": 90, "gold": 10}
    drawn["of"], drawn["here"] = 10, np.where(drawn["plan"] == "gold", 10, 0)
    assert read_answers(drawn, IDS, "user_id")[0].mean == pytest.approx(0.05)


def test_groups_by_visits_are_drawn_in_proportion_and_not_shown(log):
    drawn = pse_torch.draw_survey(log, groups=["visits"])
    assert "visits" not in drawn and (drawn["weight"] == 1).all()
    assert (log["user_id"].value_counts()[drawn["user_id"]] == 1).sum() == 20


def test_no_group_gives_more_than_it_has():
    assert allocate(np.array([3, 600, 300]), 93).tolist() == [3, 60, 30]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"users": 0}, "users=0"),
        ({"users": "many"}, "users='many'"),
        ({"seed": -1}, "seed=-1"),
        ({"groups": ["region"]}, "region"),
        ({"groups": ["Weight"]}, "read back as an answer"),
        ({"groups": ["plan", "visits"], "users": 3}, "cannot cover"),
        ({"colour": 1}, "colour is not an option"),
    ],
)
def test_bad_options_are_refused(log, options, message):
    with pytest.raises(pse_torch.InputError, match=message):
        pse_torch.draw_survey(log, **options)


def test_the_command_s_file_reads_back_partly_filled(call, log):
    log.to_csv("log.csv", index=False)
    line = ["data.path=log.csv", "users=500", "groups=[plan]", "hydra.run.dir=out"]
    printed = call("survey", *line).stdout
    assert Path("out/question.txt").read_text() in printed and "only 400 users" in printed
    assert "may hold answers" in call("survey", *line, fails=True).stderr
    rows = pd.read_csv("out/survey.csv", dtype=str).set_index("user_id")
    rows.loc[["'=1+1", "007", *IDS[2:10]], ["of", "here"]] = "4", "1"
    rows.loc[IDS[10:20], "here_of_last_ten"] = "2"
    rows.to_csv("out/survey.csv")
    panel, warnings = read_answers("out/survey.csv", IDS, "user_id")
    assert panel.shares.tolist() == [0.25] * 10 + [0.2] * 10
    assert panel.trials.tolist() == [4] * 10 + [10] * 10
    assert warnings[0].startswith("Left out 380 rows")


def test_train_and_score_take_the_panel_s_columns(call, log):
    log.to_csv("log.csv", index=False)
    pd.DataFrame({"email": IDS[:20], "1.10": 3}).to_csv("panel.csv", index=False)
    line = ["data.path=log.csv", "panel=panel.csv", "panel_columns={user:email,share:1.10}"]
    call("train", *line, "panel_scale=10", "sampler=none", "hydra.run.dir=fit")
    call("score", *line, "panel_scale=100", "model_path=fit/model.pt", "hydra.run.dir=scored")
    for folder, mean in (("fit", 0.3), ("scored", 0.03)):
        metrics = json.loads(Path(folder, "metrics.json").read_text())
        assert metrics["calibration"]["panel"]["mean"] == pytest.approx(mean)


def test_the_command_needs_no_lightning(tmp_path):
    code = (
        "import sys, pse_torch.cli as c; c.survey(); sys.exit('pytorch_lightning' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, "data=demo"], cwd=tmp_path, check=True)
    assert len(pd.read_csv(next(tmp_path.glob("outputs/survey/*/survey.csv")))) == 100
