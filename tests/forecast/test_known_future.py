"""The forecast as users get it, against the future of a simulated shop.

Only public outputs are read, so these hold whatever method makes the forecast.
"""

import numpy as np
import pandas as pd
import pytest

import pse_torch

PAST_DAYS, WEEKS = 364, 13
HORIZON = 7 * WEEKS
DATES = pd.date_range("2023-01-02", periods=PAST_DAYS + HORIZON)
OLD_USERS, NEW_USERS_A_DAY = 500, 1.5
USUAL_AMOUNT, USER_SD, VISIT_SD = 20.0, 0.4, 0.6  # the last two are of an amount's log
QUICK = {"name": "laplace", "quadrature": "small"}


class Shop:
    """Users come at random, each at a steady rate and with a usual amount. Others keep joining."""

    def __init__(self, seed=0):
        random, day = np.random.default_rng(seed), np.arange(len(DATES))
        joins = np.repeat(day, random.poisson(NEW_USERS_A_DAY, len(day)))
        first_day = np.append(np.full(OLD_USERS, -1), joins)[:, None]
        rate = random.gamma(3, 0.015, first_day.shape)
        comes = (random.random((len(rate), len(day))) < rate) & (day > first_day)
        user, day = np.nonzero(comes | (day == first_day))
        usual = USUAL_AMOUNT * random.lognormal(-(USER_SD**2) / 2, USER_SD, len(rate))
        amount = usual[user] * random.lognormal(-(VISIT_SD**2) / 2, VISIT_SD, len(user))
        visits = pd.DataFrame({"user_id": user.astype(str), "date": DATES[day], "amount": amount})
        visits["week"] = (day - PAST_DAYS) // 7
        self.log = visits.query("week < 0").drop(columns="week")
        future = visits.query("week >= 0")
        is_known = future["user_id"].isin(self.log["user_id"])
        self.future, self.of_new_users = future[is_known], future[~is_known]
        self.usual_amount = pd.Series(usual).rename(str)

    def weeks(self):
        """What came to pass, under the names of forecast.csv."""
        known, new = self.future.groupby("week"), self.of_new_users.groupby("week")
        return pd.DataFrame(
            {
                "visits": known.size(),
                "spend": known["amount"].sum(),
                "new_users": self.of_new_users.groupby("user_id")["week"].min().value_counts(),
                "new_visits": new.size(),
                "new_spend": new["amount"].sum(),
            }
        ).sort_index()

    def by_user(self, ids):
        """What came to pass, under the names of users.csv."""
        sums = self.future.groupby("user_id")["amount"].agg(visits_next="size", spend_next="sum")
        return sums.reindex(ids, fill_value=0)


@pytest.fixture(scope="module")
def shop():
    return Shop()


@pytest.fixture(scope="module")
def model(shop):
    return pse_torch.fit(shop.log, horizon=HORIZON, sampler=QUICK)


@pytest.fixture(scope="module")
def users(model):
    return model.users.set_index("user_id")


def ends(table, name):
    return table[f"{name}_low"], table[f"{name}_high"]


def test_the_weeks_follow_the_log(model):
    assert model.forecast["week"].tolist() == DATES[PAST_DAYS::7].tolist()
    assert (model.forecast["days"] == 7).all()


@pytest.mark.parametrize(
    ("name", "error", "widest"),
    [
        ("visits", 0.1, 0.6),
        ("spend", 0.1, 0.7),
        ("new_users", 0.25, 2.5),
        ("new_visits", 0.25, 2.75),
        ("new_spend", 0.25, 2.75),
    ],
)
def test_weekly_ranges_hold_the_future_and_are_not_idly_wide(shop, model, name, error, widest):
    actual, forecast = shop.weeks()[name], model.forecast[name]
    low, high = ends(model.forecast, name)
    assert forecast.sum() == pytest.approx(actual.sum(), rel=error)
    assert ((low >= 0) & (low < forecast) & (forecast < high)).all()
    assert actual.between(low, high).sum() >= 10  # of 13, as true 90% ranges do 97 times in 100
    assert ((high - low) / forecast).max() < widest


@pytest.mark.parametrize("name", ["visits", "new_users", "new_visits"])
def test_no_weekly_range_is_much_narrower_than_chance_alone_makes_it(model, name):
    low, high = ends(model.forecast, name)
    of_a_poisson = 2 * 1.645 * model.forecast[name] ** 0.5
    assert (high - low > 0.85 * of_a_poisson).all()


def test_a_few_users_weekly_spend_is_as_unsure_as_their_visits_and_amounts_make_it(shop, model):
    log = shop.log[shop.log["user_id"].astype(int) < 40]
    forecast = model.score_with_metrics(log).forecast
    low, high = ends(forecast, "spend")
    # The sd of a Poisson number of amounts.
    sd = (forecast["visits"] * (log["amount"] ** 2).mean()) ** 0.5
    assert ((high - low) / (2 * 1.645 * sd)).between(0.9, 1.4).all()


@pytest.mark.parametrize("name", ["visits_next", "spend_next"])
def test_users_intervals_hold_their_future_on_both_sides(shop, users, name):
    actual, (low, high) = shop.by_user(users.index)[name], ends(users, name)
    assert (actual < low).mean() < 0.07
    assert 0.015 < (actual > high).mean() < 0.08
    errors = actual - users[name]
    assert (high - low).mean() < 1.2 * np.ptp(errors.quantile([0.05, 0.95]))


@pytest.mark.parametrize("name", ["visits_next", "spend_next"])
def test_groups_ranges_hold_their_future_and_are_not_idly_wide(shop, model, users, name):
    everyone = model.groups.iloc[0]
    low, high = ends(everyone, name)
    assert low < shop.by_user(users.index)[name].sum() < high
    assert high - low < 0.55 * everyone[name]


def test_the_chance_of_a_return_is_calibrated(shop, users):
    came = shop.by_user(users.index)["visits_next"] > 0
    for _, chance in users["p_return"].groupby(pd.qcut(users["p_return"], 3), observed=True):
        assert came[chance.index].mean() == pytest.approx(chance.mean(), abs=0.06)


def test_a_light_users_amount_is_shrunk_and_a_heavy_users_is_their_own(shop, users):
    own, expected = users["spend"] / users["visits"], users["spend_next"] / users["visits_next"]
    truth = shop.usual_amount[users.index]
    light, heavy = users["visits"] <= 2, users["visits"] >= 25

    def own_weight(rows):
        return np.polyfit(own[rows], expected[rows], 1)[0]

    def error(amounts):
        return ((amounts - truth)[light] ** 2).mean() ** 0.5

    # In truth the weight of n visits is n / (n + 2.9): 0.26 for one, 0.41 for two, 0.9 for 25.
    assert 0.2 < own_weight(light) < 0.5
    assert 0.8 < own_weight(heavy) < 1
    assert error(expected) < 0.8 * error(own)


def test_the_unit_of_money_changes_nothing_else(shop, model):
    cents = shop.log.assign(amount=100 * shop.log["amount"])
    in_cents = pse_torch.fit(cents, horizon=HORIZON, sampler=QUICK)
    for table in ("users", "groups", "forecast"):
        expected = getattr(model, table).copy()
        money = expected.filter(regex="spend(?!_share)|value").columns
        expected[money] *= 100
        pd.testing.assert_frame_equal(getattr(in_cents, table), expected, rtol=1e-4)
