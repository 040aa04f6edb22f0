"""The forecast's scores, on three users worked by hand, and their sweep table."""

import pandas as pd
import pytest

from pse_torch.data.holdout import HeldOut
from pse_torch.evaluation.tables import _cells, _forecast_table
from pse_torch.forecast.scores import check_forecast


@pytest.fixture
def check():
    users = pd.DataFrame({"past_visits": [1, 2, 5], "past_days": [40, 1, 80], "visits": [0, 1, 4]})
    estimates = pd.DataFrame(
        {"visits_next": [0.5, 1, 3], "visits_next_low": [0, 0, 1], "visits_next_high": [2, 1, 3]}
    ).assign(p_return=[0.5, 0.5, 1])
    weeks = pd.DataFrame({"week": [0, 1, 2], "visits": [2, 1.5, 1], "days": [7, 7, 6]})
    ends = ("", "_low", "_high")
    everyone = {name + end: 1.0 for name in ("visits_next", "new_users") for end in ends}
    held_out = HeldOut(20, users, pd.DataFrame({"visits": [1, 2, 2], "new_users": [0, 1, 1]}))
    return check_forecast(estimates, weeks.assign(visits_low=0, visits_high=3), everyone, held_out)


def test_scores_and_tables(check):
    expected = {"mae": 0.5, "rmse": (1.25 / 3) ** 0.5, "coverage": 2 / 3, "total": 4.5}
    # At past rates the three would come 0, 4 and 1 times.
    expected |= {"actual_total": 5, "baseline_mae": 2, "baseline_rmse": 6**0.5}
    assert {name: check.scores["visits_next"][name] for name in expected} == pytest.approx(expected)
    assert check.scores["visits_next"]["weekly_error"] == pytest.approx(2.5 / 5)
    assert check.scores["p_return"]["brier"] == pytest.approx(0.5 / 3)
    assert check.scores["new_users"]["actual_total"] == 2
    assert check.by_past_visits["past_visits"].tolist() == ["1", "2", "4-5"]


def test_a_sweep_shows_the_scores_beside_the_baseline(check):
    named = {"model": {"name": "default"}, "sampler": {"name": "sgld"}}
    metrics = {
        "options": {**named, "suppression": [0, 0], "iet": "erlang2", "g2": False},
        "data": {"source": "log"},
        "evidence": "timing",
        "diagnostics": {"converged": True},
        "scores": check.scores,
    }
    header, _, row = _forecast_table(pd.DataFrame(_cells(metrics, ""))).splitlines()
    cells = dict(zip(*(map(str.strip, line.split("|")) for line in (header, row)), strict=True))
    assert (cells["Days"], cells["MAE"], cells["Baseline MAE"]) == ("20", "0.500", "2.000")
