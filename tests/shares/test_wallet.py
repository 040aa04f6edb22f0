"""Share of wallet, and evidence in money."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
USERS = 400


@pytest.fixture(scope="module")
def market():
    """A log, and each user's true spend. A visit elsewhere is worth twice one here."""
    random = np.random.default_rng(0)
    visits, away = 1 + random.poisson(4, USERS), random.negative_binomial(3, 0.35, USERS)
    owner = np.repeat(np.arange(USERS), visits)
    days = np.concatenate([random.choice(360, n, replace=False) for n in visits])
    log = pd.DataFrame(
        {"user_id": [f"u{x}" for x in owner], "category": np.where(days % 2, "a", "b")}
    )
    log["timestamp"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    log["amount"] = random.gamma(8, 25, len(log)).round(2)
    truth = log.groupby("user_id", sort=False)["amount"].sum().rename("spend_here").reset_index()
    return log, truth.assign(spend_all=truth["spend_here"] + 400 * away)


def codes(model):
    return [notice.code for notice in model.notices]


def test_every_group_and_category_has_a_range_that_follows_its_spend_elsewhere(market, tmp_path):
    model = pse_torch.estimate_shares(market[0], category_rate=10, category_column="category")
    for table in (model.groups, model.categories):
        for end, other in (("low", "high"), ("high", "low")):
            whole = table["spend"] + table[f"spend_elsewhere_{other}"]
            np.testing.assert_allclose(table[f"spend_share_{end}"], table["spend"] / whole)
    assert "Your share of wallet" in model.summary()
    page = model.report(tmp_path / "report.html").read_text()
    assert "Your share of wallet" in page[: page.index("</dl>")]
    without = pse_torch.estimate_shares(market[0].drop(columns="amount"), category_rate=10)
    assert "wallet" not in without.summary()


def test_a_pooled_share_of_spend_is_exact_and_leaves_the_visits_in_doubt(market, tmp_path):
    log, given = market[0], {"pse_agg": 0.18, "pse_agg_kind": "pooled"}
    model = pse_torch.estimate_shares(log, share_of="spend", **given)
    everyone = model.groups.iloc[0]
    assert everyone.filter(like="spend_share").tolist() == pytest.approx([0.18] * 3)
    assert model.users["spend_elsewhere"].sum() == pytest.approx(log["amount"].sum() * 0.82 / 0.18)
    assert 2 < everyone["visits_elsewhere_high"] / everyone["visits_elsewhere_low"] < 4
    assert "is 18%." in model.summary() and "all your users' spend (18.0%)" in model.summary()

    model.save(tmp_path / "model.pt")
    saved = pse_torch.load(tmp_path / "model.pt")
    assert saved.score_with_metrics(log).groups["spend_share"][0] == pytest.approx(0.18)
    of_visits = pse_torch.estimate_shares(log, **given)
    pd.testing.assert_frame_equal(saved.score_with_metrics(log, **given).groups, of_visits.groups)
    again = of_visits.score_with_metrics(log, share_of="spend", **given)
    pd.testing.assert_frame_equal(again.groups, model.groups)


def test_a_mean_share_of_spend_is_matched_and_a_market_share_is_a_floor(market):
    mean = pse_torch.estimate_shares(market[0], pse_agg=0.3, share_of="spend")
    assert mean.users["spend_share"].mean() == pytest.approx(0.3, abs=1e-4)
    whole = pse_torch.estimate_shares(
        market[0], pse_agg=0.45, pse_agg_kind="market", share_of="spend"
    )
    assert whole.groups["spend_share_low"][0] >= 0.45 - 1e-9


def test_a_drawn_survey_in_money_gives_the_share_of_wallet(market, tmp_path):
    log, truth = market
    drawn = pse_torch.draw_survey(log, share_of="spend")
    assert "how much did you spend" in drawn.attrs["question"]
    answers = truth.set_index("user_id").loc[drawn["user_id"]]
    for name in answers:
        drawn[name] = answers[name].map("${:,.2f}".format).to_numpy()
    drawn.loc[0, "spend_all"] = "Don't know"
    drawn.to_csv(tmp_path / "survey.csv", index=False)
    model = pse_torch.estimate_shares(log, panel=tmp_path / "survey.csv", share_of="spend")
    everyone, true = model.groups.iloc[0], truth["spend_here"].sum() / truth["spend_all"].sum()
    assert model.metrics["calibration"]["panel"]["users"] == 99
    # Spend elsewhere varies by 0.7 of its mean, so 99 of 400 users give the share an sd of 0.013.
    assert everyone["spend_share"] == pytest.approx(true, abs=0.035)
    assert 0.03 < everyone["spend_share_high"] - everyone["spend_share_low"] < 0.09
    assert "panel_other_measure" not in codes(model)
    with pytest.raises(InputError, match="set share_of=spend"):
        pse_torch.estimate_shares(log, panel=tmp_path / "survey.csv")


@pytest.mark.parametrize(
    ("column", "share_of", "is_said"),
    [
        ("share_of_wallet", "visits", True),
        ("share_of_wallet", "spend", False),
        ("share_of_visits", "spend", True),
        ("share", "spend", False),
    ],
)
def test_a_header_of_the_other_measure_gets_a_notice(market, column, share_of, is_said):
    log, truth = market
    panel = truth[["user_id"]].assign(**{column: truth["spend_here"] / truth["spend_all"]})[:60]
    model = pse_torch.estimate_shares(log, panel=panel, share_of=share_of)
    assert ("panel_other_measure" in codes(model)) == is_said


def test_a_category_takes_a_share_of_spend(market):
    rows = pd.DataFrame({"category": ["a", "b"], "pse_agg": 0.3, "pse_agg_kind": "pooled"})
    model = pse_torch.estimate_shares(
        market[0], category_column="category", category_evidence=rows.assign(share_of="spend")
    )
    shares = model.categories.set_index("category")["spend_share"]
    assert shares[["a", "b"]].tolist() == pytest.approx([0.3, 0.3])


def test_evidence_in_money_needs_amounts(market):
    log = market[0].drop(columns="amount")
    with pytest.raises(InputError, match="share_of=spend needs amounts"):
        pse_torch.estimate_shares(log, pse_agg=0.3, share_of="spend")
    assert "option_unused" in codes(pse_torch.estimate_shares(log, share_of="spend"))
