"""Hiding visits, and the scores against what was hidden."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.data.sources import load_log
from pse_torch.data.suppression import suppress
from pse_torch.evaluation.scores import compare, score_all


def test_a_fixed_part_is_hidden_from_every_user(small):
    whole = load_log(small.log, {})
    kept = suppress(whole, (0.6, 0.6), seed=0)
    truth = kept.truth
    assert (abs(truth["pse"] - 0.4) * truth["visits_all"] < 1).all()
    assert kept.market_share == pytest.approx(0.4)
    counts = kept.record.counts
    assert counts["visits_hidden"] + counts["visits"] == len(whole.visits)
    assert "visits_hidden" not in whole.record.counts
    assert kept.visits.equals(suppress(whole, (0.6, 0.6), seed=0).visits)
    assert not kept.visits.equals(suppress(whole, (0.6, 0.6), seed=1).visits)


def test_every_visit_is_as_likely_to_be_hidden():
    days = pd.date_range("2024-01-01", periods=3)
    log = pd.MultiIndex.from_product([range(3000), days], names=["user_id", "date"]).to_frame()
    kept = suppress(load_log(log, {}), (0.5, 0.5), seed=0).visits
    assert (abs(kept["timestamp"].value_counts() - 1500) < 4 * (3000 / 4) ** 0.5).all()


def test_min_visits_counts_what_is_kept(small):
    kept = suppress(load_log(small.log, {"min_visits": 4}), (0.1, 0.9), seed=0)
    assert kept.visits["user_id"].value_counts().min() == 4
    counts = dict(kept.record.counts)
    assert counts.pop("users") == kept.visits["user_id"].nunique()
    assert counts.pop("rows_read") == sum(counts.values())
    assert kept.truth["part_hidden"].between(0.1, 0.9).all()


def test_changing_the_hidden_visits_changes_no_estimate(small, quick_fit):
    log = small.log.assign(amount=np.random.default_rng(0).lognormal(size=len(small.log)))
    whole = load_log(log, {"visit": "event"})
    kept = suppress(whole, (0.3, 0.8), seed=0).visits
    log = whole.visits.join(log[["offers"]].astype(float))
    keys = ["user_id", "timestamp"]
    hidden = ~pd.MultiIndex.from_frame(log[keys]).isin(pd.MultiIndex.from_frame(kept[keys]))
    changed = log.copy()
    changed.loc[hidden, ["amount", "offers"]] += 1000
    # Each moves toward its user's next visit, or past the end of the log.
    following = log.groupby("user_id")["timestamp"].shift(-1).fillna(pd.Timestamp("2024-06-01"))
    changed.loc[hidden, "timestamp"] += ((following - log["timestamp"]) / 2)[hidden]

    options = {"suppression": [0.3, 0.8], "visit": "event", "pse_agg": 0.4}
    a, b = (
        quick_fit(one, features=["offers", "visits", "spend"], **options) for one in (log, changed)
    )
    pd.testing.assert_frame_equal(a.users, b.users, check_exact=True)
    assert a.metrics["scores"]["iet_all"]["rmse"] != b.metrics["scores"]["iet_all"]["rmse"]


def test_scores_and_baselines_worked_by_hand():
    users = pd.DataFrame(
        {
            "user_id": ["a", "b"],
            "pse": [0.2, 0.9],
            "pse_low": [0.1, 0.8],
            "pse_high": [0.3, 1.0],
            "iet_focal": [3.0, 6.0],
            "iet_all": [1.0, 3.0],
        }
    )
    truth = {
        "pse": [0.6, 0.2],
        "iet_all": [3.0, 3.0],
        "visits_all": [9, 4],
        "part_hidden": [0.55, 0.74],
    }
    scores = score_all(compare(users, np.array([1.0, 6.0]), pd.DataFrame(truth, index=["b", "a"])))
    assert scores["iet_focal"] == pytest.approx(
        {
            "users": 2,
            "rmse": 2**0.5,
            "smape": 25,
            "baseline_rmse": 2.5,
            "baseline_smape": 50 * (2.5 / 4.5 + 2.5 / 9.5),
        }
    )
    assert scores["iet_all"]["baseline_rmse"] == pytest.approx(((2.6**2 + 0.6**2) / 2) ** 0.5)
    assert scores["iet_all"]["by_quartile"]["Q1"]["rmse"] == 2
    pse = scores["pse"]
    assert (pse["baseline_rmse"], pse["coverage"], pse["rank_correlation"]) == pytest.approx(
        (0.2, 0.5, 1)
    )
    assert list(pse["by_bucket"]) == ["0.55-0.60", "0.70-0.75"]
    assert pse["by_bucket"]["0.55-0.60"]["rmse"] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("options", "aggregate"),
    [
        ({"suppression": [0.55, 0.75], "nominal_agg": 0.4}, 0.35),
        ({"suppression": 0.6, "pse_agg": 0.2}, 0.2),
        ({"nominal_agg": 0.3}, 0.3),
    ],
)
def test_g2_takes_the_best_aggregate_at_hand(small, quick_fit, options, aggregate):
    model = quick_fit(small.log, g2=True, **options)
    assert model.metrics["options"]["g2_aggregate"] == pytest.approx(aggregate)


def test_g2_with_no_aggregate_asks_for_one(small, quick_fit):
    with pytest.raises(ValueError, match="pse_agg"):
        quick_fit(small.log, g2=True)
