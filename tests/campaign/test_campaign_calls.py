"""Drawing and measuring, from logs and files."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch import InputError, draw_campaign, measure_campaign

DAYS, START, USERS = pd.date_range("2023-01-01", periods=360), 300, 1500
IDS = np.array(["=1+1", "007", *(f"u{number}" for number in range(USERS - 2))])
PACE = np.random.default_rng(0).gamma(1, 0.04, (USERS, 1))
DATE = DAYS[START]


def world(lifts=0.0, seed=0):
    random = np.random.default_rng(seed)
    chance = PACE * (1 + np.reshape(lifts, (-1, 1)) * (DAYS >= DATE))
    chance[:, 0] = 1
    user, day = np.nonzero(random.random(chance.shape) < chance)
    amount = random.gamma(4, 5, len(user)).round(2)
    return pd.DataFrame({"user_id": IDS[user], "date": DAYS[day], "amount": amount})


LOG = world()
PAST = LOG[LOG["date"] < DATE]
ARMS = pd.DataFrame({"user_id": IDS, "arm": ["control", "treated"] * (USERS // 2)})


def codes(notices):
    return {notice.code for notice in notices}


def test_a_draw_keeps_columns_splits_each_list_and_ignores_the_file_s_order():
    lists = pd.DataFrame({"user_id": IDS, "list": ["keep", "win back", "grow"] * 500, "why": "x"})
    drawn = draw_campaign(PAST, lists, control=0.2)
    assert list(drawn) == ["user_id", "arm", "list", "why"] and (drawn["user_id"] == IDS).all()
    assert (pd.crosstab(drawn["list"], drawn["arm"])["control"] == 100).all()
    again = draw_campaign(PAST, lists[::-1], control=0.2)
    assert again["arm"].tolist() == drawn["arm"].tolist()[::-1]
    assert (draw_campaign(PAST, lists, 0.2, seed=1)["arm"] != drawn["arm"]).mean() > 0.25
    whole, part = drawn.attrs["smallest_lift"], drawn.attrs["smallest_lift_by_list"]["keep"]
    assert part["visits"] / whole["visits"] == pytest.approx(3**0.5, rel=0.2)
    by_list = measure_campaign(LOG, drawn, DATE).lift_by_list
    alone = measure_campaign(LOG, drawn[drawn["list"] == "grow"], DATE).lift
    assert by_list[by_list["list"] == "grow"]["lift"].tolist() == alone["lift"].tolist()


def test_the_promise_is_near_that_of_poisson_visits_and_a_small_test_is_warned_of():
    drawn = draw_campaign(PAST, IDS, days=60)
    # With every user's pace known, only Poisson noise would be left.
    least = (1.645 + 0.842) * 2 / np.sqrt(60 * PACE.sum())
    assert least < drawn.attrs["smallest_lift"]["visits"] < 1.45 * least
    assert not drawn.attrs["warnings"]
    with pytest.warns(UserWarning, match="too small to show a likely lift"):
        draw_campaign(PAST, IDS[:60], days=60)


@pytest.mark.parametrize("days", [1, 2, 10])
def test_a_log_too_short_to_fit_is_drawn_from_and_measured(days):
    drawn = draw_campaign(LOG[LOG["date"] < DAYS[days]], IDS[:8])
    assert {"short_log_for_campaign", "campaign_too_small"} <= codes(drawn.attrs["warnings"])
    result = measure_campaign(LOG[LOG["date"] < DAYS[days + 3]], drawn, DAYS[days])
    assert {"campaign_unfinished", "few_returned"} <= codes(result.warnings)
    assert "a clear" not in result.summary() and result.plot().axes


def test_several_arms_of_another_tool_are_measured_and_shown(tmp_path):
    names, lifts = np.array(["Holdout", "<b>mail", "=call"]), np.array([0, 0, 0.5])
    which = np.arange(USERS) % 3
    log = world(lifts[which])
    result = measure_campaign(log, pd.DataFrame({"Customer": IDS, "Variant": names[which]}), DATE)
    rows = result.lift.set_index(["figure", "arm"])
    for figure in ("visits", "spend"):
        assert rows.loc[figure]["lift"].to_numpy() == pytest.approx([0, 0.5], abs=0.16)
        assert (rows.loc[figure].eval("lift_high - lift_low") < 0.25).all()
    extra = 0.5 * 60 * PACE[which == 2].sum()
    assert rows.loc[("visits", "=call"), "extra"] == pytest.approx(extra, abs=3 * 55)
    assert result.arms["users"].tolist() == [500] * 3 and not result.warnings
    assert result.arms["visits"].sum() == (log["date"] >= DATE).sum()
    page = result.report(tmp_path / "page.html").read_text()
    assert "&lt;b&gt;mail" in page and "A clear rise" in page and "data:image/png" in page


def test_with_no_past_it_is_a_plain_difference_in_which_absent_users_count():
    later = LOG[LOG["date"] >= DATE]
    result = measure_campaign(later, ARMS, DATE, days=30)
    visits = later[later["date"] < DAYS[START + 30]].merge(ARMS)["arm"].value_counts()
    assert result.lift["extra"][0] == pytest.approx(visits["treated"] - visits["control"])
    assert result.lift["lift"][0] == pytest.approx(visits["treated"] / visits["control"] - 1)
    assert codes(result.warnings) == {"nothing_before_campaign", "campaign_users_unknown"}


@pytest.mark.parametrize("since", [0, START])
def test_one_huge_customer_does_not_decide_it(since):
    huge = pd.DataFrame({"user_id": "007", "date": DAYS[since::9], "amount": 1e6})
    plain, moved = (measure_campaign(x, ARMS, DATE) for x in (LOG, pd.concat([LOG, huge])))
    before, after = plain.lift.iloc[1], moved.lift.iloc[1]
    assert abs(after["lift"] - before["lift"]) < 0.04  # a standard error; uncapped, it is 200
    assert after["lift_high"] - after["lift_low"] < 0.2 and "1 user counted" in moved.summary()


def test_it_warns_of_arms_that_differed_and_of_a_log_that_ends_too_soon():
    chosen = ARMS.assign(arm=np.where(PACE[:, 0] > 0.03, "treated", "control"))
    assert codes(measure_campaign(LOG, chosen, DATE).warnings) == {"arms_differed"}
    result = measure_campaign(LOG, ARMS, DATE, days=90)
    assert codes(result.warnings) == {"campaign_unfinished"} and result.days == 60


def test_a_month_in_which_the_campaign_began_is_not_taken_for_the_past():
    result = measure_campaign(LOG.drop(columns="amount"), ARMS, "2023-10-15", 30, visit="month")
    assert (result.start, result.days) == (pd.Timestamp("2023-10-01"), 61)
    assert result.lift["figure"].tolist() == ["visits", "returned"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start": "01/02/2023"}, "written as 2024-01-31"),
        ({"start": "2024-06-01"}, "Export a later log"),
        ({"start": "2020-01-01", "days": 30}, "after the campaign"),
        ({"days": 0}, "days=0"),
        ({"min_visits": 2}, "must count"),
        ({"arms": ARMS[["user_id"]]}, "no column arm"),
        ({"arms": ARMS.assign(arm="treated")}, "has 1 arm"),
        ({"arms": ARMS.replace({"control": "A", "treated": "B"})}, "control_arm=NAME"),
        ({"arms": pd.concat([ARMS, ARMS[:1].assign(arm="treated")])}, "in two arms"),
        ({"arms": ARMS.assign(user_id="x" + ARMS["user_id"])}, "No user"),
    ],
)
def test_what_cannot_be_measured_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        pse_torch.measure_campaign(LOG, **{"arms": ARMS, "start": DATE, **changes})


@pytest.mark.parametrize(
    ("users", "control", "cause"),
    [(ARMS, 0.5, "arm already"), (IDS[:3], 0.5, "two users"), (IDS, 50, "control=50")],
)
def test_what_cannot_be_drawn_is_refused(users, control, cause):
    with pytest.raises(InputError, match=cause):
        draw_campaign(PAST, users, control)
