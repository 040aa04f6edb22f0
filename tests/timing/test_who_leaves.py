"""Features and the time of joining bear on leaving, so that each group's visits come out right."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from threading import Barrier

import numpy as np
import pandas as pd
import pytest
import torch

import pse_torch
from pse_torch.data.sources import load_log
from pse_torch.inference import cohorts
from pse_torch.options import FitOptions
from pse_torch.processes import Part
from pse_torch.timing.fit import timing_settings
from pse_torch.timing.model import TimingModel
from pse_torch.timing.quick import quick_fit

DAYS, HORIZON, START = 600, 150, pd.Timestamp("2022-01-03")


def customers(name, users, visits_a_year, lifetime, joining=(0, DAYS), seed=0):
    """Each comes at a random rate of their own, until they leave. ``lifetime`` is in days."""
    random, day = np.random.default_rng(seed), np.arange(DAYS + HORIZON)
    first = random.integers(*joining, (users, 1))
    last = first + random.exponential(lifetime, (users, 1))
    comes = random.random((users, len(day))) < random.gamma(2, visits_a_year / 730, (users, 1))
    user, day = np.nonzero(comes & (day > first) & (day < last) | (day == first))
    ids = [f"{name}{number}" for number in user]
    return pd.DataFrame({"user_id": ids, "day": day, "segment": name})


def slopes_of_leaving(*segments):
    log = pd.concat(segments, ignore_index=True)
    log["timestamp"] = START + pd.to_timedelta(log.pop("day"), "D")
    with pytest.warns(UserWarning):
        model = pse_torch.fit(log, features=["segment"], sampler="laplace", backtests=0)
    return model.draws.filter(like="kappa_")


class Shop:
    """The timing model of the first `DAYS`, and each segment's visits after them."""

    def __init__(self, *segments, features=(), **model):
        log = pd.concat(segments, ignore_index=True)
        log["timestamp"] = START + pd.to_timedelta(log["day"], "D")
        self.later = log[log["day"] >= DAYS]
        dataset = load_log(log[log["day"] < DAYS].drop(columns="day"), {"features": [*features]})
        settings, _ = timing_settings(FitOptions(model=model), dataset)
        self.model, _ = quick_fit(settings, None, dataset, dataset.features())
        self.users = self.model.settings.users(dataset.timeline, dataset.features().values)
        self.likelihood = settings.likelihood(dataset.timeline, "day")
        self.ids = dataset.timeline.ids

    def estimate(self, users=None, **saved):
        model = TimingModel.from_dict(self.model.to_dict() | saved)
        how = FitOptions().trainer, False, HORIZON
        return model.estimate(users or self.users, self.likelihood, *how)

    def errors(self, **saved):
        """Each segment's forecast less its visits, in standard errors."""
        _, ahead = self.estimate(**saved)
        expected = pd.Series((ahead.active * ahead.visits[-1]).numpy(), self.ids)
        actual = self.later["user_id"].value_counts().reindex(self.ids, fill_value=0)
        misses = (expected - actual).groupby(self.ids.str.rstrip("0123456789"))
        # Twice the variance, as the fit errs about as much as the future does.
        return misses.sum() / (2 * misses.var() * misses.size()) ** 0.5

    def cohorts(self, users=None, part=cohorts.WHOLE):
        users = users or self.users
        return cohorts.fit_cohorts(self.model.population, self.likelihood, users, part)


@pytest.fixture(scope="module")
def slower_newcomers():
    early = customers("early", 900, 12, 700, (0, 400))
    return Shop(early, customers("late", 900, 3, 700, (400, DAYS), seed=1))


def test_a_feature_tells_who_leaves_soon():
    both = customers("coupon", 1500, 10, 40), customers("search", 600, 10, 1500, seed=1)
    shop = Shop(*both, features=["segment"])
    assert shop.errors().abs().max() < 3
    assert len(shop.model.draws.filter(like="kappa_").columns) == 2
    alike = Shop(*both, features=["segment"], leaves_by_features=False)
    assert alike.errors()["coupon"] > 5
    assert alike.model.draws.filter(like="kappa_").empty


@pytest.mark.parametrize(("coupon_lifetime", "slopes"), [(40, 2), (1e9, 0)])
def test_slopes_are_sampled_if_even_a_few_users_leave(coupon_lifetime, slopes):
    few, others = customers("coupon", 40, 30, coupon_lifetime), customers("search", 600, 10, 1e9)
    assert len(slopes_of_leaving(few, others).columns) == slopes


def test_the_slope_for_a_way_that_nobody_takes_follows_the_other():
    both = customers("coupon", 700, 10, 60), customers("search", 700, 10, 900, seed=1)
    at_visits, between = slopes_of_leaving(*both).to_numpy().T
    assert abs(between.mean()) > 1
    assert (at_visits - between).std() < 0.15


def test_newcomers_who_come_less_often_are_forecast_to(slower_newcomers):
    assert slower_newcomers.errors().abs().max() < 3
    assert slower_newcomers.errors(cohorts=None)["late"] > 5


def test_newcomers_who_leave_sooner_are_forecast_to():
    early = customers("early", 900, 10, 1500, (0, 300))
    shop = Shop(early, customers("late", 900, 10, 90, (300, DAYS), seed=1))
    assert shop.errors().abs().max() < 3
    assert shop.errors(cohorts=None)["late"] > 5


def test_cohorts_change_no_share(slower_newcomers):
    with_cohorts, without = slower_newcomers.estimate(), slower_newcomers.estimate(cohorts=None)
    pd.testing.assert_frame_equal(with_cohorts[0], without[0])


def test_a_log_that_begins_after_the_fitted_one_is_scored_without_cohorts(slower_newcomers):
    shop = slower_newcomers
    later = replace(shop.users, joined=shop.users.joined + DAYS)
    torch.testing.assert_close(shop.estimate(later)[1], shop.estimate(cohorts=None)[1])


@pytest.mark.parametrize(("lifetime", "seed"), [(60, 0), (500, 1), (1e6, 2)])
def test_cohorts_that_are_alike_get_no_steps(lifetime, seed):
    assert Shop(customers("plain", 1200, 10, lifetime, seed=seed)).model.cohorts is None


def test_users_who_all_joined_on_one_day_have_no_cohorts():
    assert Shop(customers("launch", 400, 10, 300, (0, 1))).model.cohorts is None


@pytest.mark.parametrize("model", ["paper", {"leaves_between": False}, {"lapse": False}])
def test_both_need_leaving_between_visits(model, small):
    settings, _ = timing_settings(FitOptions(model=model), load_log(small.log, {}))
    assert not settings.cohorts and not settings.leaves_by_features


@dataclass(frozen=True, eq=False)
class ThreadPart(Part):
    """One of two processes, played by a thread."""

    barrier: Barrier = field(default_factory=lambda: Barrier(2, timeout=120))
    values: dict = field(default_factory=dict)

    def each(self, value):
        self.values[self.rank] = value
        self.barrier.wait()
        values = [self.values[rank] for rank in range(self.size)]
        self.barrier.wait()
        return values


def test_two_processes_find_the_cohorts_that_one_does(slower_newcomers, monkeypatch):
    monkeypatch.setattr(cohorts, "MOST_USERS", 700)
    shop, first = slower_newcomers, ThreadPart(size=2)
    order = torch.randperm(len(shop.users), generator=torch.Generator().manual_seed(0))
    dealt = [shop.users.take(index) for index in order.tensor_split([500])]
    with ThreadPoolExecutor(2) as threads:
        found = list(threads.map(shop.cohorts, dealt, [first, replace(first, rank=1)]))
    expected = shop.cohorts()
    for bands, population in found:
        assert bands.edges.equal(expected.bands.edges)
        torch.testing.assert_close(tuple(population), tuple(expected.population))
