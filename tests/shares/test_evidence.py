"""Each kind of evidence as users give it, alone and together, on a market with every provider."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logit

import pse_torch
from pse_torch.data.pooling import Dataset
from pse_torch.data.simulate import simulate
from pse_torch.shares.prior import learned_prior
from pse_torch.timing.checks import timing_doubts

pytestmark = pytest.mark.usefixtures("no_backtests")

DAYS = 365


class Shop:
    """People visit at rates of their own, and choose this shop with chances of their own."""

    def __init__(self, people=2500, liking=0.3, north=0.0, seed=0):
        random = self.random = np.random.default_rng(seed)
        region = random.choice(["north", "south"], people)
        chance = liking + north * (region == "north")
        everywhere = random.negative_binomial(0.9, 0.07, people)
        here = random.binomial(everywhere, random.beta(3 * chance, 3 * (1 - chance)))
        self.buyers, self.rate = (everywhere > 0).sum(), everywhere[everywhere > 0].mean()
        self.market = here.sum() / everywhere.sum()
        truth = pd.DataFrame({"here": here, "all": everywhere, "region": region})
        truth["age"], truth["coin"] = (
            random.integers(18, 80, people),
            random.integers(2, size=people),
        )
        truth = truth.set_axis([f"u{n:04}" for n in range(people)]).rename_axis("user_id")
        self.truth = truth.query("here > 0").eval("share = here / all")
        days = np.concatenate([random.permutation(DAYS)[:n] for n in self.truth["here"]])
        self.log = self.truth.loc[self.truth.index.repeat(self.truth["here"])].reset_index()
        self.log = self.log[["user_id", "region", "age", "coin"]].assign(
            date=pd.to_datetime(days, unit="D", origin="2023-01-01"),
            amount=random.lognormal(3, 0.5, len(days)),
        )

    def panel(self, users=100):
        return self.truth["share"].sample(users, random_state=1)

    def shares(self, **options):
        return pse_torch.estimate_shares(self.log, **options)


@pytest.fixture(scope="module")
def shop():
    return Shop()


def width(model, name="pse"):
    everyone = model.metrics["everyone"]
    return everyone[f"{name}_high"] - everyone[f"{name}_low"]


def said(model):
    return " ".join(model.metrics["warnings"])


@pytest.mark.parametrize("liking", [0.1, 0.3, 0.6])
def test_a_category_rate_finds_the_level(liking):
    shop = Shop(liking=liking)
    model, mean = shop.shares(category_rate=shop.rate), shop.truth["share"].mean()
    assert model.metrics["mean_pse"] == pytest.approx(mean, abs=0.07)
    assert model.metrics["everyone"]["pse_low"] < mean < model.metrics["everyone"]["pse_high"]
    assert width(model) < 0.7 * width(shop.shares())
    assert (model.metrics["evidence"], model.metrics["warnings"]) == ("aggregate", [])


def test_a_published_rate_is_taken_as_good_to_about_fifteen_percent():
    shop = Shop(liking=0.85)  # a high share is the most sensitive to the rate
    given, higher = (
        shop.shares(category_rate=rate).metrics["everyone"]
        for rate in (shop.rate, 1.15 * shop.rate)
    )
    whole_sd = (logit(given["pse_high"]) - logit(given["pse_low"])) / (2 * 1.645)
    # Even an exact rate leaves the doubt of the line from rates to levels.
    beyond_the_lines = whole_sd**2 - learned_prior().rate_sd ** 2
    moved = logit(given["pse"]) - logit(higher["pse"])
    assert 0.5 < beyond_the_lines / moved**2 < 2


def test_a_rate_within_its_error_of_other_figures_is_not_warned_of(shop):
    assert "hardly be true" not in said(shop.shares(category_rate=0.95 * shop.truth["here"].mean()))
    market = {"pse_agg": shop.market, "pse_agg_kind": "market", "market_buyers": shop.buyers}
    assert said(shop.shares(category_rate=1.2 * shop.rate, **market)) == ""
    assert "market_buyers gives" in said(shop.shares(category_rate=0.55 * shop.rate, **market))


def test_buyers_and_a_market_share_give_the_same_rate(shop):
    market = {"pse_agg": shop.market, "pse_agg_kind": "market"}
    counted = shop.shares(market_buyers=shop.buyers, **market)
    pd.testing.assert_frame_equal(
        counted.users,
        shop.shares(category_rate=shop.rate, market_buyers=shop.buyers, **market).users,
    )


def test_a_rate_for_other_days_grows_less_than_they_do_and_is_less_sure(shop):
    growth = learned_prior().rate_growth.at()
    monthly = shop.shares(category_rate=2, category_rate_days=DAYS / 12)
    yearly = shop.shares(category_rate=1 + 12**growth)
    assert 0.5 < growth < 1
    assert monthly.metrics["mean_pse"] == pytest.approx(yearly.metrics["mean_pse"], abs=0.02)
    assert width(monthly) > 1.15 * width(yearly)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"category_rate": 2}, "can hardly be true"),
        ({"category_rate": 5000}, "No known market"),
        ({"category_rate": 30, "pse_agg": 0.5, "pse_agg_kind": "market"}, "cannot be true beside"),
    ],
)
def test_a_rate_that_cannot_be_true_of_the_log_is_warned_of(shop, options, words):
    assert words in said(shop.shares(**options))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"category_rate": 0.5}, "1 or more"),
        ({"market_buyers": 5000}, "needs your share"),
        ({"market_buyers": 100, "pse_agg": 0.3, "pse_agg_kind": "market"}, "cannot be true"),
        ({"market_buyers": 10**7, "pse_agg": 0.3, "pse_agg_kind": "market"}, "cannot be true"),
    ],
)
def test_impossible_figures_are_refused(shop, options, words):
    with pytest.raises(pse_torch.InputError, match=words):
        shop.shares(**options)


def test_with_no_evidence_the_rate_is_asked_for_first(shop):
    text = said(shop.shares())
    assert text.index("category_rate") < text.index("panel=") < text.index("pse_agg")


def test_counts_of_the_last_ten_are_not_biased(shop):
    truth, of = shop.truth, shop.truth["all"].clip(upper=10)
    here = shop.random.hypergeometric(truth["here"], truth["all"] - truth["here"], of)
    counts = shop.shares(panel=pd.DataFrame({"here": here, "of": of}))
    assert counts.metrics["mean_pse"] == pytest.approx(truth["share"].mean(), abs=0.01)
    as_shares = shop.shares(panel=here / of)
    assert counts.metrics["mean_pse"] == pytest.approx(as_shares.metrics["mean_pse"], abs=0.002)


def test_a_market_share_does_not_override_a_panel_that_contradicts_it():
    shop = Shop(liking=0.1)
    alone = shop.shares(panel=shop.panel())
    both = shop.shares(panel=shop.panel(), pse_agg=0.4, pse_agg_kind="market")
    assert "contradicts" in said(both) and "contradicts" not in said(alone)
    assert both.metrics["mean_pse"] == pytest.approx(alone.metrics["mean_pse"])
    assert both.metrics["everyone"]["pse_high"] > 0.4
    true = shop.shares(panel=shop.panel(), pse_agg=shop.market, pse_agg_kind="market")
    assert "contradicts" not in said(true) and width(true) < 1.05 * width(alone)


@pytest.mark.parametrize("mean", [None, 0.25])
def test_visits_elsewhere_never_exceed_the_whole_market(shop, mean):
    figures = {"pse_agg": [0.2, mean], "pse_agg_kind": ["market", "mean"]}
    assert shop.shares(**figures).groups["visits_elsewhere_high"].max() <= 4 * len(shop.log)


@pytest.mark.parametrize("share", [0.1, 0.4, 0.7])
def test_a_panel_whose_answers_agree_is_no_less_sure_than_one_whose_answers_differ(shop, share):
    varied = shop.panel()
    varied = (varied * share / varied.mean()).clip(upper=1)
    alike, varied = shop.shares(panel=0 * varied + share), shop.shares(panel=varied)
    assert width(alike) < width(varied)
    totals = [
        width(x, "visits_elsewhere") / x.groups["visits_elsewhere"][0] for x in (alike, varied)
    ]
    users = [(x.users["pse_high"] - x.users["pse_low"]).mean() for x in (alike, varied)]
    assert totals[0] < 1.05 * totals[1] and users[0] < 1.05 * users[1]


def test_a_log_too_small_to_fail_the_timing_checks_does_not_pass_them(world):
    few = Dataset(pse_torch.read_log(simulate(users=150, seed=0).log))
    assert len(few.visits) > 2500 and "too few gaps for the checks" in timing_doubts(few)[0]
    assert timing_doubts(Dataset(pse_torch.read_log(world.log))) == []


@pytest.mark.parametrize("left", [3e-14, 0.01])
def test_what_a_refund_leaves_counts_as_no_amount(shop, left):
    row = shop.log.index[shop.log["user_id"] == shop.truth.query("here == 3").index[0]][0]

    def spend(amount):
        log = shop.log.assign(amount=shop.log["amount"].mask(shop.log.index == row, amount))
        return pse_torch.estimate_shares(log, pse_agg=0.4).users["spend_elsewhere"]

    np.testing.assert_allclose(spend(left), spend(0), rtol=0.001)


def test_one_huge_customer_leaves_the_others_spend_alone(shop):
    huge = shop.truth["here"].idxmax()
    log = shop.log.assign(
        amount=shop.log["amount"] * np.where(shop.log["user_id"] == huge, 1000, 1)
    )
    before, after = (
        pse_torch.estimate_shares(one, pse_agg=0.4).users.query(f"user_id != '{huge}'")
        for one in (shop.log, log)
    )
    np.testing.assert_allclose(after["spend_elsewhere"], before["spend_elsewhere"], rtol=0.05)


def test_a_panel_finds_a_difference_between_groups_with_no_refit(tmp_path):
    shop = Shop(north=0.2)
    means = shop.truth.groupby("region")["share"].mean()
    shop.shares().save(tmp_path / "model.pt")
    options = {"panel": shop.panel(200), "groups": ["region", "coin", "age"]}
    scored = pse_torch.load(tmp_path / "model.pt").score_with_metrics(shop.log, **options)
    rows, true = scored.groups.set_index(["by", "group"]), means["north"] - means["south"]
    north = rows.loc["region", "north"]
    assert true > 0.14 and north["pse_vs_rest"] > 0.6 * true
    assert 0 < north["pse_vs_rest_low"] < true < north["pse_vs_rest_high"]
    assert (rows.loc[["coin", "age"], "pse_vs_rest"].abs() < 0.4 * true).all()

    shop.shares(**options).save(tmp_path / "model.pt")
    saved = pse_torch.load(tmp_path / "model.pt")
    pd.testing.assert_frame_equal(saved.score(shop.log), scored.users)
    young = shop.log.query("age < 30")  # whose own bands of age are others
    found = saved.score(young, end="2023-12-31").set_index("user_id")["pse"]
    np.testing.assert_allclose(found, scored.users.set_index("user_id")["pse"][found.index])
    with pytest.warns(UserWarning, match="differ by 'region', and this log has no such column"):
        saved.score(shop.log.drop(columns="region"))


def test_a_difference_is_surer_than_the_level(shop):
    light = shop.shares(category_rate=shop.rate).groups.set_index("group").loc["2-3"]
    spans = [light[f"{name}_high"] - light[f"{name}_low"] for name in ("pse_vs_rest", "pse")]
    assert spans[0] < 0.6 * spans[1]


def test_the_prior_is_less_sure_of_a_log_unlike_its_markets():
    days = pd.date_range("2020-01-01", periods=900)
    visits = np.random.default_rng(0).integers(300, 900, 40)
    log = pd.concat(pd.DataFrame({"user_id": n, "date": days[:v]}) for n, v in enumerate(visits))
    model = pse_torch.estimate_shares(log)
    assert "unlike those of any market" in said(model)
    assert model.rule.draws[:, 0].std() > 2 * learned_prior().level.sd


@pytest.mark.parametrize("trait", ["tail", "market", "rate"])
def test_the_prior_widens_alike_past_either_end_of_what_it_learned_from(trait):
    prior = learned_prior()
    low, high = prior.spans[trait]
    third = (high - low) / 3
    factors = [prior.widening(**{trait: x}) for x in (low - third, low, high, high + third)]
    assert factors == pytest.approx([2**0.5, 1, 1, 2**0.5])


def test_a_visit_elsewhere_is_worth_about_what_one_here_is(shop):
    everyone = shop.shares(category_rate=shop.rate).groups.iloc[0]
    each = everyone["spend_elsewhere"] / everyone["visits_elsewhere"]
    assert each == pytest.approx(shop.log["amount"].mean(), rel=0.05)


def test_a_category_rate_is_offered_only_while_the_level_is_open(shop):
    def offered(**evidence):
        return "category_rate" in shop.shares(**evidence).metrics["calibration"]["worth"]

    assert offered() and offered(pse_agg=shop.market, pse_agg_kind="market")
    assert not offered(pse_agg=0.4) and not offered(category_rate=shop.rate)


def test_the_metrics_account_for_the_panel(shop):
    panel = shop.panel()
    account = shop.shares(panel=panel).metrics["calibration"]["panel"]
    assert (account["users"], account["mean"]) == (100, pytest.approx(panel.mean()))
    assert account["cv_rmse"] < account["cv_rmse_constant"] == pytest.approx(panel.std(), rel=0.02)


SMALL = Shop(people=300, seed=1)
SHARE = st.floats(0.03, 0.9)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    own=st.none() | st.tuples(st.sampled_from(["mean", "pooled"]), SHARE),
    market=st.none() | st.floats(0.01, 0.6),
    rate=st.none() | st.floats(1, 300),
    answers=st.none() | st.floats(0.1, 2),
)
def test_figures_hold_to_each_other_and_to_the_evidence(own, market, rate, answers):
    figures = dict([own] if own else [])
    if market:
        figures["market"] = min(market, figures.get("pooled", 1))
    model = SMALL.shares(
        **{"pse_agg": [*figures.values()], "pse_agg_kind": [*figures]} if figures else {},
        category_rate=rate,
        panel=answers and (answers * SMALL.panel(60)).clip(upper=1),
        groups=["region"],
    )
    users, groups, metrics = model.users, model.groups, model.metrics
    for table in (users, groups):
        assert table.eval("0 <= pse_low <= pse <= pse_high <= 1").all()
        for name in ("visits_elsewhere", "spend_elsewhere"):
            assert table.eval(f"0 <= {name}_low <= {name} <= {name}_high").all()
    totals = ["visits", "visits_elsewhere", "spend", "spend_elsewhere"]
    np.testing.assert_allclose(groups.groupby("by")[totals].sum(), [users[totals].sum()] * 3)
    north = users["region"] == "north"
    row = groups.set_index("group").loc["north"]
    assert row["pse_vs_rest"] == pytest.approx(
        users["pse"][north].mean() - users["pse"][~north].mean()
    )
    assert groups[1:].eval("pse_vs_rest_low < pse_vs_rest < pse_vs_rest_high").all()
    if own:
        assert metrics[f"{own[0]}_pse"] == pytest.approx(own[1], abs=1e-4)
    if market and not any(words in said(model) for words in ("disagrees", "cannot be:")):
        most = metrics["visits"] * (1 / figures["market"] - 1)
        assert groups["visits_elsewhere_high"].max() <= 1.002 * most
