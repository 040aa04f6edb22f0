"""A slow change of share, on a market in which we choose how it moves."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.report.trend_words import changed
from pse_torch.shares.periods import movements, period_draws
from pse_torch.shares.prior import Traits, learned_prior

JULY = pd.Timestamp("2023-07-01")


def market(last_share, days=365, shrinks=False):
    """Our share goes in a straight line from 40% to ``last_share``."""
    random = np.random.default_rng(0)
    user = np.repeat(np.arange(1500), 1 + random.poisson(random.gamma(3, days / 30, 1500)))
    day = random.integers(days, size=len(user))
    rows = pd.DataFrame(
        {"user_id": user, "date": pd.to_datetime(day, unit="D", origin="2023-01-01")}
    )
    rows["ours"] = random.random(len(rows)) < np.interp(day, [0, days], [0.4, last_share])
    is_kept = random.random(len(rows)) > shrinks * day / days / 2
    return rows[is_kept].drop_duplicates(["user_id", "date"])


def log_of(rows):
    return rows.loc[rows["ours"], ["user_id", "date"]]


def index_of(rows):
    return rows.resample("MS", on="date").size()


def pooled(rows):
    return rows[rows["user_id"].isin(log_of(rows)["user_id"])]["ours"].mean()


def fit(rows, **options):
    given = {"pse_agg": pooled(rows), "pse_agg_kind": "pooled", "period": "month"}
    return pse_torch.estimate_shares(log_of(rows), **given, **options)


def test_a_slow_loss_is_reported_over_the_log_and_against_a_year_before():
    rows = market(0.2, days=547)
    model = fit(rows, market_index=index_of(rows))
    said = changed(model.metrics)
    assert said.startswith("Your share of all these users' visits fell over the log")
    assert "from January-April 2023 to March-June 2024" in said
    assert "fell on a year before" in said and "no clear change in the latest period" in said
    truth = rows.resample("MS", on="date")["ours"].mean().diff(12).to_numpy()
    table = model.periods
    np.testing.assert_allclose(table["change_on_year"], truth, atol=0.03)
    assert (table["change_on_year_high"] - table["change_on_year_low"]).max() < 0.2


def test_with_no_index_the_fall_in_visits_is_said_but_not_called_a_loss():
    said = changed(fit(market(0.2)).metrics)
    assert "no clear change over the log" in said and "Your own visits a day fell by" in said


@pytest.mark.parametrize("first", ["2023-01-01", JULY], ids=["longer", "later"])
@pytest.mark.parametrize("fate", [(0.2, 365, False), (0.4, 365, True)], ids=["lost", "shrank"])
def test_a_saved_models_level_follows_an_index(fate, first):
    rows = market(*fate)
    model, later = fit(rows[rows["date"] < JULY]), rows[rows["date"] >= first]
    scored = model.score_with_metrics(log_of(later), market_index=index_of(rows))
    assert scored.metrics["pooled_pse"] == pytest.approx(pooled(later), abs=0.02)
    assert scored.metrics["trend"]["overall"]["is_clear"] == (fate[0] < 0.4)
    assert "level_by_index" in [notice.code for notice in scored.notices]
    short = model.score_with_metrics(log_of(later), market_index=index_of(rows)[6:])
    assert "level_assumed" in [notice.code for notice in short.notices]


def trend_of(daily, demand, elsewhere=2.0):
    months = daily.index.to_period("M")
    index = pd.DataFrame(
        {"interval": months.asi8, "days": daily.index.days_in_month, "demand": demand}, daily.index
    )
    total = elsewhere * daily.sum()
    everyone = {f"visits_elsewhere{end}": total for end in ("", "_low", "_high")}
    traits = Traits.of(np.arange(1, 20))
    return period_draws(movements(daily, "month", index), everyone, traits, learned_prior()).trend()


@pytest.mark.parametrize(("visits_a_day", "index_sd"), [(2, 0.0), (200, 0.1)])
def test_a_steady_share_is_seldom_called_a_change(visits_a_day, index_sd):
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", "2024-02-29")
    called = []
    for _ in range(20):
        demand = random.lognormal(0, index_sd, 14)[pd.factorize(days.to_period("M"))[0]]
        trend = trend_of(pd.Series(random.poisson(visits_a_day, len(days)), days), demand)
        called.append(any(change and change["is_clear"] for change in trend.values()))
    assert sum(called) <= 4  # one in ten would exceed this 4% of the time


def test_a_change_whose_range_rounds_to_0_is_not_clear():
    days = pd.date_range("2023-01-01", "2023-12-31")
    daily = pd.Series(np.linspace(400, 200, len(days)).round(), days)
    assert trend_of(daily, 1.0)["overall"]["is_clear"]
    tiny = trend_of(daily, 1.0, elsewhere=2000)["overall"]
    assert tiny["high"] < 0 and not tiny["is_clear"]
