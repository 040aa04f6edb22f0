"""Fits with the lapse term: what they recover, forecast, save and resume."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

import pse_torch
from pse_torch.data.dataset import Timeline, build_users
from pse_torch.data.holdout import hold_out
from pse_torch.data.simulate import simulate
from pse_torch.data.sources import load_log
from pse_torch.legacy.checkpoints import RESUMED_WITHOUT_LAPSE, as_it_began
from pse_torch.options import FitOptions
from pse_torch.report.forecast_figures import forecast_by_past_visits, forecast_over_time
from pse_torch.timing.fit import Problem, fit_timing
from pse_torch.training import train

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"
LAPSE, DAYS, HELD_OUT = (0.8, 12.0), 120, 40
QUICK = {"steps": 10, "chains": 2}


def fitted(dataset, run_dir=None, **options):
    problem = Problem.of(dataset, FitOptions(**options))
    if options.get("resume", True):
        problem = as_it_began(problem, run_dir)
    return fit_timing(problem, run_dir)


@pytest.fixture(scope="module")
def leaving():
    world = simulate(users=600, days=DAYS, seed=4, lapse=LAPSE)
    log = world.log.assign(amount=np.random.default_rng(0).gamma(4, 5, len(world.log)))
    log["amount"] *= log["offers"] + 1
    dataset = load_log(log, {"visit": "event"})
    options = FitOptions(holdout=HELD_OUT, sampler={"steps": 200, "chains": 4})
    past, held_out = hold_out(dataset, HELD_OUT)
    # Whoever came again, or never left, was active when the fit ended.
    active = world.truth["active"][held_out.users.index] | (held_out.users["visits"] > 0)
    return train(dataset, options), past, active.to_numpy()


def test_p_active_is_calibrated(leaving):
    run, _, active = leaving
    assert list(run.model.draws)[-4:] == ["lapse[a]", "lapse[b]", "lapse[s]", "lapse[days]"]
    chance = run.model.users["p_active"]
    for _, band in chance.groupby(np.minimum(chance // 0.25, 3)):
        error = (band * (1 - band)).sum() ** 0.5
        assert abs(active[band.index].sum() - band.sum()) < 4 * error


def test_the_forecast_holds_on_the_held_out_days(leaving):
    run = leaving[0]
    scores = run.model.metrics["scores"]
    for score in (scores["visits_next"], scores["spend_next"]):
        assert score["rmse"] < 0.9 * score["baseline_rmse"]
        assert 0.88 < score["coverage"] < 0.99
        assert score["total_low"] < score["actual_total"] < score["total_high"]
        assert score["weekly_error"] < score["baseline_weekly_error"]
    assert scores["p_return"]["brier"] < scores["p_return"]["baseline_brier"]
    assert scores["spend_at_risk"]["fall"] > 0
    by_week, groups = run.forecast.by_week, run.forecast.by_past_visits
    for name, total in {"actual": "actual_total", "forecast": "total"}.items():
        assert by_week[name] @ run.model.forecast["days"] / 7 == pytest.approx(
            scores["visits_next"][total]
        )
        assert groups[name] @ groups["users"] == pytest.approx(scores["visits_next"][total])
    for draw, table in ((forecast_over_time, by_week), (forecast_by_past_visits, groups)):
        draw(axes := Figure().add_subplot(), table)
        assert axes.lines[0].get_ydata().tolist() == table["actual"].tolist()


def test_weeks_users_and_groups_add_up(leaving):
    model = leaving[0].model
    users, everyone = model.users, model.groups.iloc[0]
    assert model.forecast["days"].tolist() == [7] * 5 + [5]
    for name in ("visits", "spend"):
        assert model.forecast[name].sum() == pytest.approx(users[f"{name}_next"].sum())
        assert everyone[f"{name}_next"] == pytest.approx(users[f"{name}_next"].sum())
    years = -np.log(users["value"] / users["spend_next"]) / np.log(1.1)
    assert (years * 365).between(0, HELD_OUT / 2 + 2).all()
    assert (users["p_return"] <= users[["p_active", "visits_next"]].min(axis=1) + 1e-6).all()


def test_a_saved_model_forecasts_each_user_alone(leaving, tmp_path):
    run, past, _ = leaving
    run.model.save(tmp_path / "model.pt")
    some = past.visits[past.visits["user_id"].isin(run.model.users["user_id"][:20])]
    score = partial(pse_torch.load(tmp_path / "model.pt").score, some)
    found, expected = (x.loc[:19, "p_active":] for x in (score(horizon=HELD_OUT), run.model.users))
    # The totals come from the log that is scored. How users compare does not.
    found["visits_next"] *= expected["visits_next"].sum() / found["visits_next"].sum()
    alone = ["p_active", "days_to_next"]
    pd.testing.assert_frame_equal(found[alone], expected[alone], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(found["visits_next"], expected["visits_next"], rtol=0.01, atol=1e-3)
    assert (score(horizon=365)["visits_next"] >= expected["visits_next"]).all()
    assert score(discount=0).eval("value / spend_next").to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(
    ("visit", "end", "period", "gaps", "waits"),
    [("week", "2024-04-07", 7, [4, 5], [4, 9]), ("month", "2024-03-31", 30.436875, [1], [0, 1])],
)
def test_weeks_and_months_count_as_whole_periods(visit, end, period, gaps, waits):
    dates = ["2024-01-02", "2024-02-01", "2024-03-05", "2024-02-02"]
    log = pd.DataFrame({"user_id": list("aaab"), "date": dates})
    dataset = load_log(log, {"visit": visit, "end": end})
    timeline = Timeline.of(dataset.visits, dataset.record.end)
    users = build_users(timeline, np.zeros((2, 0)), torch.float64, period)
    np.testing.assert_allclose(users.gaps.time / period, gaps)
    np.testing.assert_allclose(users.open_gap / period, waits)


def test_a_weekly_forecast_counts_weeks(small):
    estimates = pse_torch.fit(small.log, visit="week", horizon=28, sampler=QUICK).users
    assert 3 < estimates["visits_next"].max() <= estimates["visits_next_high"].max() == 4
    assert (estimates["days_to_next"] % 7 == 0).all()


def test_only_a_format_1_checkpoint_resumes_without_the_lapse(tmp_path):
    dataset = load_log(FORMAT_1 / "log.csv", {"features": ["loyalty"]})
    run = partial(fitted, dataset, tmp_path, sampler={"steps": 40, "chains": 2})
    shutil.copy(FORMAT_1 / "checkpoint.ckpt", tmp_path)
    for _ in range(2):  # the second finds the checkpoint that the first wrote
        fit = run()
        assert RESUMED_WITHOUT_LAPSE in fit.notes
        assert (fit.outlook.active == 1).all()
    run(resume=False, model={"lapse": False})
    fit = run()
    assert RESUMED_WITHOUT_LAPSE not in fit.notes
    assert (fit.outlook.active < 1).any()
