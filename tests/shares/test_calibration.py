"""The second stage: matching a market figure, and learning from a panel."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import pse_torch
from pse_torch.data.dataset import Timeline
from pse_torch.evaluation.learning import KnownLog, learn_defaults, learn_margin
from pse_torch.options import CalibrationOptions
from pse_torch.reading.panel import read_panel
from pse_torch.shares.evidence import Evidence, calibrate
from pse_torch.shares.intervals import share_interval
from pse_torch.shares.logistic import fit_logistic
from pse_torch.shares.summaries import Typical, summarise_users
from pse_torch.timing.checks import timing_doubts

IDS = pd.Index([f"u{number}" for number in range(60)] + ["=1+1"])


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
    evidence = Evidence(aggregate, kind, panel=pd.Series(log.shares[:size]))
    timing = np.full(len(log.shares), 0.5)
    rule, account = calibrate(log.inputs, timing, log.visits, evidence, ["?"], CalibrationOptions())
    return rule.apply(log.inputs, None, log.visits), account["panel"]


@pytest.mark.parametrize("kind", ["mean", "pooled"])
@pytest.mark.parametrize("aggregate", [0.02, 0.9])
def test_shares_match_the_market_figure_and_columns_agree(small, quick_fit, kind, aggregate):
    model = quick_fit(small.log, pse_agg=aggregate, pse_agg_kind=kind)
    users = model.users
    pooled = users["visits"].sum() / (users["visits"] + users["visits_elsewhere"]).sum()
    assert {"mean": users["pse"].mean(), "pooled": pooled}[kind] == pytest.approx(aggregate)
    assert model.metrics["evidence"] == "aggregate"
    assert users["pse"].corr(users["visits"], method="spearman") > 0.9
    assert users.eval("0 <= pse_low <= pse <= pse_high <= 1").all()
    np.testing.assert_allclose(users["iet_all"], users["iet_focal"] * users["pse"])
    np.testing.assert_array_equal(users["pse_timing"], quick_fit(small.log).users["pse"])


def test_calibrate_false_leaves_the_timing_estimate_and_says_so(small, quick_fit):
    model = quick_fit(small.log, pse_agg=0.9, calibrate=False)
    assert model.users["pse"].equals(model.users["pse_timing"])
    assert model.metrics["evidence"] == "timing"
    assert any("gap shape" in text and "panel" in text for text in model.metrics["warnings"])


def test_the_true_aggregate_does_no_harm_where_the_timing_model_is_right(world, world_run):
    users, truth = world_run.model.users, world.truth["pse"]
    doubts = timing_doubts(Timeline.of(pse_torch.read_log(world.log)))
    timing, visits = users["pse"].to_numpy(), users["visits"].to_numpy()
    evidence, options = Evidence(truth.mean()), CalibrationOptions()
    rule, account = calibrate(world_run.inputs, timing, visits, evidence, doubts, options)
    share, low, high = rule.apply(world_run.inputs, users, visits)
    assert account["basis"] == "timing"
    assert rmse(share, truth) < 1.1 * rmse(timing, truth)
    assert 0.85 < truth.between(low, high).mean() < 0.97
    far = calibrate(world_run.inputs, timing, visits, Evidence(0.9), doubts, options)[1]
    assert far["basis"] == "summaries"


def test_checks_notice_weekdays_and_lapses(world):
    log = world.log
    on_weekdays = log[log["timestamp"].dt.day_of_week < 6]
    assert "days of the week" in timing_doubts(Timeline.of(pse_torch.read_log(on_weekdays)))[-1]
    late = log["timestamp"] > "2024-03-01"
    lapsing = log[~late | (np.random.default_rng(0).random(len(log)) < 0.3)]
    assert "correlated" in timing_doubts(Timeline.of(pse_torch.read_log(lapsing)))[0]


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


def test_a_contradiction_is_warned_of(small, quick_fit):
    panel = small.truth["pse"].iloc[:60]
    with pytest.warns(UserWarning, match=f"contradicts pse_agg.*average {panel.mean():.0%}"):
        quick_fit(small.log, panel=panel, pse_agg=0.9)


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


def test_a_log_that_bears_the_model_out_keeps_its_intervals(world, world_run):
    users = world_run.model.users
    assert (
        0.85
        < world.truth["pse"].between(users["pse_low"].values, users["pse_high"].values).mean()
        < 0.97
    )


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


def test_summaries_worked_by_hand():
    days = pd.to_datetime([0, 2, 10, 4], unit="D", origin="2024-01-01")
    timeline = Timeline.of(pd.DataFrame({"user_id": list("aaab"), "timestamp": days}))
    amounts = np.array([1, np.e**2, -5, np.nan])
    found = summarise_users(timeline, amounts, Typical(gap=2, gap_spread=0, basket_spread=1), 10)
    assert found.loc[
        0, ["visits", "gap", "span", "recency", "basket", "basket_spread"]
    ].tolist() == (pytest.approx([np.log(3), np.log(4), 1, 0, 1, (2**0.5 - 1) / 4]))
    assert found.loc[1, "recency"] == 0.6 and np.isnan(found.loc[1, "basket"])


def panel_file(tmp_path, *extra, users=55):
    path = tmp_path / "panel.csv"
    path.write_text("\n".join(["user_id,share", *(f"u{n},0.5" for n in range(users)), *extra]))
    return path


def test_a_panel_reads_percentages_and_counts_what_it_leaves_out(tmp_path):
    extra = ["u55,35%", 'u56,"0,25"', "u57,1", "'=1+1,0", "u0,0.5", "who,0.2", "else,0.2", "u58,"]
    shares, warnings = read_panel(panel_file(tmp_path, *extra), IDS, "user_id")
    assert shares.loc[55:].to_dict() == {55: 0.35, 56: 0.25, 57: 1, 60: 0}
    assert [text.split(";")[0].removeprefix("Left out ") for text in warnings] == [
        "1 row of the panel with no user or no share",
        "1 row of the panel that repeat an earlier row",
        "2 rows of the panel whose user is unknown to the log",
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("u55,35", r"line 57: '35' is not a share.*write 35% or 0\.35"),
        ("u55,-0.1", "not a share between 0 and 1"),
        ("u55,120%", "not a share between 0 and 1"),
        ("u55,most", "'most' is not a share"),
        ("u0,0.6", "'u0' is in the panel twice"),
    ],
)
def test_a_bad_panel_is_refused(tmp_path, row, message):
    with pytest.raises(ValueError, match=message):
        read_panel(panel_file(tmp_path, row), IDS, "user_id")


def test_a_small_panel_is_refused_or_warned_of(tmp_path):
    with pytest.raises(ValueError, match="too small: 9 of its 9 rows"):
        read_panel(panel_file(tmp_path, users=9), IDS, "user_id")
    assert "only 10 users" in read_panel(panel_file(tmp_path, users=10), IDS, "user_id")[1][0]


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_a_panel_of_one_extreme_share_gives_finite_results(small, quick_fit, share):
    panel = pd.DataFrame({"user_id": small.truth.index[:20], "share": share})
    users = quick_fit(small.log, panel=panel).users
    assert np.isfinite(users.drop(columns="user_id")).all(axis=None)
    assert abs(users["pse"].mean() - share) < 0.05


@pytest.mark.parametrize(("values", "warned"), [([35, 1], False), ([0.35, 0.01], True)])
def test_a_percent_header_is_read_by_its_values(values, warned):
    panel = pd.DataFrame({"user_id": IDS[:40], "Share (%)": values * 20})
    shares, warnings = read_panel(panel, IDS, "user_id")
    assert shares[:2].tolist() == [0.35, 0.01]
    assert any("0.35 is read as 35%" in text for text in warnings) == warned


def test_g2_warns_of_narrow_intervals_on_a_log_that_passes_the_checks(world, quick_fit):
    model = quick_fit(world.log, g2=True, nominal_agg=0.4)
    assert model.margin == 0
    assert any("their intervals are too narrow" in text for text in model.metrics["warnings"])
