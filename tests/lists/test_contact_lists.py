"""Spend at risk and the three lists, against businesses whose truth is known and against pandas."""

import re

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.forecast.at_risk import Habits
from pse_torch.lists.choice import Candidates

QUICK = {"name": "laplace", "quadrature": "small"}
DATES = pd.date_range("2022-01-03", periods=730)
USERS, HORIZON = 500, 90
STOPPED, GONE = range(50), range(50, 100)


def shop(stops=True):
    """The first tenth stopped 90 days before the end, and the second 500 days before."""
    random = np.random.default_rng(0)
    comes = random.random((USERS, len(DATES))) < random.gamma(6, 0.015, (USERS, 1))
    if stops:
        comes[STOPPED, -90:] = comes[GONE, -500:] = False
    user, day = np.nonzero(comes)
    amount = random.lognormal(3, 0.3, USERS)[user] * random.lognormal(0, 0.4, len(user))
    return pd.DataFrame({"user_id": user.astype(str), "date": DATES[day], "amount": amount})


def fitted(log, **options):
    return pse_torch.fit(log, **{"sampler": QUICK, "horizon": HORIZON, "backtests": 0, **options})


def members(results, name):
    return results.lists.loc[results.lists["list"] == name, "user_id"].astype(int)


@pytest.fixture(scope="module")
def log():
    return shop()


@pytest.fixture(scope="module")
def model(log):
    return fitted(log, backtests=1)


def test_next_to_nothing_is_at_risk_where_nobody_leaves_or_slows():
    model = fitted(shop(stops=False))
    assert model.users["spend_at_risk"].sum() < 0.02 * model.users["spend_next"].sum()
    assert members(model, "win_back").empty and len(members(model, "keep")) < 0.06 * USERS


def test_those_who_lately_stopped_are_kept_and_those_long_gone_are_won_back(model):
    has_stopped = members(model, "keep").isin(STOPPED)  # a light user's silence shows little
    assert has_stopped.head(25).all() and has_stopped.mean() > 0.7
    assert members(model, "win_back").isin([*STOPPED, *GONE]).mean() > 0.9
    assert members(model, "grow").min() >= GONE.stop
    assert model.lists["list"].value_counts().tolist() == [USERS // 10] * 3
    assert model.lists["user_id"].is_unique


def test_no_more_is_at_risk_than_the_last_years_pace_would_bring(model, log):
    users = model.users.set_index("user_id")
    year = log[log["date"] >= DATES[-365]].groupby("user_id")["amount"].sum()
    at_pace = year.reindex(users.index, fill_value=0) * HORIZON / 365
    assert users["spend_at_risk"].between(0, at_pace + 1e-9).all()
    stopped = [str(user) for user in STOPPED]
    assert users.loc[stopped, "spend_at_risk"].sum() > 0.8 * at_pace[stopped].sum()
    assert (users["last_visit"] == log.groupby("user_id")["date"].max()[users.index]).all()


def assert_reasons_are_true(results, log, end):
    checked, by_user = 0, log.groupby("user_id")
    for row in results.lists.itertuples():
        own = by_user.get_group(row.user_id)
        age = (end - own["date"]).dt.days
        counts = r"(?:(not|once|twice)|(\d+) times)(?: come)? in the last (\d+) days"
        for word, count, days in re.findall(counts, row.reason):
            assert (age < int(days)).sum() == int(count or ["not", "once", "twice"].index(word))
            checked += 1
        if spent := re.search(r"Came (\d+) times and spent ([\d,]+)", row.reason):
            assert int(spent[1]) == len(own)
            assert int(spent[2].replace(",", "")) == round(own["amount"].sum())
        assert row.last_visit == own["date"].max()
    assert checked > len(results.lists) / 2


def test_every_reason_is_true_of_its_row(model, log):
    assert_reasons_are_true(model, log, DATES[-1])


def test_monthly_visits_without_amounts_get_lists_by_visits(log):
    months = log[log["date"].between("2022-02-01", "2023-12-31")]
    months = months.assign(date=months["date"].dt.to_period("M").dt.start_time)
    months = months[["user_id", "date"]].drop_duplicates()
    model = fitted(months, visit="month")
    assert model.metrics["lists"]["keep"]["figure"] == "visits"
    assert "spend_at_risk" not in model.users and "spent" not in "".join(model.lists["reason"])
    assert members(model, "keep").isin(STOPPED).mean() > 0.5
    assert_reasons_are_true(model, months, pd.Timestamp("2023-12-31"))


def test_the_record_counts_what_followed_the_cut(model, log):
    (cut,) = model.metrics["lists"]["grow"]["record"]
    later = log[log["date"] > cut["cut"]]
    assert cut["baseline_returned"] == later["user_id"].nunique()
    assert cut["baseline_actual"] == pytest.approx(later["amount"].sum())
    assert model.metrics["lists"]["win_back"]["record"][0]["returned"] == 0


def test_a_saved_model_gives_the_same_lists_and_its_report_shows_them(model, log, tmp_path):
    model.save(tmp_path / "model.pt")
    scored = pse_torch.load(tmp_path / "model.pt").score_with_metrics(log)
    for name in ("keep", "win_back", "grow"):
        assert members(scored, name).isin(members(model, name)).mean() > 0.95
    page = scored.report(tmp_path / "page.html").read_text()
    for reason in scored.lists.groupby("list")["reason"].first():
        assert reason in page
    assert "Try an offer on the keep list, of 50 users" in page and "1 earlier date," in page


def test_with_no_forecast_there_is_nobody_to_keep(log):
    model = pse_torch.estimate_shares(log)
    assert members(model, "keep").empty and members(model, "win_back").isin(GONE).sum() > 45


@pytest.mark.parametrize(
    ("visits_year", "visits_lately", "visits", "expected", "at_risk"),
    [
        (48, 9, 96, 9, 0),  # a lull that chance explains
        (48, 1, 96, 3, 9),  # a clear slowing
        (48, 3, 60, 7.5, 0),  # a busy spell ended, and the user is back at their lifelong pace
    ],
)
def test_only_a_clear_fall_below_the_usual_pace_is_at_risk(
    visits_year, visits_lately, visits, expected, at_risk
):
    row = {"visits_year": visits_year, "visits_lately": visits_lately, "days_known": 728}
    row |= {"brought_year": visits_year, "brought": visits, "days_silent": 3}
    habits = Habits(pd.DataFrame([row]), "visits", year=364, lately=91)
    user = Candidates(habits, np.ones(1), np.array([expected]), 91, np.ones(1))
    assert user.at_risk == pytest.approx([at_risk])
    assert len(user.lists()["keep"]) == (at_risk > 0) != len(user.lists()["grow"])
