"""The model of amounts alone, against the true mean of each simulated user's next visit."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from threading import Barrier, local

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from pse_torch.data.sources import load_log
from pse_torch.forecast import spending as module
from pse_torch.forecast.spending import Amounts, Spending, spend_columns
from pse_torch.processes import Part

DAYS, START = 540, pd.Timestamp("2022-01-01")


def shop(users=2000, user_sd=0.4, visit_sd=0.4, joining=DAYS):
    """One row a visit, with its user's daily ``rate`` and true ``mean`` amount."""
    random = np.random.default_rng(0)
    rate, joined = random.gamma(2, 4 / 365, users), random.integers(joining, size=users)
    since = np.arange(DAYS) - joined[:, None]
    user, day = np.nonzero(
        (random.random(since.shape) < rate[:, None]) & (since > 0) | (since == 0)
    )
    mean = 30 * random.lognormal(-(user_sd**2) / 2, user_sd, users)[user]
    log = pd.DataFrame({"user_id": user, "day": day, "rate": rate[user], "mean": mean})
    return log.assign(
        timestamp=START + pd.to_timedelta(day, "D"),
        amount=mean * random.lognormal(-(visit_sd**2) / 2, visit_sd, len(user)),
        turn=log.groupby("user_id").cumcount(),
        joined=joined[user],
        luck=random.random(len(user)),
    )


def scaled(log, factor):
    return log.assign(amount=log["amount"] * factor, mean=log["mean"] * factor)


def read(log, features=(), **options):
    columns = log[["user_id", "timestamp", "amount", *features]]
    return load_log(columns, {"features": list(features), **options})


def forecast(log, saved=None, **options):
    """The model, and each user's last row beside what is ``said`` of their next visits."""
    dataset = read(log, **options)
    model = Spending.of(dataset, saved)
    amounts = model.amounts(dataset.timeline, dataset.amounts, dataset.features().values)
    users = log.groupby("user_id").last().loc[dataset.timeline.ids.astype(int)]
    return model, users.assign(said=amounts.mean, variance=amounts.mean_variance)


def total_ratio(users):
    return users["rate"] @ users["said"] / (users["rate"] @ users["mean"])


def test_a_users_error_is_below_their_own_means_and_as_large_as_stated():
    log = shop()
    model, users = forecast(log)
    own = log.groupby("user_id")["amount"].mean()[users.index]
    errors = (users["said"] - users["mean"]) ** 2
    assert errors.mean() < 0.85 * ((own - users["mean"]) ** 2).mean()
    assert errors.mean() == pytest.approx((users["variance"] * users["said"] ** 2).mean(), rel=0.2)
    assert model.within == pytest.approx(0.4**2, rel=0.1)
    assert total_ratio(users) == pytest.approx(1, abs=0.02)
    assert model.notices(read(log)) == []


@pytest.mark.parametrize("nothing", [0, np.nan])
def test_most_visits_buy_nothing(nothing):
    log = shop()
    log = log.assign(amount=log["amount"].where(log["luck"] < 0.1, nothing), mean=log["mean"] / 10)
    model, users = forecast(log)
    # About 1,300 sales give a standard error of 3%.
    assert total_ratio(users) == pytest.approx(1, abs=0.1)
    assert np.expm1(model.within) == pytest.approx(10 * np.exp(0.4**2) - 1, rel=0.2)
    assert model.notices(read(log)) == []


def test_refunds_that_are_kept_as_visits_lower_the_amount():
    log = shop()
    log["amount"] *= np.where(log["luck"] < 0.15, -1, 1)
    assert total_ratio(forecast(log, refunds="keep")[1]) == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize(
    "price",
    [lambda day: 1.5 ** ((day - DAYS) / 365), lambda day: np.where(day < DAYS - 60, 1.4, 1)],
    ids=["steady rise", "recent cut"],
)
def test_amounts_are_at_todays_prices(price):
    log = shop()
    model, users = forecast(log.assign(amount=log["amount"] * price(log["day"])))
    assert total_ratio(users) == pytest.approx(1, abs=0.05)
    assert [model.first_amount, model.repeat_amount] == pytest.approx([30, 30], rel=0.08)


@pytest.mark.parametrize("first", [0, 1, 500])
def test_a_first_order_unlike_the_rest(first):
    log = shop()
    model, users = forecast(log.assign(amount=log["amount"].where(log["turn"] > 0, first)))
    assert model.first_amount == pytest.approx(first, rel=0.03)
    assert model.repeat_amount == pytest.approx(30, rel=0.06)
    assert total_ratio(users) == pytest.approx(1, abs=0.04)
    assert total_ratio(users[users["turn"] == 0]) == pytest.approx(1, abs=0.12)


def test_an_offer_on_three_orders_runs_out():
    log = shop()
    model, users = forecast(log.assign(amount=log["amount"] * np.where(log["turn"] < 3, 0.5, 1)))
    assert model.opening == pytest.approx([0.5] * 3, abs=0.03)
    assert total_ratio(users[users["turn"] >= 2]) == pytest.approx(1, abs=0.04)
    assert 0.6 < total_ratio(users[users["turn"] == 0]) < 0.85


def test_frequent_buyers_spend_less():
    log = shop(user_sd=0.1, visit_sd=0.8, joining=1)
    _, users = forecast(scaled(log, (50 * log["rate"]) ** -0.5))
    for _, third in users.groupby(pd.qcut(users["turn"], 3)):
        assert total_ratio(third) == pytest.approx(1, abs=0.08)


def test_a_feature_sets_a_light_users_amount():
    log = shop(visit_sd=0.8)
    log["segment"] = np.where(log["user_id"] % 3, "coupon", "search")
    _, users = forecast(scaled(log, np.where(log["user_id"] % 3, 1, 4)), features=["segment"])
    for _, light in users[users["turn"] < 2].groupby("segment"):
        assert total_ratio(light) == pytest.approx(1, abs=0.12)


def test_later_joiners_spend_more():
    log = shop(user_sd=0.2, visit_sd=0.8)
    model, users = forecast(scaled(log, 3 ** (log["joined"] / DAYS)))
    assert total_ratio(users[users["joined"] > DAYS - 90]) == pytest.approx(1, abs=0.12)
    assert 70 < model.first_amount < 90  # the log's mean is 55, and the very latest's 90


@pytest.mark.parametrize("typed", [999_999, -999_999])
def test_one_mistyped_amount_moves_no_total_and_is_said(typed):
    log = shop()
    log.loc[100, "amount"] = typed
    model, users = forecast(log, refunds="keep")
    assert total_ratio(users) == pytest.approx(1, abs=0.03)
    [notice] = model.notices(read(log, refunds="keep"))
    assert notice.code == "odd_amounts" and "1 visit " in notice.brief


def test_a_user_whose_amounts_are_all_large_counts_in_full():
    log = shop()
    whale = log.groupby("user_id").size().eq(4).idxmax()
    log = scaled(log, np.where(log["user_id"] == whale, 1000, 1))
    model, users = forecast(log)
    own = log.loc[log["user_id"] == whale, "amount"].mean()
    assert users.loc[whale, "said"] == pytest.approx(own, rel=0.2)
    assert model.notices(read(log)) == []


@pytest.mark.parametrize(("first", "last"), [(0, 300), (DAYS - 20, DAYS - 1)])
def test_a_stretch_with_no_amounts_is_left_out_and_said(first, last):
    log = shop()
    log["amount"] = log["amount"].mask(log["day"].between(first, last))
    model, users = forecast(log)
    assert total_ratio(users) == pytest.approx(1, abs=0.03)
    [notice] = model.notices(read(log))
    assert f"to {START + pd.Timedelta(days=last):%Y-%m-%d}" in notice.brief


def test_a_saved_model_serves_a_small_log_and_yields_to_a_large_one():
    log = shop()
    log["amount"] = log["amount"].where(log["turn"] > 0, 1)
    fitted, users = forecast(log)
    saved = Spending(**json.loads(json.dumps(asdict(fitted))))
    assert forecast(log, saved)[1]["said"].to_numpy() == pytest.approx(users["said"])
    trials = log[(log["turn"] == 0) & (log["user_id"] < 5)]
    assert forecast(trials, saved)[1]["said"].between(20, 40).all()
    assert total_ratio(forecast(scaled(log, 2), saved)[1]) == pytest.approx(1, abs=0.04)


def test_a_large_log_of_first_orders_alone_keeps_the_saved_later_amount():
    log = shop()
    log["amount"] = log["amount"].where(log["turn"] > 0, 1)
    _, users = forecast(log[log["turn"] == 0], forecast(log)[0])
    assert users["said"].mean() == pytest.approx(30, rel=0.15)


def test_the_values_of_format_3_are_enough():
    saved = Spending(usual=30.0, within=0.16, between=0.16)
    assert total_ratio(forecast(shop(), saved)[1]) == pytest.approx(1, abs=0.02)
    assert Spending.of(read(shop(50).assign(amount=0.0)), saved) is saved


@pytest.mark.parametrize("rows", [1, 2, 9])
def test_a_tiny_log_at_one_price(rows):
    _, users = forecast(shop(50).head(rows).assign(amount=20.0))
    assert users["said"].to_numpy() == pytest.approx(20)


def test_two_processes_draw_the_sample_that_one_does(monkeypatch):
    for name in ("MOST_VISITS", "FEWEST_SALES", "FEWEST_USERS"):
        monkeypatch.setattr(module, name, 300)
    dataset, barrier, sent, own = read(shop(1000)), Barrier(2, timeout=30), [None, None], local()

    def gather(value, into):
        sent[own.rank] = value
        barrier.wait()
        if into is not None:
            into[:] = sent
        barrier.wait()

    # Two threads stand for the processes.
    monkeypatch.setattr("torch.distributed.gather_object", gather)
    monkeypatch.setattr("torch.distributed.all_gather_object", lambda into, x: gather(x, into))

    def in_process(rank):
        own.rank = rank
        is_own = (dataset.timeline.owner % 7 < 3) == rank
        visits = dataset.record.attach(dataset.visits[is_own].reset_index(drop=True))
        part = Part(rank, 2).sorted_by(
            dataset.timeline.ids[np.unique(dataset.timeline.owner[is_own])]
        )
        return Spending.of(dataset.dealt(visits, part))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(in_process, range(2))) == [Spending.of(dataset)] * 2


def test_the_range_of_at_most_one_gamma_amount_is_exact():
    chance, amount = np.array([1.0, 0.98, 0.5]), gamma(4, scale=10)
    amounts = Amounts(np.full(3, 40.0), mean_variance=np.zeros(3), visit_variance=np.full(3, 1 / 4))
    said = spend_columns(amounts, chance, chance * (1 - chance), chance)
    for name, level in {"spend_next_low": 0.05, "spend_next_high": 0.95}.items():
        at_most = 1 - chance + chance * amount.cdf(said[name])
        np.testing.assert_allclose(at_most, np.maximum(level, 1 - chance))
