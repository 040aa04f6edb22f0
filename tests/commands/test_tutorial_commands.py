"""The tutorial's commands, as they are typed, on a log that the tutorial does not use."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
QUICKER = {"train": ["sampler=laplace", "backtests=0"], "score": ["backtests=0"]}


def test_each_command_takes_what_the_one_before_wrote(call):
    random, days = np.random.default_rng(0), pd.date_range("2017-05-01", "2017-11-30")
    log = pd.DataFrame(
        {"user_id": random.integers(150, size=1200), "date": random.choice(days, 1200), "amount": 5}
    )
    log.to_csv("later.csv", index=False)
    log.query("date < '2017-11-01'").to_csv("orders.csv", index=False)
    log.resample("MS", on="date").size().to_csv("index.csv")

    for name, arguments in re.findall(r"^python scripts/(\w+)\.py (.*)", PAGE.read_text(), re.M):
        call(name, *shlex.split(arguments), *QUICKER.get(name, []))
        if name == "survey":
            survey = pd.read_csv("survey/survey.csv")
            survey["here_of_last_ten"] = random.integers(2, 7, len(survey))
            survey.to_csv("survey/survey.csv", index=False)

    budget = pd.read_csv("october/budget.csv", index_col="month")
    assert budget.index.tolist() == ["2017-11-01", "2017-12-01", "2018-01-01"]
    november = pd.read_csv("december/review.csv", index_col=[0, 1]).loc["2017-11"]
    assert np.isclose(november.loc["total_spend", "forecast"], budget["total_spend"].iloc[0])
    assert november.loc["total_spend", "actual"] == 5 * (log["date"] >= "2017-11-01").sum()
    arms, lists = pd.read_csv("offer/arms.csv"), pd.read_csv("october/lists.csv")
    assert set(arms["user_id"]) == set(lists["user_id"])
    assert pd.read_csv("offer/lift.csv")["figure"].tolist() == ["visits", "spend", "returned"]
