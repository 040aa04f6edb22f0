"""Weights and ranges, from made-up methods whose right answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma, lognorm

from pse_torch.forecast import paths
from pse_torch.forecast.backtests import Backtest
from pse_torch.forecast.combine import Combined, combine
from pse_torch.forecast.comebacks import Returns, comeback_power
from pse_torch.forecast.methods import Forecasts
from pse_torch.forecast.paths import Paths
from pse_torch.timing.calendar import Calendar

FIGURES = ["visits", "new_users", "new_visits"]


def table(start, value):
    return pd.DataFrame(float(value), pd.date_range(start, periods=56), FIGURES)


def said(start, **a_day):
    by_method = {name: table(start, value) for name, value in a_day.items()}
    ones = table(start, 1)
    return Forecasts(by_method, pd.Series(1.0, FIGURES), Calendar(), ones, ones, 7)


def tried(start, actual, **a_day):
    happened = table(start, actual)
    return Backtest(happened.index[0], said(start, **a_day), happened, happened, None)


def test_weights_are_inverse_squared_errors():
    earlier = tried("2024-01-01", 1e6, timing_model=1e6 * np.exp(0.3), recent=1e6)
    found = combine(said("2024-03-01", timing_model=1.2e6, recent=1e6), [earlier])
    ratio = (2 / (0.3**2 + 0.15**2)) / (1 / 0.15**2)
    weight = ratio / (1 + ratio)
    assert found.weights.loc["timing_model", "visits"] == pytest.approx(weight, rel=1e-3)
    assert found.middle["visits"].to_numpy() == pytest.approx(1e6 * 1.2**weight, rel=1e-3)


def test_one_wild_method_moves_the_total_little():
    found = combine(said("2024-03-01", timing_model=1000, recent=1000, ladder=0), [])
    assert found.middle["visits"].mean() == pytest.approx(1000, rel=0.11)


def paths_of(a_day, sd):
    forecasts = said("2024-03-01", timing_model=a_day)
    middle = forecasts.by_method["timing_model"]
    return Paths.of(middle, Combined(middle, table("2024-03-01", sd), pd.DataFrame()), forecasts)


@pytest.mark.parametrize(
    ("a_day", "sd", "exact"), [(1e6, 0.3, lognorm(0.3, scale=56e6)), (0.25, 0, gamma(14))]
)
def test_a_range_is_that_of_the_common_error_or_of_chance(a_day, sd, exact, monkeypatch):
    monkeypatch.setattr(paths, "STRIDE_SD", 0)
    found = paths_of(a_day, sd).sums().loc[0, ["visits_low", "visits_high"]]
    assert found.to_numpy() == pytest.approx(exact.ppf([0.05, 0.95]), rel=0.01)


def test_a_sums_range_is_narrower_than_its_parts_added_up():
    found = paths_of(100, 0.2)
    weeks, whole = found.sums(np.arange(0, 56, 7)), found.sums().iloc[0]
    assert whole["visits"] == pytest.approx(weeks["visits"].sum())
    assert weeks["visits_low"].sum() < whole["visits_low"]
    assert whole["total_visits_high"] < whole["visits_high"] + whole["new_visits_high"]


@pytest.mark.parametrize("power", [1, 0.7])
def test_the_comeback_power_is_recovered(power):
    random = np.random.default_rng(0)
    active, visits = random.random(200_000) ** 3, random.gamma(2, 1, 200_000)
    later = random.poisson(visits) * (random.random(200_000) < active**power)
    returns = Returns(active, -np.expm1(-visits), visits, later > 0, later.sum())
    assert comeback_power([returns]) == pytest.approx(power, abs=0.06)
