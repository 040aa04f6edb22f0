"""One fit: hide what it must not see, analyse the rest, and score it against what was hidden."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pse_torch.analysis.pipeline import analyse
from pse_torch.analysis.results import Analysis
from pse_torch.data.holdout import HeldOut, hold_out
from pse_torch.data.pooling import Dataset
from pse_torch.data.rivals import visits_by_rival, with_truth
from pse_torch.data.suppression import suppress
from pse_torch.errors import InputError
from pse_torch.evaluation.log_score import log_scores
from pse_torch.evaluation.scores import compare, score_all
from pse_torch.fitted.model import Model
from pse_torch.forecast.record import account, record_notices
from pse_torch.forecast.scores import ForecastCheck, check_forecast
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.shares.competitors import competitor_scores
from pse_torch.timing.checks import repeat_users
from pse_torch.timing.model import TimingModel

if TYPE_CHECKING:
    from pse_torch.timing.fit import TimingFit


@dataclass(frozen=True)
class Run:
    """A fitted model, and what a researcher may want beside it."""

    model: Model
    comparison: pd.DataFrame  # the model's users, beside actual values and baselines
    timing: "TimingFit | None"
    inputs: pd.DataFrame  # what the rule read of each user
    forecast: ForecastCheck | None = None  # with a holdout


def can_deal(options: FitOptions, run_dir: Path) -> bool:
    """Whether each process may hold only its own users. Hiding visits, or a calendar, needs all."""
    from pse_torch.legacy.checkpoints import may_resume_format_1  # late: Lightning

    hides = options.holdout or any(options.suppression) or options.calendar is not None
    return not (hides or may_resume_format_1(options, run_dir))


def train(
    dataset: Dataset, options: FitOptions, run_dir: Path | None = None, progress: bool = False
) -> Run | None:
    """With ``run_dir``, log and checkpoint there; otherwise write nothing.

    Of a log in parts, only the first process gets a result.
    """
    dataset = suppress(dataset, options.suppression, options.seed)
    dataset, held_out = hold_out(dataset, options.holdout)
    dataset = with_truth(dataset)
    if not repeat_users(dataset):
        raise InputError(
            f"No user came twice in {dataset.record.source}, so there are no gaps and nothing to "
            "fit. Use a longer log or a shorter data.visit, and check data.user_column."
        )
    analysis = analyse(dataset, options, run_dir=run_dir, progress=progress)
    gaps = dataset.gather(pd.DataFrame({"mean": dataset.timeline.mean_gap}))
    if analysis is None or gaps is None:
        return None

    users, fit, inputs = analysis.table("users"), analysis.details.timing, analysis.details.inputs
    comparison = compare(users, gaps[0]["mean"].to_numpy(), dataset.truth)
    check = _check_forecast(analysis, dataset, held_out)
    analysis.metrics["diagnostics"] = fit.diagnostics if fit else None
    analysis.metrics["scores"] = score_all(comparison) | (check.scores if check else {})
    _check_competitors(analysis, dataset)
    analysis.metrics["options"] = _describe(options, analysis.timing)
    analysis.metrics["calendar"] = fit.calendar_account if fit else None
    # The model keeps what its figures need, and no second table of users.
    details = replace(
        analysis.details,
        inputs=inputs.filter(like="feature:"),
        known=comparison.drop(columns=users.columns),
        holdout=check,
    )
    return Run(Model.of(analysis, details=details), comparison, fit, inputs, check)


def _check_competitors(analysis: Analysis, dataset: Dataset) -> None:
    if analysis.competitors is None or (visits := visits_by_rival(dataset)) is None:
        return
    if scores := competitor_scores(analysis.competitors, visits):
        analysis.metrics["scores"]["competitors"] = scores
    else:
        text = (
            "The competitors' parts were not scored, as these users never visit the largest of "
            "them. Write their names as data.provider_column has them."
        )
        analysis.warn([Notice("competitors_not_scored", text)])


def _check_forecast(
    analysis: Analysis, dataset: Dataset, held_out: HeldOut | None
) -> ForecastCheck | None:
    if held_out is None or analysis.timing is None:
        return None
    users, weeks = analysis.table("users"), analysis.table("forecast")
    check = check_forecast(users, weeks, analysis.metrics["everyone"], held_out)
    features = dataset.features(analysis.coding).values
    check.scores["visits_next"] |= log_scores(analysis.timing, dataset, held_out, features)
    _add_to_record(analysis, held_out)
    return check


def _add_to_record(analysis: Analysis, held_out: HeldOut) -> None:
    """The holdout is one more cut. The forecast is made by now, so it learns nothing from it."""
    rows = analysis.details.untested
    assert rows is not None
    rows = rows.assign(actual=rows["figure"].map(held_out.weeks.sum()))
    analysis.backtest = pd.concat([analysis.backtest, rows], ignore_index=True)
    analysis.metrics["backtest"] |= account(analysis.backtest)
    analysis.withdraw("forecast_missed", "forecast_unchecked")
    analysis.warn(record_notices(analysis.backtest))


def _describe(options: FitOptions, timing: TimingModel | None) -> dict[str, Any]:
    """The options as plain values, with what the fit made of those that it may overrule."""
    described = options.describe()
    described["model"]["lapse"] = bool(timing and timing.settings.lapse)
    described["g2_aggregate"] = timing.settings.g2_aggregate if timing else None
    return described
