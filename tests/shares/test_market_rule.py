"""The market rule, on markets drawn from a known line with visits elsewhere counted one by one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from pse_torch.reading.panel import Panel
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.evidence import KINDS, Evidence
from pse_torch.shares.evidence.panel import PanelShares, unlike_the_log
from pse_torch.shares.figures import share_figures
from pse_torch.shares.market_fit import MarketFit
from pse_torch.shares.market_rule import belief_of
from pse_torch.shares.prior import Traits, learned_prior
from pse_torch.shares.spend import Basket, Spend


def given(figures={}, panel=None):  # noqa: B006
    pieces = [kind(figures[kind.name]) for kind in KINDS if kind.name in figures]
    return Evidence.of(*pieces, panel and PanelShares(panel))


class Market:
    def __init__(self, users, seed, member_slope=0.0):
        """The level, gap and slope on visits are drawn from the prior."""
        random, prior = np.random.default_rng(seed), learned_prior()
        self.visits = 1 + random.negative_binomial(0.6, 0.15, users)
        logs, traits = np.log(self.visits), Traits.of(self.visits)
        member = random.normal(size=users)
        self.inputs = pd.DataFrame({"visits": logs, "feature:member": member})
        slope = random.normal(prior.slopes_of(traits)["visits"], prior.slope_sds["visits"])
        level = random.normal(prior.level.at(traits.once), prior.level.sd)
        logits = level + slope * (logs - logs.mean()) + member_slope * member
        users, draw = Covariates(logits[None], self.visits), np.array([[0, 0.5, 1]])
        gap = random.normal(prior.gap.at(traits.tail), prior.gap.sd)
        belief = belief_of(logits[None], 0.5 + gap - users.gap(draw), self.visits)
        rates = random.gamma(np.exp(belief.log_shape), np.exp(belief.log_mean - belief.log_shape))
        self.elsewhere = random.poisson(rates[0])
        self.shares = self.visits / (self.visits + self.elsewhere)
        self.random = random

    def fit(self, evidence, slopes={}):  # noqa: B006
        return MarketFit.of(self.inputs, self.visits, learned_prior(), bool(evidence.panel), slopes)

    def figures(self, evidence, spend=None, contradicted=False):
        fit = self.fit(evidence)
        rule = fit.rule_against(evidence, evidence.panel) if contradicted else fit.rule(evidence)
        return share_figures(
            rule, self.inputs, self.inputs, self.visits, spend, exact=evidence.exact
        )

    def panel(self, size):
        return Panel.of_shares(np.arange(size), self.shares[:size])

    def covered(self, users):
        return np.mean((users["pse_low"] <= self.shares) & (self.shares <= users["pse_high"]))


@pytest.mark.parametrize(
    "figures",
    [
        {"mean": 0.02},
        {"mean": 0.9},
        {"pooled": 0.05},
        {"pooled": 0.8},
        {"mean": 0.5, "pooled": 0.3},
    ],
)
def test_figures_are_matched_and_every_column_agrees(figures):
    market = Market(5000, seed=0)  # more than stand for a log, and than one chunk
    spend = Spend(10.0 * market.visits, np.full(5000, 10.0), Basket(10, 0.25, 0.3, 0.5))
    found = market.figures(given(figures), spend)
    users, everyone = found.users, found.groups.iloc[0]
    pooled = market.visits.sum() / (market.visits + users["visits_elsewhere"]).sum()
    for kind, figure in figures.items():
        assert {"mean": users["pse"].mean(), "pooled": pooled}[kind] == pytest.approx(figure)
    assert (everyone["pse_low"] == everyone["pse_high"]) == ("mean" in figures)
    assert (everyone["visits_elsewhere_low"] == everyone["visits_elsewhere_high"]) == (
        "pooled" in figures
    )
    for name in ("pse", "visits_elsewhere", "spend_elsewhere"):
        for table in (users, found.groups):
            assert table.eval(f"0 <= {name}_low <= {name} <= {name}_high").all()
    inside = users["visits_elsewhere_high"] > users["visits_elsewhere"]
    ends = market.visits / (market.visits + users["visits_elsewhere_high"])
    np.testing.assert_allclose(users["pse_low"][inside], ends[inside])
    np.testing.assert_allclose(users["spend_elsewhere"], 10 * users["visits_elsewhere"])
    np.testing.assert_allclose(users["spend_share"], users["pse"], atol=0.01)
    light = found.groups.set_index("group").loc["2-3"]
    rows = users[(market.visits > 1) & (market.visits < 4)]
    assert light[["users", "pse", "visits_elsewhere"]].tolist() == pytest.approx(
        [len(rows), rows["pse"].mean(), rows["visits_elsewhere"].sum()]
    )


@pytest.mark.parametrize("kind", ["none", "pooled", "panel"])
def test_intervals_hold_over_markets_drawn_from_the_prior(kind):
    found = []
    for seed in range(60):
        market = Market(300, seed)
        pooled = market.visits.sum() / (market.visits + market.elsewhere).sum()
        evidence = {
            "none": given(),
            "pooled": given({"pooled": pooled}),
            "panel": given(panel=market.panel(60)),
        }[kind]
        figures = market.figures(evidence)
        everyone, mean = figures.groups.iloc[0], market.shares.mean()
        z = abs(logit(mean) - logit([everyone["pse_low"], everyone["pse_high"]]).mean())
        z /= np.ptp(logit([everyone["pse_low"], everyone["pse_high"]])) / 3.29
        found.append([market.covered(figures.users), z**2])
    users, squares = np.mean(found, axis=0)
    assert 0.87 < users < 0.97  # counts are whole, so intervals hold a little more than asked
    # The mean of 60 squared normals has an sd of 0.18. A panel is a fifth of the users here.
    assert 0.4 < squares < 1.55


def test_a_panel_learns_a_feature_and_its_held_out_error_is_the_true_one():
    market = Market(3000, seed=1, member_slope=0.8)
    evidence = given(panel=market.panel(400))
    fit = market.fit(evidence)
    assert fit.rule(evidence).weights["feature:member"] == pytest.approx(0.8, abs=0.2)
    error = np.std(market.figures(evidence).users["pse"] - market.shares)
    held_out = np.std(fit.held_out(evidence.panel) - market.shares[:400])
    assert held_out == pytest.approx(error, rel=4 / 800**0.5)


def test_counts_of_a_few_visits_widen_the_level_and_weights_undo_a_biased_draw():
    market = Market(3000, seed=1)

    def everyone(panel):
        return market.figures(given(panel=panel)).groups.iloc[0]

    panel = market.panel(400)
    here, away = market.visits[:400], market.elsewhere[:400]
    of = np.minimum(here + away, 3)
    counted = replace(panel, shares=market.random.hypergeometric(here, away, of) / of, trials=of)
    exact, rough = everyone(panel), everyone(counted)
    assert rough["pse_high"] - rough["pse_low"] > 1.15 * (exact["pse_high"] - exact["pse_low"])
    assert rough["pse"] == pytest.approx(counted.mean, abs=0.02)
    # The noise of counting must not be read as a spread of shares, which would swell the total.
    assert np.log(rough["visits_elsewhere"] / exact["visits_elsewhere"]) == pytest.approx(
        0, abs=0.3
    )

    chance = np.where(market.shares > np.median(market.shares), 0.4, 0.1)
    asked = np.flatnonzero(market.random.random(3000) < chance)
    biased = Panel.of_shares(asked, market.shares[asked])
    assert everyone(biased)["pse"] > market.shares.mean() + 0.07
    weighted = everyone(replace(biased, weights=1 / chance[asked]))
    assert weighted["pse"] == pytest.approx(market.shares.mean(), abs=4 * 0.3 / 400**0.5 / 2)


def test_a_panel_of_heavy_users_is_called_unlike_the_log():
    market = Market(1000, seed=2)
    heavy = np.flatnonzero(market.visits > 4)[:100]
    assert "light users" in unlike_the_log(Panel.of_shares(heavy, heavy * 0.0), market.visits)[0]
    assert not unlike_the_log(market.panel(100), market.visits)


def test_a_whole_market_share_moves_the_level_narrows_it_and_is_a_floor():
    market = Market(500, seed=3)
    low, none, high = (
        market.figures(given(figures)).groups.iloc[0]
        for figures in ({"market": 0.03}, {}, {"market": 0.9})
    )
    assert 0.03 < low["pse"] < none["pse"] < 0.9 < high["pse"]
    assert high["visits"] / (high["visits"] + high["visits_elsewhere"]) > 0.9 - 0.002
    assert np.ptp(logit([low["pse_low"], low["pse_high"]])) < 0.8 * np.ptp(
        logit([none["pse_low"], none["pse_high"]])
    )


def test_a_panel_that_contradicts_the_mean_widens_the_intervals_to_hold_it():
    market = Market(2000, seed=1)
    wrong = float(expit(logit(market.shares.mean()) - 1.5))
    evidence = given({"mean": wrong}, market.panel(200))
    figures = market.figures(evidence, contradicted=True)
    assert figures.users["pse"].mean() == pytest.approx(wrong)
    assert market.covered(figures.users) > 0.9 - 4 * 0.3 / 2000**0.5
    assert figures.groups["pse_high"][0] > market.shares.mean()


def test_a_slope_that_is_given_is_held():
    market = Market(300, seed=4)
    rule = market.fit(given(), {"visits": 0.7}).rule(given({"mean": 0.4}))
    assert rule.weights["visits"] == pytest.approx(
        0.7 * market.inputs["visits"].std(ddof=0), rel=0.01
    )
