"""Ordinary uses that could give a wrong figure or bad advice with no sign of it."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

import pse_torch
from pse_torch.forecast.waits import real_days
from pse_torch.timing.calendar import Calendar


def shop(days, users=400, rate=20, start="2021-02-01", life=np.inf):
    rng = np.random.default_rng(0)
    comes = rng.random((users, days)) < rng.gamma(2, rate / 2 / 365, (users, 1))
    user, day = np.nonzero(comes & (np.arange(days) < life * rng.exponential(size=(users, 1))))
    dates = pd.date_range(start, periods=days)[day]
    return pd.DataFrame({"user_id": user.astype(str), "timestamp": dates, "amount": 10.0 + day % 7})


def with_late_row(log, days):
    return pd.concat(
        [log, log[:1].assign(timestamp=log["timestamp"].max() + pd.Timedelta(days, "D"))]
    )


def said(log, **options):
    model = pse_torch.estimate_shares(log, **{"pse_agg": 0.4, **options})
    return {notice.code: notice for notice in model.notices}


def pasted(text):
    """The reading options that a message offers, as a shell and Hydra would take them."""
    found = re.findall(r"set ('data\..*?'|data\.\w+=[\d-]+|data\.visit=\w+)", text)
    overrides = OverridesParser.create().parse_overrides([shlex.split(x)[0] for x in found])
    return {x.key_or_group.removeprefix("data."): x.value() for x in overrides}


def own_word_for_a_sale():
    log = shop(200).assign(kind="CONTRIBUTION")
    log.loc[:1, "kind"], log.loc[2:3, "kind"] = "HOST_FEE", "PAYMENT_PROCESSOR_COVER"
    return log


def recent_buyers():
    log = shop(700, users=1500, life=500)
    return log[log["user_id"].isin(log["user_id"][log["timestamp"] >= "2022-03-01"])]


def lost_month():
    return shop(365).query("timestamp.dt.month != 11")


TROUBLES = [
    ("doubtful_sales", own_word_for_a_sale, {}, 0.99),
    ("only_recent_users", recent_buyers, {}, 0.3),
    ("quiet_end", lambda: with_late_row(shop(20), 30), {"end": "2021-04-30"}, 0.99),
    ("quiet_end", lambda: with_late_row(shop(21), 100), {"visit": "week"}, 0.99),
    ("quiet_end", lambda: with_late_row(shop(120), 100), {"visit": "month"}, 0.99),
    ("quiet_stretch", lost_month, {"visit": "month"}, 0.7),
    ("quiet_before_end", lambda: shop(90), {"end": "2021-08-01"}, 0.99),
    ("part_period_at_end", lambda: shop(155), {"visit": "month"}, 1),
    ("part_period_at_start", lambda: shop(52, start="2021-02-05"), {"visit": "week"}, 1),
]


@pytest.mark.parametrize(("code", "make", "options", "kept"), TROUBLES)
def test_a_pasted_remedy_settles_its_warning_and_no_other_opposes_it(code, make, options, kept):
    log = make()
    notices = said(log, **options)
    (option,) = remedy = (
        {"end": None} if "unset data.end" in notices[code] else pasted(notices[code])
    )
    assert not any(f"data.{option}" in text for other, text in notices.items() if other != code)
    assert not said(log, **options | remedy)
    rows = pse_torch.read_log(log, **options | remedy).attrs["pse_torch"]["counts"]
    assert rows["visits"] + rows["rows_merged"] >= kept * len(log)


@pytest.mark.parametrize("options", [{}, {"end": "2021-07-05"}])
def test_a_part_month_is_counted_and_left_out(options):
    log = shop(155)
    part = pse_torch.estimate_shares(log, visit="month", period="month", pse_agg=0.4, **options)
    whole = pse_torch.estimate_shares(
        log, visit="month", period="month", pse_agg=0.4, end="2021-06-30"
    )
    pd.testing.assert_frame_equal(part.periods, whole.periods)
    in_july = log["timestamp"] >= "2021-07-01"
    assert part.metrics["data"]["counts"]["rows_of_part_periods"] == in_july.sum()
    assert part.metrics["data"]["money"]["rows_of_part_periods"] == log["amount"][in_july].sum()


@pytest.mark.parametrize(
    ("log", "visit"),
    [
        (shop(730, start="2021-01-01"), "month"),
        (shop(365).assign(timestamp=lambda x: x["timestamp"] + pd.offsets.MonthEnd(0)), "month"),
        (shop(393).query("timestamp.dt.day <= 10"), "month"),
        (shop(140).query("timestamp.dt.day_of_week < 5"), "week"),
        (shop(700, users=3000, life=300).query("timestamp < '2023-01-01'"), "month"),
        (shop(730, users=5000), "day"),
    ],
    ids=["whole", "month ends", "early each month", "weekdays", "users leave", "nobody leaves"],
)
def test_an_ordinary_log_gets_no_warning(log, visit):
    assert not said(log, visit=visit).keys() - {"unlike_known_markets"}


def test_evidence_is_set_against_the_whole_log_under_holdout():
    log = shop(200, users=150, rate=8)
    here = log["user_id"].value_counts()
    panel = pd.DataFrame({"user_id": here.index, "here": here, "of": 3 * here})
    # More buyers than the market would have had visits before the cut.
    market = {"pse_agg": 0.3, "pse_agg_kind": "market", "market_buyers": int(len(log) / 0.35)}
    model = pse_torch.fit(log, sampler="laplace", backtests=0, holdout=100, panel=panel, **market)
    assert model.metrics["calibration"]["panel"]["overstatement"] == pytest.approx(1)
    codes = {notice.code for notice in model.notices}
    assert "panel_users_held_out" in codes and "panel_rows_left_out" not in codes


def test_amounts_of_0_under_holdout_give_a_forecast_of_visits():
    log = shop(100, users=60).assign(amount=0.0)
    scores = pse_torch.fit(log, sampler="laplace", backtests=0, holdout=30).metrics["scores"]
    assert "visits_next" in scores and "new_spend" not in scores


@pytest.mark.parametrize("option", ["horizon", "holdout"])
def test_more_than_ten_years_ahead_is_refused_before_the_log_is_read(option):
    with pytest.raises(pse_torch.InputError, match=f"{option}=100000 .* at most 3660"):
        pse_torch.fit("no such file.csv", **{option: 100_000})


@pytest.mark.parametrize(
    "option", [{"panel_scale": 10}, {"category_rate_days": 30}, {"horizon": 30}, {"season": True}]
)
def test_an_option_with_no_effect_is_named(option):
    assert said(shop(60), **option)["option_unused"].startswith(*option)


def test_choice_codes_are_told_from_answers():
    log = shop(100)
    users = log["user_id"].unique()[:150]
    answers = np.random.default_rng(0).binomial(10, 0.2, len(users))

    def notices(values):
        return said(log, panel=pd.DataFrame({"user_id": users, "share": values}), panel_scale=10)

    assert "panel_choice_codes" not in notices(answers)
    assert "panel_choice_codes" in notices(answers + 1)
    with pytest.raises(pse_torch.InputError, match="codes start at 1"):
        notices(np.append(answers[1:], 10) + 1)


def test_the_likeliest_column_of_money_is_named_first():
    log = shop(100).drop(columns="amount").assign(bonus_spent=3, sum="12.50")
    assert "If 'sum', 'bonus_spent' or another" in said(log)["no_amount_column"]


def test_a_wait_stops_while_the_firm_is_closed():
    first, ids = pd.Timestamp("2024-01-01"), pd.Index([*"abcd"])
    closed = pd.date_range("2024-01-11", periods=30).strftime("%Y-%m-%d")
    calendar, waits = Calendar(closed=list(closed)), np.array([1.0, 10, 11, 5000])
    assert real_days(waits, ids, calendar, first, 1).tolist() == [1, 10, 41, 5030]
    assert real_days(waits + 0.25, ids, calendar, first, 0).tolist() == [
        1.25,
        40.25,
        41.25,
        5030.25,
    ]
    twice_as_busy = Calendar(offset=np.log(2))
    assert real_days(waits[:3], ids[:3], twice_as_busy, first, 0) == pytest.approx(waits[:3] / 2)
