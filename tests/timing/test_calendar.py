"""The calendar, on logs with a planted season, campaign or closure, and with none."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.data.sources import load_log
from pse_torch.options import FitOptions
from pse_torch.reading.calendar_file import read_calendar
from pse_torch.timing.calendar import Calendar, Column
from pse_torch.timing.calendar_fit import fit_calendar

USERS, DAYS = 400, pd.date_range("2022-01-01", "2024-02-29")
QUICK = {"sampler": {"name": "laplace", "quadrature": "small"}}
DECEMBER = np.where(DAYS.month == 12, 2.0, 1.0)


def world(index=1.0, seed=0, arrive=False):
    """Users come at random, at their own rate times ``index``, and leave at a steady rate."""
    random, day = np.random.default_rng(seed), np.arange(len(DAYS))
    first = random.integers(len(DAYS), size=(USERS, 1)) * arrive
    is_here = (day >= first) & (day < first + random.exponential(1500, (USERS, 1)))
    chance = random.gamma(3, 0.015, (USERS, 1)) * index * is_here
    user, day = np.nonzero((random.random(chance.shape) < chance) | (arrive & (day == first)))
    return pd.DataFrame({"user_id": user.astype(str), "date": DAYS[day], "amount": 10.0})


def effects(log, reading=None, **options):
    fit = fit_calendar(load_log(log, reading or {}), FitOptions(**options))
    return {row["name"]: row for row in fit.effects}, fit.calendar


def assert_near(row, truth):
    assert abs(row["effect"] - truth) < row["high"] - row["low"] < 0.35


def test_a_planted_season_and_weekday_are_found_and_forecast():
    log = world(DECEMBER * np.where(DAYS.day_of_week == 6, 0.3, 1))
    found, _ = effects(log)
    assert_near(found["Sunday"], 0.3 / 0.9 - 1)
    assert (1 + found["December"]["effect"]) / (1 + found["June"]["effect"]) == pytest.approx(
        2, rel=0.15
    )
    errors = [
        pse_torch.fit(log, holdout=120, season=season, **QUICK).metrics["scores"]["visits_next"]
        for season in ("auto", False)
    ]
    assert errors[0]["weekly_error"] < 0.5 * errors[1]["weekly_error"]


@pytest.mark.parametrize("seed", range(4))
def test_no_season_campaign_or_closure_is_found_where_there_is_none(seed):
    sent = pd.DataFrame({"date": DAYS[100:114], "promotion": 1})
    found, calendar = effects(world(seed=seed, arrive=seed % 2), calendar=sent)
    assert not calendar.season and not calendar.closed
    assert (
        abs(found["promotion"]["effect"]) < found["promotion"]["high"] - found["promotion"]["low"]
    )


def campaign(days):
    rows = pd.MultiIndex.from_product([np.arange(0, USERS, 2), days], names=["user_id", "date"])
    return rows.to_frame(index=False).assign(mail=1)


@pytest.mark.parametrize("visit", ["day", "week"])
def test_a_price_is_recovered_and_a_mail_to_chosen_users_is_no_effect(visit):
    price = pd.Series(
        np.random.default_rng(1).normal(10, 1, len(DAYS) // 7 + 1), DAYS[::7], name="price"
    )
    index = np.exp(-0.2 * (price.to_numpy().repeat(7)[: len(DAYS)] - 10)) * np.ones((USERS, 1))
    index[::2, 200:290] *= 1.6
    table = pd.concat(
        [campaign(DAYS[200:290]).astype({"user_id": str}), price.rename_axis("date").reset_index()]
    )
    found, _ = effects(world(index), {"visit": visit}, calendar=table)
    assert "mail" not in found
    if visit == "week":  # one visit a week at most, and the price's weeks start on Saturdays
        assert found["price"]["high"] < -0.08
        return
    assert_near(found["price"], np.expm1(-0.2 * found["price"]["step"]))


def test_a_mail_to_chosen_users_changes_no_forecast_and_no_id_is_saved(tmp_path):
    index = np.ones((USERS, len(DAYS)))
    index[::2, 200:290] = 2
    log, options = world(index), {"horizon": 28, "backtests": 0, **QUICK}
    plan = pd.concat([campaign(DAYS[200:290]), campaign(pd.date_range("2024-03-01", periods=28))])
    model, plain = pse_torch.fit(log, calendar=plan, **options), pse_torch.fit(log, **options)
    pd.testing.assert_frame_equal(model.users, plain.users)
    assert model.metrics["calendar"]["effects"] == plain.metrics["calendar"]["effects"]
    new = {x["code"]: x for x in model.metrics["notices"] if x not in plain.metrics["notices"]}
    added = new.pop("calendar_for_chosen_users")
    assert "measure_campaign" in added["text"] and set(new) == {"unknown_calendar_users"}
    model.save(tmp_path / "model.pt")
    saved = pse_torch.load(tmp_path / "model.pt")
    assert saved.timing.calendar.own is None
    scored = saved.score_with_metrics(log, calendar=plan)
    pd.testing.assert_frame_equal(scored.users, model.users)
    assert added in scored.metrics["notices"]


def test_lost_tracking_does_not_count():
    log = world()
    lost = log[~log["date"].between("2023-12-20", "2024-02-20")]
    whole, skipped, counted = (
        pse_torch.fit(rows, season=season, **QUICK)
        for rows, season in ((log, "auto"), (lost, "auto"), (lost, False))
    )
    assert len(skipped.metrics["calendar"]["closed"]) == 63
    errors = [
        abs(x.users["visits_next"].sum() / whole.users["visits_next"].sum() - 1)
        for x in (skipped, counted)
    ]
    assert errors[0] < 0.05 and errors[1] > 0.1


def test_the_clock_by_hand():
    dates = ["2024-01-01", "2024-01-05", "2024-01-09", "2024-01-02", "2024-01-11"]
    timeline = load_log(pd.DataFrame({"user_id": list("aaabb"), "date": dates}), {}).timeline
    table = pd.DataFrame(
        {"user_id": ["b", None, None], "date": ["2024-01-07", "2024-01-03", "2024-01-04"]}
    )
    table = table.assign(mail=[1, None, None], closed=[None, 1, 1])
    calendar = Calendar(columns={"mail": Column(0, np.log(4))}).with_table(
        read_calendar(table, "user_id")
    )
    clocked = calendar.clock(timeline, 1.0)
    assert clocked.gaps()[1].tolist() == [2, 4, 10]
    assert (clocked.end - clocked.last).tolist() == [2, 0]


def test_new_users_are_forecast_and_an_unseen_season_is_named():
    log = world(arrive=True)
    scores = pse_torch.fit(log, holdout=180, **QUICK).metrics["scores"]
    for name in ("new_users", "new_visits", "new_spend"):
        assert scores[name]["total"] == pytest.approx(scores[name]["actual_total"], rel=0.3)
    with pytest.warns(UserWarning, match="From 2022-07-01, the forecast reaches a time of year"):
        pse_torch.fit(world(), end="2022-06-30", **QUICK)
    assert pse_torch.fit(log, model="paper", **QUICK).metrics["calendar"] is None


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"date": DAYS[:3], "price": ["9", "8", "low"]}, "'low' is not a number"),
        ({"date": DAYS, "closed": 1}, "every day with a visit as closed"),
        ({"date": DAYS[:1], **{f"x{n}": 1 for n in range(101)}}, "limit is 100"),
        ({"date": ["2022-01-05"] * 2, "sale": [1, 0]}, "2022-01-05 twice"),
        ({"date": ["2022-01-05"]}, "no column of numbers"),
        ({"date": ["2022-01-05"], "user_id": ["nobody"], "mail": [1]}, "No user of the calendar"),
    ],
)
def test_a_bad_calendar_is_refused(table, cause):
    with pytest.raises(pse_torch.InputError, match=cause):
        effects(world(), calendar=pd.DataFrame(table))


def test_a_calendar_made_from_the_orders_is_refused():
    log = world()
    with pytest.raises(pse_torch.InputError, match="'coupon' only where its user came"):
        effects(log, calendar=log[["user_id", "date"]][::5].assign(coupon=1))


def calendar_of(**columns):
    return read_calendar(pd.DataFrame(columns), "user_id")


def test_new_plans_keep_the_past_and_a_level_keeps_its_last_value():
    first = calendar_of(date=DAYS[[0, 3, 9]], sale=1, price=[10, 12, 11])
    calendar = Calendar().with_table(first)
    calendar = calendar.with_table(calendar_of(date=DAYS[[7]], sale=1), today="2022-01-06")
    assert np.flatnonzero(calendar.values(DAYS, "sale") > 0).tolist() == [0, 3, 7]
    assert calendar.values(DAYS, "price")[[2, 3, 8, 9, -1]].tolist() == [10, 12, 12, 11, 11]


def test_closed_users_have_no_visits_and_the_report_says_what_was_read(tmp_path):
    shut = campaign(pd.date_range("2024-03-01", periods=28)).rename(columns={"mail": "closed"})
    sale = pd.DataFrame({"date": [*DAYS[100:107], pd.Timestamp("2024-03-05")], "sale": 1})
    table = pd.concat([shut.astype({"user_id": str}), sale])
    model = pse_torch.fit(world(), calendar=table, horizon=28, backtests=0, **QUICK)
    is_shut = model.users["user_id"].astype(int) % 2 == 0
    assert model.users["visits_next"][is_shut].max() < 1e-6
    assert np.isfinite(model.users.filter(like="spend")).all(axis=None)
    assert model.users["days_to_next"][is_shut].min() > 28
    assert model.users["visits_next"][~is_shut].mean() > 0.3
    model.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "sale: 2 events, 8 days, 1 of them ahead" in page and "Plans lie right" in page
