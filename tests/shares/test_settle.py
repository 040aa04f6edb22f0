"""What a fit's shares rest on, by its log, options and evidence."""

import numpy as np
import pandas as pd
import pytest

import pse_torch

pytestmark = pytest.mark.usefixtures("no_backtests")


@pytest.fixture(scope="module")
def shop(small):
    """Too few gaps to bear the timing model out."""
    users, random = small.truth.index, np.random.default_rng(0)
    staff = pd.Series(random.lognormal(size=len(users)), users)
    region = pd.Series(random.choice(["north", "=south", None], len(users)), users)
    ids = small.log["user_id"]
    amounts = random.lognormal(3, size=len(ids))
    return small.log.assign(amount=amounts, staff=ids.map(staff), region=ids.map(region))


@pytest.fixture(scope="module")
def unaided(shop, quick_fit):
    return quick_fit(shop, size="staff", groups=["region"])


def test_with_no_evidence_the_level_is_the_priors_and_the_run_says_so(unaided, shop, quick_fit):
    metrics = unaided.metrics
    assert (metrics["evidence"], metrics["calibration"]["basis"]) == ("timing", "prior")
    assert any("guess from other markets" in text for text in metrics["warnings"])
    assert metrics["everyone"]["pse_high"] - metrics["everyone"]["pse_low"] > 0.5
    assert metrics["pooled_pse"] < metrics["mean_pse"]
    worth = {kind: found["mean"] for kind, found in metrics["calibration"]["worth"].items()}
    assert 0 == worth["mean"] < worth["panel"] < worth["market"] < 0.6
    np.testing.assert_array_equal(
        unaided.users["pse_timing"], quick_fit(shop, calibrate=False).users["pse"]
    )


def test_a_larger_customer_has_a_lower_share_and_more_visits_elsewhere(unaided, shop):
    users = unaided.users.set_index("user_id")
    staff = shop.groupby("user_id")["staff"].first()
    assert users["pse"].corr(staff, method="spearman") < -0.4
    assert (users["visits_elsewhere"] / users["visits"]).corr(staff, method="spearman") > 0.4


def test_groups_add_up_and_a_column_that_the_rule_has_not_read_gets_more_doubt(unaided, shop):
    groups, users = unaided.groups, unaided.users
    assert groups.query("by == 'region'")["group"].tolist() == ["=south", "north", "(missing)"]
    sums = groups.groupby("by")[["users", "visits", "visits_elsewhere", "spend"]].sum()
    expected = [
        len(users),
        users["visits"].sum(),
        users["visits_elsewhere"].sum(),
        shop["amount"].sum(),
    ]
    np.testing.assert_allclose(sums, [expected] * 3)
    means = groups.query("by == 'region'").set_index("group")["pse"].sort_index()
    np.testing.assert_allclose(means, users.groupby("region")["pse"].mean())
    known = unaided.score_with_metrics(shop, pse_agg=0.4, groups="region").groups
    widths = (known["pse_high"] - known["pse_low"]).groupby(known["by"]).min()
    assert widths["all"] == 0 < widths["visits"] < 0.5 * widths["region"]


@pytest.mark.parametrize("evidence", ["pse_agg", "panel"])
def test_new_evidence_for_a_saved_model_gives_what_a_fit_with_it_gives(
    unaided, shop, small, quick_fit, evidence, tmp_path
):
    given = {evidence: {"pse_agg": 0.3, "panel": small.truth["pse"].iloc[:60]}[evidence]}
    unaided.save(tmp_path / "model.pt")
    scored = pse_torch.load(tmp_path / "model.pt").score_with_metrics(shop, **given)
    fitted = quick_fit(shop, size="staff", **given)
    pd.testing.assert_frame_equal(scored.users, fitted.users)
    pd.testing.assert_frame_equal(scored.groups, fitted.groups)
    assert scored.metrics["warnings"] == fitted.metrics["warnings"]


def test_a_log_without_the_size_is_scored_with_a_warning(unaided, shop):
    with pytest.warns(UserWarning, match="uses the size 'staff' and this log has none"):
        unaided.score(shop.drop(columns="staff"))


@pytest.mark.parametrize("options", [{"model": "paper"}, {"suppression": 0.3}])
def test_the_papers_experiments_keep_the_timing_model(small, quick_fit, options):
    model = quick_fit(small.log, **options)
    assert model.users["pse"].equals(model.users["pse_timing"])
    assert model.metrics["calibration"]["basis"] == "timing"


def test_calibrate_false_leaves_the_timing_estimate_and_says_so(small, quick_fit):
    model = quick_fit(small.log, pse_agg=0.9, calibrate=False)
    assert model.users["pse"].equals(model.users["pse_timing"])
    assert model.metrics["evidence"] == "timing"
    assert any("gap shape" in text and "panel" in text for text in model.metrics["warnings"])


def test_a_log_that_bears_the_timing_model_out_keeps_it(world, world_run):
    model, truth = world_run.model, world.truth
    users = model.users.set_index("user_id")
    assert users["pse"].equals(users["pse_timing"])
    assert 0.85 < truth["pse"].between(users["pse_low"], users["pse_high"]).mean() < 0.99
    elsewhere = truth["visits_all"] - truth["visits"]
    ends = users["visits_elsewhere_low"], users["visits_elsewhere_high"]
    assert 0.85 < elsewhere.between(*ends).mean() < 0.995  # 800 users leave Omega's tail open
    # They are wide, at about 1.5 times the spread over all users, and must not grow wider.
    widths, spread = ends[1] - ends[0], np.ptp(elsewhere.quantile([0.05, 0.95]))
    assert widths.median() < 1.75 * spread
    for figure, basis in ((truth["pse"].mean(), "timing"), (0.9, "summaries")):
        scored = model.score_with_metrics(world.log, pse_agg=figure)
        assert scored.metrics["calibration"]["basis"] == basis
        assert scored.users["pse"].mean() == pytest.approx(figure)


def test_a_panel_is_set_against_the_timing_models_shares_where_those_are_used(world, world_run):
    truth, given = world.truth["pse"], {"pse_agg": world.truth["pse"].mean()}
    panel = truth.iloc[:100]
    alone = world_run.model.score(world.log, **given).set_index("user_id")["pse"]
    found = world_run.model.score_with_metrics(world.log, panel=panel, **given).metrics
    assert found["calibration"]["basis"] == "timing"
    implied = found["calibration"]["panel"]["mean_implied"]
    assert implied == pytest.approx(alone[panel.index].mean(), rel=1e-4)


def test_evidence_that_disagrees_is_warned_of(unaided, shop, small):
    panel = small.truth["pse"].iloc[:60]
    with pytest.warns(UserWarning, match=f"contradicts pse_agg.*average {panel.mean():.0%}"):
        unaided.score(shop, panel=panel, pse_agg=0.9)
    with pytest.warns(UserWarning, match="pooled share of 90.0% could not be matched"):
        unaided.score(shop, pse_agg=[0.2, 0.9], pse_agg_kind=["mean", "pooled"])


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_a_panel_of_one_extreme_share_gives_finite_results(unaided, shop, small, share):
    users = unaided.score(shop, panel=pd.Series(share, small.truth.index[:20]))
    assert np.isfinite(users.drop(columns="user_id")).all(axis=None)
    assert abs(users["pse"].mean() - share) < 0.1


def test_g2_warns_of_narrow_intervals_on_a_log_that_passes_the_checks(world, quick_fit):
    model = quick_fit(world.log, g2=True, nominal_agg=0.4)
    assert model.margin == 0
    assert any("their intervals are too narrow" in text for text in model.metrics["warnings"])
