"""Logs that would give wrong shares without a word: each is refused or warned of."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.options import TrainerOptions


@pytest.fixture(scope="module")
def log(small):
    random = np.random.default_rng(0)
    store = small.log["user_id"].str[-1].astype(int) % 3
    return small.log.assign(amount=random.lognormal(size=len(store)), store=store)


@pytest.fixture(scope="module")
def model(log, quick_fit):
    return quick_fit(log, features=["store"], categories=["store"], min_visits=2, pse_agg=0.3)


def scoring_notes(model, log, **reading):
    scored = model.score_with_metrics(log, {"min_visits": 2, **reading}, TrainerOptions(), False)
    of_the_fit = [*model.caveats, *model.metrics["warnings"]]
    return " ".join(note for note in scored.metrics["warnings"] if note not in of_the_fit)


def test_the_fitted_log_raises_no_doubt_and_keeps_its_categories(model, log):
    assert scoring_notes(model, log) == ""
    assert len(model.timing.coding.columns) == 2
    found, expected = model.score(log, min_visits=2), model.users
    # Spend's low end leaves 0 where p_return passes 0.95, so steeply that rounding shows.
    is_steep = expected["p_return"].between(0.9499, 0.955)
    assert is_steep.mean() < 0.05
    found.loc[is_steep, "spend_next_low"] = expected["spend_next_low"]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)


def test_amounts_in_another_unit(model, log):
    assert "typically 100 times" in scoring_notes(model, log.assign(amount=log["amount"] * 100))
    assert "has none" in scoring_notes(model, log, amount_column=False)


def test_a_log_with_no_amounts_gets_a_forecast_of_visits_alone(log, quick_fit):
    model = quick_fit(log)
    scored = model.score_with_metrics(log.drop(columns="amount"))
    assert not [name for name in scored.forecast if "spend" in name]
    assert scored.forecast["visits"].sum() == pytest.approx(
        model.forecast["visits"].sum(), rel=0.01
    )


def test_users_lighter_than_the_fitted_ones(model, log):
    stranger = log.iloc[:1].assign(user_id="new")
    heavy = log[log["user_id"].isin(model.users["user_id"])]
    assert "for 1 user here" in scoring_notes(model, pd.concat([heavy, stranger]), min_visits=1)


def test_one_late_user_needs_a_window_and_then_gets_the_same_share(model, log):
    fitted = model.users.set_index("user_id")
    late = log.groupby("user_id")["timestamp"].min().loc[fitted.index].idxmax()
    alone = log[log["user_id"] == late]
    assert "Set data.end" in scoring_notes(model, alone)
    window = {"start": log["timestamp"].min().date(), "end": log["timestamp"].max().date()}
    assert scoring_notes(model, alone, **window) == ""
    assert model.score(alone, **window)["pse"][0] == pytest.approx(fitted["pse"][late], abs=1e-4)


def test_an_end_long_after_the_last_visit(model, log, quick_fit):
    end = (log["timestamp"].max() + pd.Timedelta(days=20)).date()
    assert "Nobody came in the last 20 days" in scoring_notes(model, log, end=end)
    with pytest.warns(UserWarning, match="Nobody came in the last 20 days"):
        quick_fit(log, end=end)


def test_scoring_cannot_add_a_feature(model, log):
    with pytest.raises(ValueError, match="scoring cannot add others"):
        model.score(log, features=["offers"])


def test_options_that_come_after_read_log_has_settled_them(model, log, quick_fit):
    with pytest.raises(ValueError, match="needs visit='event', but read_log"):
        quick_fit(pse_torch.read_log(log), visit="event")
    zoned = log.assign(timestamp=log["timestamp"].dt.tz_localize("UTC"))
    with pytest.raises(ValueError, match="needs timezone='Asia/Tokyo'"):
        quick_fit(pse_torch.read_log(zoned), timezone="Asia/Tokyo")
    with pytest.raises(ValueError, match=r"needs categories=\['store'\]"):
        model.score(pse_torch.read_log(log, features=["store"]))


def test_a_window_is_the_same_however_it_is_spelled(log, quick_fit):
    model = quick_fit(pse_torch.read_log(log, visit="60min"), visit="1h")
    pd.testing.assert_frame_equal(model.score(log, visit="60min"), model.users)


def test_a_filter_that_is_not_given_again(log, quick_fit):
    marked = log.assign(kind=np.resize(["web", "web", "test"], len(log)))
    model = quick_fit(marked, where={"kind": ["web"]})
    with pytest.warns(UserWarning, match="give it again"):
        model.score(marked)
