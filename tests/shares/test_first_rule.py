"""The first rule: matching a market figure, and learning from a panel."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import pse_torch
from pse_torch.data.pooling import Dataset
from pse_torch.legacy.first_rule import FirstEvidence, calibrate
from pse_torch.legacy.learning import KnownLog, learn_defaults, learn_margin
from pse_torch.options import CalibrationOptions
from pse_torch.shares.intervals import share_interval
from pse_torch.shares.logistic import fit_logistic
from pse_torch.timing.checks import timing_doubts

pytestmark = pytest.mark.usefixtures("no_backtests")


def rmse(a, b):
    return np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2))


def beta_world(users, seed, visits_slope=0.5, member_slope=0.0, timing_slope=0.0):
    """Shares scattered around a known rule, with concentration 4."""
    random = np.random.default_rng(seed)
    inputs = pd.DataFrame(
        random.normal(size=(users, 3)), columns=["visits", "member", "timing_phi"]
    )
    mean = expit(inputs @ [visits_slope, member_slope, timing_slope]).to_numpy()
    return KnownLog(inputs, np.full(users, 1000), random.beta(4 * mean, 4 * (1 - mean)))


def from_panel(log, size, aggregate=None, kind="mean"):
    evidence = FirstEvidence(aggregate, kind, panel=pd.Series(log.shares[:size]))
    timing = np.full(len(log.shares), 0.5)
    rule, account = calibrate(log.inputs, timing, log.visits, evidence, ["?"], CalibrationOptions())
    return rule.apply(log.inputs, None, log.visits), account["panel"]


@pytest.mark.parametrize(
    ("kind", "given"), [("mean", {"rule": "first"}), ("pooled", {"shrinkage": 9})]
)
def test_it_matches_a_figure_and_takes_the_share_as_certain(small, quick_fit, kind, given):
    model = quick_fit(small.log, pse_agg=0.2, pse_agg_kind=kind, calibration=given)
    assert model.metrics[f"{kind}_pse"] == pytest.approx(0.2)
    users = model.users
    np.testing.assert_allclose(users["visits_elsewhere"], users.eval("visits * (1 - pse) / pse"))
    assert any("first rule" in text for text in model.caveats) == ("shrinkage" in given)


def test_the_true_aggregate_does_no_harm_where_the_timing_model_is_right(world, world_run):
    users, truth = world_run.model.users, world.truth["pse"]
    doubts = timing_doubts(Dataset(pse_torch.read_log(world.log)))
    timing, visits = users["pse"].to_numpy(), users["visits"].to_numpy()
    evidence, options = FirstEvidence(truth.mean()), CalibrationOptions()
    rule, account = calibrate(world_run.inputs, timing, visits, evidence, doubts, options)
    share, low, high = rule.apply(world_run.inputs, users, visits)
    assert account["basis"] == "timing"
    assert rmse(share, truth) < 1.1 * rmse(timing, truth)
    assert 0.85 < truth.between(low, high).mean() < 0.99  # one log's coverage swings by 5 points
    far = calibrate(world_run.inputs, timing, visits, FirstEvidence(0.9), doubts, options)[1]
    assert far["basis"] == "summaries"


def test_a_panel_learns_a_strong_feature_and_its_intervals_hold():
    log = beta_world(5000, seed=0, member_slope=1.0)
    (share, low, high), account = from_panel(log, 300)
    truth = log.shares
    assert rmse(share, truth) < 0.7 * truth.std()
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.9, abs=4 * 0.3 / 300**0.5)
    assert account["cv_rmse"] == pytest.approx(rmse(share, truth), rel=4 / 600**0.5)
    assert account["cv_rmse_constant"] == pytest.approx(truth[:300].std(), rel=0.02)
    assert not account["timing_helped"]


def test_a_panel_reports_when_the_timing_model_helps():
    assert from_panel(beta_world(300, seed=1, timing_slope=1.0), 300)[1]["timing_helped"]


def test_with_both_the_aggregate_sets_the_level():
    (share, _, _), _ = from_panel(beta_world(500, seed=2), 100, aggregate=0.2)
    assert share.mean() == pytest.approx(0.2)


def test_a_panel_that_contradicts_the_aggregate_widens_the_intervals():
    log = beta_world(5000, seed=4)
    (share, low, high), account = from_panel(log, 300, aggregate=0.25)
    assert account["contradicts_aggregate"]
    assert account["mean_implied"] == pytest.approx(0.25, abs=0.03)
    assert account["cv_rmse_matched"] == pytest.approx(rmse(share, log.shares), rel=4 / 600**0.5)
    assert np.mean((low <= log.shares) & (log.shares <= high)) > 0.9 - 4 * 0.3 / 300**0.5
    assert not from_panel(log, 300, aggregate=log.shares.mean())[1]["contradicts_aggregate"]


def test_with_no_evidence_a_doubtful_log_gets_wider_intervals(small, quick_fit, tmp_path):
    log = small.log[small.log["timestamp"].dt.day_of_week < 5]
    plain = quick_fit(log, calibrate=False).users
    with pytest.warns(UserWarning, match="in doubt.*were widened"):
        model = quick_fit(log, calibration={"timing_margin": 2})
    users = model.users
    assert users["pse"].equals(plain["pse"])
    np.testing.assert_allclose(logit(plain["pse_low"]) - logit(users["pse_low"]), 2)
    assert (users["pse_high"] > plain["pse_high"]).all() and users["pse_high"].max() == 1
    model.save(tmp_path / "model.pt")
    pd.testing.assert_frame_equal(pse_torch.load(tmp_path / "model.pt").score(log), users)


def test_learning_finds_the_margin_that_covers():
    users = 20_000
    shares = expit(np.random.default_rng(0).normal(size=users))
    log = KnownLog(pd.DataFrame(), np.full(users, 10**6), shares)
    timing = pd.DataFrame({"pse_low": expit(-0.5), "pse_high": expit(0.5)}, range(users))
    assert learn_margin([log], [timing]) == pytest.approx(1.645 - 0.5, abs=0.1)


def test_intervals_can_reach_one():
    _, high = share_interval(np.array([0.7, 0.1]), np.array([5, 5]), 2.8)
    assert high[0] == 1 and high[1] < 0.6


def test_learning_recovers_the_slope_and_concentration():
    learned = learn_defaults([beta_world(4000, seed) for seed in range(3)], ["visits"])
    # The ridge of 0.1 stands against an information of about 3 * 0.235.
    assert learned.visits_slope == pytest.approx(0.5 * 0.705 / 0.805, abs=0.04)
    assert learned.concentration == pytest.approx(4, rel=0.2)
    assert learned.basket_slope == 0


def test_the_shrunk_fit_agrees_with_scikit_learn():
    log = beta_world(200, seed=3)
    x, y = log.inputs.to_numpy(), log.shares
    peer = LogisticRegression(C=1 / 5, fit_intercept=False, tol=1e-10)
    peer.fit(np.vstack([x, x]), np.repeat([1, 0], 200), np.concatenate([y, 1 - y]))
    np.testing.assert_allclose(fit_logistic(x, y, np.full(3, 5.0)), peer.coef_[0], atol=1e-4)
