"""Months, cohorts, and a saved forecast against a later log."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pse_torch

DATES = pd.date_range("2022-01-03", "2023-08-10")
CUT, HORIZON = "2023-05-10", 120


@pytest.fixture(scope="module")
def log():
    random, day = np.random.default_rng(0), np.arange(len(DATES))
    first = random.integers(-len(day), len(day), (700, 1))
    comes = random.random((700, len(day))) < random.gamma(3, 0.015, (700, 1))
    user, day = np.nonzero(comes & (day > first) | (day == first))
    amount = random.lognormal(3, 0.4, len(user)).round(2)
    return pd.DataFrame({"user_id": user.astype(str), "date": DATES[day], "amount": amount})


@pytest.fixture(scope="module")
def model(log):
    sampler = {"name": "laplace", "quadrature": "small"}
    return pse_torch.fit(log, end=CUT, horizon=HORIZON, sampler=sampler)


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    model.save(path := tmp_path_factory.mktemp("review") / "model.pt")
    return pse_torch.load(path)


def codes(results):
    return [notice.code for notice in results.notices]


def test_weeks_months_cohorts_and_users_add_up(model):
    budget, everyone = model.budget, model.metrics["everyone"]
    assert budget["days"].tolist() == [21, 30, 31, 31, 7]
    ahead = model.cohorts[model.cohorts["is_forecast"]]
    for name in ("visits", "spend"):
        total = model.users[f"{name}_next"].sum()
        assert model.forecast[name].sum() == pytest.approx(total)
        assert budget[name].sum() == pytest.approx(total)
        assert ahead.groupby("month")[name].sum().to_numpy() == pytest.approx(budget[name])
        all_users = budget[f"total_{name}"]
        assert all_users.to_numpy() == pytest.approx(budget[name] + budget[f"new_{name}"])
        assert all_users.sum() == pytest.approx(everyone[f"total_{name}"])
    assert "All revenue should be" in model.summary()


def test_a_month_stands_beside_the_same_days_a_year_before(log, model):
    spend = log.groupby("date")["amount"].sum()
    expected = [spend["2022-05-11":"2022-05-31"].sum(), spend["2022-06"].sum()]
    assert model.budget["spend_year_before"][:2].tolist() == pytest.approx(expected)
    late = model.score_with_metrics(log, start="2022-06-05", end=CUT, backtests=0)
    assert late.budget["spend_year_before"].isna().tolist() == [True, True, False, False, False]


def test_cohorts_are_the_logs_own_and_then_what_is_to_come(log, model):
    month = log["date"].dt.to_period("M").dt.start_time
    log = log.assign(month=month, cohort=month.groupby(log["user_id"]).transform("min"))
    sums = {"users": ("user_id", "nunique"), "visits": ("date", "size"), "spend": ("amount", "sum")}
    expected = log[log["date"] <= CUT].groupby(["cohort", "month"]).agg(**sums)
    past = model.cohorts[~model.cohorts["is_forecast"]]
    assert past[list(sums)].to_numpy() == pytest.approx(expected.to_numpy())
    assert set(past.loc[past["has_older_customers"], "cohort"]) == {pd.Timestamp("2022-01-01")}
    is_known = log["user_id"].isin(model.users["user_id"])
    came = log.loc[is_known & (log["month"] == "2023-06-01"), "user_id"].nunique()
    june = model.cohorts[model.cohorts["month"] == "2023-06-01"]
    assert june["users"].sum() == pytest.approx(came, rel=0.12)


def test_a_review_has_the_budget_that_was_made_and_what_happened(log, model, saved):
    scored = saved.score_with_metrics(log, backtests=0)
    revenue = scored.review[scored.review["figure"] == "total_spend"].set_index("period")
    assert revenue["days"].to_dict() == {
        **{"so far": 92, "2023-05": 21, "2023-06": 30, "2023-07": 31, "2023-08": 10}
    }
    june = model.budget.filter(like="total_spend").iloc[1]
    assert revenue.loc["2023-06", ["forecast", "low", "high"]].tolist() == pytest.approx(june)
    assert revenue.loc["so far", "actual"] == pytest.approx(log["amount"][log["date"] > CUT].sum())
    assert "The saved forecast held" in scored.summary() and "review_missed" not in codes(scored)
    assert saved.score_with_metrics(log, end=CUT, backtests=0).review is None


def test_a_miss_leads_with_its_cause_and_the_new_forecast_follows(log, saved, tmp_path):
    halved = log[(log["date"] <= CUT) | (log.index % 2 == 0)]
    scored = saved.score_with_metrics(halved, horizon=92)
    assert codes(scored)[0] == "review_missed"
    causes = scored.metrics["review"]["causes"]
    revenue = scored.metrics["review"]["figures"]["total_spend"]
    assert min(causes, key=causes.get) == "visits"
    assert sum(causes.values()) == pytest.approx(revenue["actual"] - revenue["forecast"])
    assert scored.metrics["everyone"]["total_spend"] == pytest.approx(revenue["actual"], rel=0.25)
    page = scored.report(tmp_path / "report.html").read_text()
    assert page.index("The saved forecast missed") < page.index("average user")


def test_a_rise_in_prices_is_put_down_to_amounts(log, saved):
    dearer = log.assign(amount=log["amount"].mask(log["date"] > CUT, 1.8 * log["amount"]))
    causes = saved.score_with_metrics(dearer, backtests=0).metrics["review"]["causes"]
    assert causes["amounts"] > 3 * max(abs(causes["visits"]), abs(causes["new_users"]))


def test_a_log_that_starts_late_gives_whole_months_and_totals_alone(log, saved):
    review = saved.score_with_metrics(log, start="2023-05-20", backtests=0).review
    assert review["period"].unique().tolist() == ["2023-06", "2023-07", "2023-08"]
    assert set(review["figure"]) == {"total_spend", "total_visits"}


def test_other_users_and_an_older_model_are_not_reviewed_and_say_so(log, saved):
    some = log[log["user_id"].astype(int) < 300]
    for model, scored_log in ((saved, some), (replace(saved, kept_forecast=None), log)):
        scored = model.score_with_metrics(scored_log, backtests=0)
        assert scored.review is None and "not_reviewed" in codes(scored)
