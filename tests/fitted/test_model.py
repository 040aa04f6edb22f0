"""The Python calls: fitting, saving, loading and scoring."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import pse_torch
from pse_torch.data.simulate import simulate

COLUMNS = [
    *("user_id", "visits", "pse", "pse_low", "pse_high", "pse_timing", "iet_focal", "iet_all"),
    *("visits_elsewhere", "beta", "phi", "lambda", "visits_elsewhere_low", "visits_elsewhere_high"),
    *("spend", "spend_elsewhere", "spend_share", "spend_elsewhere_low", "spend_elsewhere_high"),
    *("p_active", "visits_next", "visits_next_low", "visits_next_high", "days_to_next"),
]


@pytest.fixture(scope="module")
def shop(small):
    log = small.log.rename(columns={"user_id": "who", "timestamp": "when"})
    random = np.random.default_rng(0)
    return log.assign(
        paid=random.lognormal(size=len(log)), tier=np.where(log["offers"] > 2, "gold", "plain")
    )


NEWER = ["p_return", "spend_next", "spend_next_low", "spend_next_high", "value", "spend_at_risk"]


@pytest.fixture(scope="module")
def model(shop, small, quick_fit):
    panel = small.truth["pse"].iloc[:40].rename("share").reset_index()
    panel.loc[0, "user_id"] = "sim-stranger"
    names = {"user_column": "who", "time_column": "when", "amount_column": "paid"}
    return quick_fit(
        pse_torch.read_log(shop, features=["tier", "spend"], **names), panel=panel, horizon=45
    )


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model.pt")
    return tmp_path / "model.pt"


def test_a_saved_model_gives_the_training_log_its_shares_again(model, saved, shop):
    assert list(model.users) == [*COLUMNS, *NEWER, "last_visit"]
    pd.testing.assert_frame_equal(pse_torch.load(saved).score(shop), model.users)


def test_a_users_row_does_not_depend_on_who_else_is_scored(model, shop, monkeypatch):
    monkeypatch.setattr("pse_torch.timing.posterior.USERS_AT_ONCE", 7)
    some = model.score(shop[shop["who"] <= "sim020"], end=shop["when"].max().date())
    # The forecast's level and amounts are those of the log that is scored.
    alone = some.drop(columns=some.filter(regex="^(visits_next|spend_next|p_return|value)|risk"))
    pd.testing.assert_frame_equal(alone, model.users[alone.columns][:20], rtol=1e-3, atol=1e-4)
    for name in ("visits_next", "spend_next"):
        assert some[name].to_numpy() == pytest.approx(model.users[name][:20], rel=0.15)


def test_users_who_came_once_can_be_scored_but_not_fitted(model, shop):
    once = shop.drop_duplicates("who").rename(columns={"who": "user_id", "when": "date"})
    assert model.score(once, amount_column="paid")["pse"].between(0, 1).sum() == 150
    with pytest.raises(ValueError, match=r"No user came twice.*nothing to fit"):
        pse_torch.fit(once)


def test_scoring_warns_of_a_log_unlike_the_fitted_one(model, shop):
    with pytest.warns(UserWarning, match="spans 30 days and the fitted one 89"):
        model.score(shop, end="2024-01-31")
    with pytest.raises(ValueError, match="feature 'tier'"):
        model.score(shop.drop(columns="tier"))
    with pytest.raises(ValueError, match=r"fitted with data\.visit=day"):
        model.score(shop, visit="event")


def test_the_file_holds_no_user_and_loads_with_weights_only(saved):
    assert torch.load(saved, weights_only=True)["version"] == 4
    assert b"sim" not in saved.read_bytes()
    assert pse_torch.load(saved).users is None


@pytest.mark.parametrize("damage", ["cut", "empty", "flipped", "foreign"])
def test_a_damaged_file_is_named_as_such(model, saved, damage):
    content = saved.read_bytes()
    at = content.index(model.timing.population.coefficients.numpy().tobytes())
    flipped = content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
    saved.write_bytes({"cut": content[:-100], "flipped": flipped}.get(damage, b""))
    if damage == "foreign":
        torch.save({"weight": torch.ones(2)}, saved)
    with pytest.raises(ValueError, match="damaged, or is not a pse-torch model"):
        pse_torch.load(saved)


def test_a_newer_file_asks_for_an_upgrade(saved):
    content = torch.load(saved)
    content["version"] += 1
    torch.save(content, saved)
    with pytest.raises(ValueError, match=rf"newer pse-torch.*version {content['version']}"):
        pse_torch.load(saved)


def test_draws_come_as_an_arviz_object(model):
    gold = model.to_arviz().posterior["gamma"].sel(gamma_term="tier=gold")
    assert gold.sizes["chain"] == 2
    np.testing.assert_array_equal(gold.values.ravel(), model.draws["gamma[tier=gold]"])


def test_a_read_log_keeps_its_counts_unless_edited(small, quick_fit):
    log = pse_torch.read_log(small.log, features=["loyalty"])
    shuffled = quick_fit(log.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(shuffled.users, quick_fit(small.log, features=["loyalty"]).users)
    assert shuffled.metrics["data"]["counts"]["rows_read"] == len(small.log)
    assert quick_fit(log.iloc[:500]).metrics["data"]["counts"]["rows_read"] == 500


def test_a_read_log_with_an_offset_and_a_midday_start_is_fitted_whole(small, quick_fit):
    zoned = small.log.assign(timestamp=small.log["timestamp"].dt.tz_localize("+01:00"))
    log = pse_torch.read_log(zoned, start="2024-01-05T12:00")
    model = quick_fit(log)
    assert model.users["visits"].sum() == len(log)
    pd.testing.assert_frame_equal(model.score(zoned, start="2024-01-05T12:00"), model.users)


def awkward_log(kind):
    if kind == "five users":
        return simulate(users=5).log
    if kind == "ten years":
        return simulate(users=30, days=3650).log
    if kind == "one gap":
        return pd.DataFrame({"user_id": "a", "timestamp": ["2024-01-01", "2024-01-02"]})
    if kind == "clockwork":
        days = pd.date_range("2024-01-01", periods=60)
        return pd.MultiIndex.from_product([range(40), days], names=["user_id", "date"]).to_frame()
    times = pd.date_range("2024-01-01", "2024-04-30", periods=5000)
    return pd.concat([simulate(users=40).log, pd.DataFrame({"user_id": "bot", "timestamp": times})])


@pytest.mark.parametrize("kind", ["five users", "ten years", "one gap", "clockwork", "one heavy"])
def test_awkward_logs_finish_with_finite_results(quick_fit, kind):
    visit = "event" if kind == "one heavy" else "day"
    users = quick_fit(awkward_log(kind), visit=visit, pse_agg=0.3).users
    assert np.isfinite(users.drop(columns="user_id")).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"iet": "weibull"}, "erlang1, erlang2"),
        ({"pse_agg": 35}, "35%"),
        ({"pse_agg": 1}, "below 1"),
        ({"suppression": [0.7, 0.2]}, "smaller end first"),
        ({"suppression": 1}, "under 1"),
        ({"pse_agg": [0.3, 0.2]}, "one kind for each share"),
        ({"pse_agg": 0.1, "pse_agg_kind": "market", "calibration": {"shrinkage": 9}}, "shrinkage"),
        ({"groups": [None]}, "per-user columns"),
        ({"calibrate": True}, "needs evidence"),
        ({"sampler": {"steps": 0}}, "sampler.steps=0"),
        ({"sampler": "mcmc", "trainer": "ddp"}, "cannot run on several"),
        ({"sampeler": "mcmc"}, "sampeler is not an option"),
    ],
)
def test_a_bad_option_is_named(small, options, message):
    with pytest.raises(pse_torch.InputError, match=message):
        pse_torch.fit(small.log, **options)


def test_fitting_in_python_prints_nothing_and_leaves_no_file(tmp_path):
    code = (
        "import pse_torch, pse_torch.data.simulate as s;"
        "pse_torch.fit(s.simulate(40).log, sampler={'steps': 9})"
    )
    command = [sys.executable, "-W", "ignore::UserWarning:__main__", "-c", code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout + done.stderr == ""
    assert not list(tmp_path.iterdir())
