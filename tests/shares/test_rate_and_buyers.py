"""The category rate as it is published: in trips, and beside the market's buyers."""

import numpy as np
import pandas as pd
import pytest

import pse_torch

DAYS = 365


class Market:
    """People differ in how often they buy, and in their chance of choosing us."""

    def __init__(self, liking=0.15, people=3000):
        random = np.random.default_rng(0)
        everywhere = random.negative_binomial(0.9, 0.1, people)
        everywhere = everywhere[everywhere > 0]
        here = random.binomial(everywhere, random.beta(3 * liking, 3 - 3 * liking, len(everywhere)))
        self.buyers, self.rate = len(everywhere), everywhere.mean()
        self.here, self.elsewhere = here[here > 0], (everywhere - here)[here > 0].sum()
        days = np.concatenate([random.permutation(DAYS)[:n] for n in self.here])
        users = np.arange(len(self.here)).repeat(self.here)
        dates = pd.to_datetime(days, unit="D", origin="2023-01-01")
        self.log = pd.DataFrame({"user_id": users, "date": dates})

    def shares(self, **options):
        return pse_torch.estimate_shares(self.log, **options)


@pytest.fixture(scope="module")
def market():
    return Market()


def total_width(model):
    everyone = model.metrics["everyone"]
    return np.log(everyone["visits_elsewhere_high"] / everyone["visits_elsewhere_low"])


@pytest.mark.parametrize("ratio", [0.08, 0.4, 0.8])
def test_the_mean_share_is_our_visits_a_user_over_the_rate(market, ratio):
    model = market.shares(category_rate=market.here.mean() / ratio)
    assert model.metrics["mean_pse"] == pytest.approx(ratio, abs=1e-4)


def test_trips_times_providers_are_visits(market):
    in_trips = market.shares(category_rate=market.rate / 1.4, providers_per_trip=1.4)
    pd.testing.assert_frame_equal(in_trips.users, market.shares(category_rate=market.rate).users)


def test_trips_are_converted_to_the_logs_days_before_they_are_multiplied(market):
    """One trip a buyer means that nobody comes back, in a window of any length."""
    model = market.shares(category_rate=1, category_rate_days=30, providers_per_trip=8)
    assert model.metrics["mean_pse"] == pytest.approx(market.here.mean() / 8, abs=1e-4)


@pytest.mark.parametrize("liking", [0.05, 0.15, 0.5])
def test_buyers_narrow_the_total_elsewhere_about_the_truth(liking):
    market = Market(liking)
    model = market.shares(category_rate=market.rate, market_buyers=market.buyers)
    everyone, here = model.metrics["everyone"], market.here.sum()
    assert model.metrics["pooled_pse"] == pytest.approx(here / (here + market.elsewhere), abs=0.055)
    assert everyone["visits_elsewhere_low"] < market.elsewhere < everyone["visits_elsewhere_high"]
    assert total_width(model) < 0.7 * total_width(market.shares(category_rate=market.rate))
    assert model.metrics["warnings"] == []


def test_where_every_buyer_is_a_user_the_pooled_share_is_near_the_ratio(market):
    everyone, few = (
        market.shares(category_rate=12, market_buyers=times * len(market.here)).metrics
        for times in (1, 1000)
    )
    assert everyone["pooled_pse"] == pytest.approx(market.here.mean() / 12, rel=0.1)
    assert everyone["pooled_pse"] / 3 < few["pooled_pse"] < everyone["pooled_pse"] / 1.4


def test_providers_per_trip_without_a_rate_is_said_to_do_nothing(market):
    warnings = market.shares(providers_per_trip=1.3).metrics["warnings"]
    assert any(text.startswith("providers_per_trip had no effect") for text in warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"providers_per_trip": 0.8}, "1 or more"), ({"market_buyers": 50}, "which alone has")],
)
def test_impossible_companions_of_a_rate_are_refused(market, options, words):
    with pytest.raises(pse_torch.InputError, match=words):
        market.shares(category_rate=9, **options)
