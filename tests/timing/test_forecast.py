"""Fits with the lapse term: what they recover, forecast, save and resume."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

from pse_torch.data.dataset import Timeline, build_users
from pse_torch.data.holdout import hold_out
from pse_torch.data.simulate import simulate
from pse_torch.data.sources import load_log
from pse_torch.evaluation.forecast import check_forecast
from pse_torch.legacy.checkpoints import RESUMED_WITHOUT_LAPSE, as_it_began
from pse_torch.options import FitOptions
from pse_torch.report.forecast_figures import forecast_by_past_visits, forecast_over_time
from pse_torch.timing.fit import Problem, fit_timing
from pse_torch.timing.model import TimingModel

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"
LAPSE, DAYS, HELD_OUT = (0.8, 12.0), 120, 40
QUICK = {"steps": 10, "chains": 2}


def fitted(dataset, run_dir=None, **options):
    return fit_timing(as_it_began(Problem.of(dataset, FitOptions(**options)), run_dir), run_dir)


@pytest.fixture(scope="module")
def leaving():
    world = simulate(users=600, days=DAYS, seed=4, lapse=LAPSE)
    dataset, held_out = hold_out(load_log(world.log, {"visit": "event"}), HELD_OUT)
    fit = fitted(dataset, holdout=HELD_OUT, sampler={"steps": 200, "chains": 4})
    truth = world.truth.loc[held_out.users.index]
    # Whoever came again, or never left, was active when the fit ended.
    active = (truth["active"] | (held_out.users["visits"] > 0)).to_numpy()
    return dataset, held_out, fit, active


def test_the_lapse_is_recovered_and_p_active_is_calibrated(leaving):
    *_, fit, active = leaving
    logs = np.log(fit.model.draws.iloc[:, -2:])
    assert list(logs) == ["lapse[a]", "lapse[b]"]
    assert (abs(logs.mean() - np.log(LAPSE)) < 3 * logs.std()).all()
    chance = fit.estimates["p_active"]
    for _, band in chance.groupby(np.minimum(chance // 0.25, 3)):
        error = (band * (1 - band)).sum() ** 0.5
        assert abs(active[band.index].sum() - band.sum()) < 4 * error


def test_the_forecast_holds_on_the_held_out_days(leaving):
    _, held_out, fit, _ = leaving
    check = check_forecast(fit.estimates, fit.curve, held_out)
    scores, variance = check.scores, fit.estimates["visits_next_variance"]
    assert scores["rmse"] < 0.9 * scores["baseline_rmse"]
    assert scores["mae"] < 0.9 * scores["baseline_mae"]
    assert scores["rmse"] ** 2 == pytest.approx(variance.mean(), rel=0.3)
    assert 0.88 < scores["coverage"] < 0.99
    over_time, groups = check.over_time, check.by_past_visits
    assert (abs(over_time["forecast"] - over_time["actual"]) < 4 * variance.sum() ** 0.5).all()
    for name, total in {"actual": "actual_total", "forecast": "total"}.items():
        assert over_time[name].iloc[-1] == pytest.approx(scores[total])
        assert groups[name] @ groups["users"] == pytest.approx(scores[total])
    for draw, table in ((forecast_over_time, over_time), (forecast_by_past_visits, groups)):
        draw(axes := Figure().add_subplot(), table)
        assert axes.lines[0].get_ydata().tolist() == table["actual"].tolist()


def test_a_saved_model_forecasts_each_user_alone(leaving):
    dataset, _, fit, _ = leaving
    model = TimingModel.from_dict(fit.model.to_dict())
    timeline = Timeline.of(dataset.visits, dataset.record.end)
    users = model.settings.users(timeline, dataset.features().values).take(torch.arange(20))
    likelihood = model.settings.likelihood(timeline, "event")
    estimate = partial(model.estimate, users, likelihood, FitOptions().trainer, False)
    pd.testing.assert_frame_equal(estimate(HELD_OUT), fit.estimates[:20], rtol=1e-3, atol=1e-4)
    assert (estimate(365)["visits_next"] >= fit.estimates["visits_next"][:20]).all()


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
    estimates = fitted(load_log(small.log, {"visit": "week"}), horizon=28, sampler=QUICK).estimates
    assert 3 < estimates["visits_next"].max() <= estimates["visits_next_high"].max() == 4
    assert (estimates["days_to_next"] % 7 == 0).all()


def test_only_a_format_1_checkpoint_resumes_without_the_lapse(tmp_path):
    dataset = load_log(FORMAT_1 / "log.csv", {"features": ["loyalty"]})
    run = partial(fitted, dataset, tmp_path, sampler={"steps": 40, "chains": 2})
    shutil.copy(FORMAT_1 / "checkpoint.ckpt", tmp_path)
    for _ in range(2):  # the second finds the checkpoint that the first wrote
        fit = run()
        assert RESUMED_WITHOUT_LAPSE in fit.notes
        assert (fit.estimates["p_active"] == 1).all()
    run(resume=False, model={"lapse": False})
    fit = run()
    assert RESUMED_WITHOUT_LAPSE not in fit.notes
    assert (fit.estimates["p_active"] < 1).any()
