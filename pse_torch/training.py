"""One fit, from a log to every user's share. The commands and `pse_torch.fit` both run this."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline, amounts_of
from pse_torch.data.holdout import hold_out
from pse_torch.data.sources import Dataset
from pse_torch.data.suppression import suppress
from pse_torch.errors import InputError
from pse_torch.evaluation.forecast import ForecastCheck, check_forecast
from pse_torch.evaluation.scores import compare, score_all
from pse_torch.fitted.metrics import Metrics, score_metrics
from pse_torch.fitted.model import Model
from pse_torch.fitted.second_stage import read_outside, second_stage
from pse_torch.fitted.state import Reading, State
from pse_torch.inference.sampling import may_resume_format_1
from pse_torch.options import FitOptions
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.spend import Basket
from pse_torch.shares.summaries import Typical
from pse_torch.timing.checks import FEW_USERS, quiet_end
from pse_torch.timing.fit import fit_timing
from pse_torch.timing.model import TimingSettings


@dataclass(frozen=True)
class Run:
    """A fitted model, and the rest of what a report shows."""

    model: Model
    comparison: pd.DataFrame  # the model's users, beside actual values and baselines
    coefficients: pd.DataFrame  # each column of the draws, summarised
    trace: np.ndarray  # [points, 2]: the step, and the negative log-likelihood a user
    inputs: pd.DataFrame  # what calibration read of each user
    forecast: ForecastCheck | None = None  # with a holdout


def can_deal(options: FitOptions, run_dir: Path) -> bool:
    """Whether each process may hold only its own users. Hiding visits needs the whole log."""
    return not (
        options.holdout or any(options.suppression) or may_resume_format_1(options, run_dir)
    )


def train(
    dataset: Dataset, options: FitOptions, run_dir: Path | None = None, progress: bool = False
) -> Run:
    """Fit both stages. With ``run_dir``, log and checkpoint there; otherwise write nothing."""
    dataset = suppress(dataset, options.suppression, options.seed)
    dataset, held_out = hold_out(dataset, options.holdout)
    record, part, amounts = dataset.record, dataset.part, amounts_of(dataset.visits)
    timeline = Timeline.of(dataset.visits, record.end, part)
    repeat_users = part.total(int((timeline.visits > 1).sum()))
    if not repeat_users:
        raise InputError(
            f"No user came twice in {record.source}, so there are no gaps and nothing to fit. "
            "Use a longer log or a shorter data.visit, and check data.user_column."
        )
    notes = record.warnings + quiet_end(timeline)
    # Whatever can be refused is refused before the sampling, which takes the time.
    outside, panel_notes = read_outside(options, dataset, timeline)
    fit = fit_timing(dataset, timeline, options, run_dir, progress)

    unsettled = State(
        fit.model,
        Typical.of(timeline, amounts),
        calibration=None,
        evidence="timing",
        reading=Reading.of(record),
        days=timeline.end,
        caveats=[],
        basket=Basket.of(amounts, learned_prior(), part),
        horizon=options.horizon,
        timing_caveats=fit.caveats + _few_repeat_users(repeat_users),
    )
    mean_gap = part.collect(timeline.mean_gap)
    shared = second_stage(
        unsettled, dataset, timeline, fit.estimates, fit.features, outside, options
    )
    comparison = compare(shared.users, mean_gap, dataset.truth)
    scores, forecast = score_all(comparison), None
    if held_out is not None:
        forecast = check_forecast(fit.estimates, fit.curve, held_out)
        scores["visits_next"] = forecast.scores
    horizon = options.holdout or options.horizon
    metrics: Metrics = {
        **score_metrics(shared, dataset, horizon, notes + panel_notes + fit.notes),
        "diagnostics": fit.diagnostics,
        "scores": scores,
        "options": _describe(options, fit.model.settings),
    }
    model = Model(**vars(shared.state), users=shared.users, groups=shared.groups, metrics=metrics)
    return Run(model, comparison, fit.coefficients, fit.trace, shared.inputs, forecast)


def _few_repeat_users(count: int) -> list[str]:
    if count >= FEW_USERS:
        return []
    return [f"Only {count} of the users came twice, so the estimates are mostly the prior's."]


def _describe(options: FitOptions, settings: TimingSettings) -> dict[str, Any]:
    """The options as plain values."""
    panel = "DataFrame" if isinstance(options.panel, pd.DataFrame) else options.panel
    groups = ("trainer", "calibration")
    return {
        **{item.name: getattr(options, item.name) for item in fields(options)},
        **{name: asdict(getattr(options, name)) for name in groups},
        "sampler": {**asdict(options.sampler), "steps": options.sampler.first_steps},
        "model": {**asdict(options.model), "lapse": settings.lapse},
        "panel": panel and str(panel),
        "suppression": list(options.suppression),
        "g2_aggregate": settings.g2_aggregate,
    }
