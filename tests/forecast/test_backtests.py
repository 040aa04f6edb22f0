"""The forecast's check of itself: what it may learn from, what it says, and what it mends."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.errors import InputError

QUICK = {"name": "laplace", "quadrature": "small"}
DATES = pd.date_range("2022-01-03", periods=546)
HORIZON = 56
PAST = DATES[:-HORIZON]


def shop(pace=1.0, joining=1.0, users=500, seed=0):
    """Half the users are there from the start. The others join, by the weights in ``joining``."""
    random, day = np.random.default_rng(seed), np.arange(len(DATES))
    weights = np.ones(len(day)) * joining
    first = random.choice(day, (users, 1), p=weights / weights.sum())
    first[: users // 2] = -1
    comes = random.random((users, len(day))) < random.gamma(3, 0.015, (users, 1)) * pace
    user, day = np.nonzero(comes & (day > first) | (day == first))
    amount = random.lognormal(3, 0.4, len(user)).round(2)
    return pd.DataFrame({"user_id": user.astype(str), "date": DATES[day], "amount": amount})


def fitted(log, **options):
    return pse_torch.fit(log, **{"sampler": QUICK, "horizon": HORIZON, **options})


def codes(results):
    return [notice.code for notice in results.notices]


@pytest.fixture(scope="module")
def log():
    return shop()


@pytest.fixture(scope="module")
def model(log):
    return fitted(log)


def test_the_record_has_what_happened(log, model):
    assert model.backtest["cut"].nunique() == 3
    for row in model.backtest.itertuples():
        later = log[(log["date"] - row.cut).dt.days.between(1, row.days)]
        is_known = later["user_id"].isin(log.loc[log["date"] <= row.cut, "user_id"])
        happened = {
            "visits": is_known.sum(),
            "spend": later.loc[is_known, "amount"].sum(),
            "new_users": later.loc[~is_known, "user_id"].nunique(),
            "new_spend": later.loc[~is_known, "amount"].sum(),
        }
        assert row.actual == pytest.approx(happened[row.figure])
    assert "forecast_missed" not in codes(model)


def test_a_closed_cohorts_record_takes_no_credit_for_having_no_new_users(log, model):
    first = log.groupby("user_id")["date"].transform("min")
    closed = fitted(log[first < DATES[30]])
    assert (closed.backtest.query("figure == 'new_users'")["actual"] == 0).all()
    assert (closed.metrics["backtest"]["totals"], model.metrics["backtest"]["totals"]) == (6, 12)


def test_nothing_after_a_cut_reaches_its_forecast_and_a_failure_is_said(log, model):
    cut = model.backtest["cut"].max()
    is_later = log["date"] > cut
    changed = log.assign(amount=log["amount"].mask(is_later, 3 * log["amount"]))
    changed = changed[~is_later | (log.index % 2 == 0)]
    again = fitted(changed, end=str(DATES[-1].date()))
    before, after = (x.backtest.drop(columns="actual") for x in (model, again))
    pd.testing.assert_frame_equal(before, after, check_exact=True)

    assert "forecast_missed" in codes(again)
    worst = again.metrics["backtest"]["misses"][0]
    assert worst["cut"] == str(cut.date())
    assert f"came to {worst['actual']:,.0f}" in again.summary()


def test_a_holdout_is_one_more_cut_that_nothing_learns_from(log):
    held, blind = fitted(log, holdout=HORIZON), fitted(log, end=str(PAST[-1].date()))
    pd.testing.assert_frame_equal(held.forecast, blind.forecast)
    last = held.backtest[held.backtest["cut"] == PAST[-1]].set_index("figure")
    assert last.loc["spend", "forecast"] == pytest.approx(blind.metrics["everyone"]["spend_next"])
    revenue = log.loc[log["date"] > PAST[-1], "amount"].sum()
    assert last.loc[["spend", "new_spend"], "actual"].sum() == pytest.approx(revenue)
    assert f"{revenue:,.0f} spent in all" in held.summary()


def test_a_saved_model_checks_itself_on_the_log_that_it_scores(log, model, tmp_path):
    model.save(tmp_path / "model.pt")
    scored = pse_torch.load(tmp_path / "model.pt").score_with_metrics(log)
    pd.testing.assert_frame_equal(scored.backtest, model.backtest, rtol=1e-3)
    pd.testing.assert_frame_equal(scored.forecast, model.forecast, rtol=1e-3)


def test_no_bound_falls_as_the_horizon_grows(log, model):
    totals = pd.DataFrame(
        model.score_with_metrics(log, horizon=days).metrics["everyone"] for days in (7, 400, 3650)
    )
    ahead = totals.filter(regex="^(visits_next|spend_next|value|new_|total_)")
    assert (ahead.diff()[1:] >= 0).all(axis=None)


@pytest.mark.parametrize(
    "business",
    [
        {"pace": 0.4 ** (np.arange(len(DATES)) / 365)},
        {"pace": 0.4 * 2 ** (np.arange(len(DATES)) / 365)},
        {"pace": np.where(np.arange(len(DATES)) > 400, 0.55, 1)},
        {"joining": np.where(np.arange(len(DATES)) == 470, 300, 1), "users": 1200},
    ],
    ids=["shrinking", "growing", "a lasting fall", "a rush of new users"],
)
def test_a_changing_business_is_forecast_within_a_narrow_range(business):
    rows = fitted(shop(**business), holdout=HORIZON).backtest
    last = rows[rows["cut"] == PAST[-1]].set_index("figure")
    assert last["actual"].between(last["low"], last["high"]).all()
    visits, new_users = last.loc["visits"], last.loc["new_users"]
    assert visits["forecast"] == pytest.approx(visits["actual"], rel=0.15)
    assert visits["high"] < 2.5 * visits["low"]
    assert 0.5 < new_users["forecast"] / new_users["actual"] < 2  # the rush as a rate gives 5


@pytest.mark.parametrize("days", [21, 28, 42])
def test_a_short_log_does_not_take_its_old_customers_for_a_stream_of_new_ones(days):
    log = shop(users=6000)
    first_visits = log.groupby("user_id")["date"].min()
    came = first_visits.between(DATES[days], DATES[days + HORIZON - 1]).sum()
    everyone = fitted(log, end=str(DATES[days - 1].date()), backtests=0).metrics["everyone"]
    assert everyone["new_users"] == pytest.approx(came, rel=0.35)
    assert everyone["new_users_low"] < came < everyone["new_users_high"]
    assert everyone["new_users_high"] < 4 * everyone["new_users_low"]


def test_a_short_log_of_a_new_business_keeps_its_steady_arrivals():
    log = shop(users=12000)
    joined = log[log["user_id"].astype(int) >= 6000]
    model = fitted(joined, end=str(DATES[41].date()), backtests=0)
    expected = 6000 * HORIZON / len(DATES)
    assert model.metrics["everyone"]["new_users"] == pytest.approx(expected, rel=0.25)


def test_a_short_log_says_that_it_could_not_be_checked(log):
    model = fitted(log, end="2022-02-01", horizon=14)
    assert model.backtest is None and "forecast_unchecked" in codes(model)


@pytest.mark.parametrize("options", [{"backtests": 0}, {"suppression": 0.3}])
def test_without_back_tests_the_forecast_is_the_timing_models(log, options):
    model = fitted(log, **options)
    assert model.backtest is None and "forecast_unchecked" not in codes(model)
    assert model.metrics["backtest"]["weights"]["visits"] == {"timing_model": 1}


def test_a_horizon_is_rounded_to_whole_months_and_says_so(log):
    model = fitted(log, visit="month", end="2023-05-31", horizon=50)
    assert model.metrics["horizon"] == model.forecast["days"].sum() == 61
    assert "rounded_horizon" in codes(model)
    assert model.metrics["everyone"]["new_users"] == pytest.approx(250 * 61 / 546, rel=0.4)


@pytest.mark.parametrize("value", [-1, 1.5, True, "many", 1000])
def test_a_wrong_number_of_back_tests_is_refused(log, value):
    with pytest.raises(InputError, match="backtests="):
        fitted(log, backtests=value)
