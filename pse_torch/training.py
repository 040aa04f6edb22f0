"""One fit, from a log to every user's share. The commands and `pse_torch.fit` both run this."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pse_torch.data.holdout import hold_out
from pse_torch.data.pooling import Dataset, Features
from pse_torch.data.rivals import with_truth
from pse_torch.data.suppression import suppress
from pse_torch.errors import InputError
from pse_torch.evaluation.forecast import ForecastCheck, check_forecast
from pse_torch.evaluation.log_score import log_scores
from pse_torch.evaluation.scores import compare, score_all
from pse_torch.fitted.breakdowns import Breakdowns
from pse_torch.fitted.metrics import Metrics
from pse_torch.fitted.model import NO_USERS, TABLES, Model
from pse_torch.fitted.second_stage import read_evidence, second_stage
from pse_torch.fitted.state import State
from pse_torch.forecast.spending import Spending
from pse_torch.forecast.stage import Forecaster
from pse_torch.options import FitOptions
from pse_torch.options.fit import FILES
from pse_torch.timing.checks import FEW_USERS, quiet_end
from pse_torch.timing.model import TimingModel

if TYPE_CHECKING:
    from pse_torch.timing.fit import TimingFit


@dataclass(frozen=True)
class Run:
    """A fitted model, and the rest of what a report shows."""

    model: Model
    comparison: pd.DataFrame  # the model's users, beside actual values and baselines
    timing: "TimingFit | None"
    inputs: pd.DataFrame  # what calibration read of each user
    forecast: ForecastCheck | None = None  # with a holdout

    @classmethod
    def of(cls, model: Model) -> "Run":
        """A fitted model, with what its fit left of the rest."""
        if model.users is None:
            raise InputError(f"There is nothing to show. {NO_USERS}.")
        extra, *rest = model._shown or (pd.DataFrame(), None, pd.DataFrame(), None)
        return cls(model, model.users.join(extra), *rest)


def can_deal(options: FitOptions, run_dir: Path) -> bool:
    """Whether each process may hold only its own users. Hiding visits, or a calendar, needs all."""
    from pse_torch.legacy.checkpoints import may_resume_format_1  # late: Lightning

    hides = options.holdout or any(options.suppression) or options.calendar is not None
    return not (hides or may_resume_format_1(options, run_dir))


def train(
    dataset: Dataset, options: FitOptions, run_dir: Path | None = None, progress: bool = False
) -> Run | None:
    """Fit both stages. With ``run_dir``, log and checkpoint there; otherwise write nothing.

    Of a log in parts, only the first process gets a result.
    """
    dataset = suppress(dataset, options.suppression, options.seed)
    dataset, held_out = hold_out(dataset, options.holdout)
    dataset = with_truth(dataset)
    repeat_users = dataset.total(lambda timeline: int((timeline.visits > 1).sum()))
    if not repeat_users:
        raise InputError(
            f"No user came twice in {dataset.record.source}, so there are no gaps and nothing to "
            "fit. Use a longer log or a shorter data.visit, and check data.user_column."
        )
    # Whatever can be refused is refused before the sampling, which takes the time.
    evidence, features = read_evidence(options, dataset), dataset.features()
    breakdowns = Breakdowns.read(options, dataset)
    fit = _fit_timing(dataset, features, options, run_dir, progress)
    notes = quiet_end(dataset) + features.warnings + (fit.notes if fit else [])

    state = replace(
        State.unfitted(dataset),
        timing=fit.model if fit else None,
        horizon=options.horizon,
        timing_caveats=(fit.caveats if fit else []) + _few_repeat_users(repeat_users),
        coding=features.coding,
        period=options.period,
    )
    gaps = dataset.gather(pd.DataFrame({"mean": dataset.timeline.mean_gap}))
    estimates, forecast, check = None, None, None
    if fit:
        state = replace(state, spending=Spending.of(dataset), discount=options.discount)
        horizon = options.holdout or options.horizon
        forecaster = Forecaster(fit.model, state.spending, dataset, horizon, options.discount)
        forecast = forecaster(fit.outlook, fit.estimates["iet_focal"].to_numpy())
        estimates = fit.estimates.join(forecast.users)
        fit = replace(fit, outlook=None)  # type: ignore[arg-type]  # it is large, and now spent
    shares = second_stage(state, dataset, estimates, features.values, evidence, options, notes)
    if shares is None or gaps is None:
        return None
    shares = breakdowns.added_to(shares).with_forecast(forecast)
    comparison = compare(shares.users, gaps[0]["mean"].to_numpy(), dataset.truth)
    scores = score_all(comparison)
    if fit and forecast and held_out:
        check = check_forecast(forecast.users, forecast.weeks, shares.metrics["everyone"], held_out)
        scores |= check.scores
        scores["visits_next"] |= log_scores(fit.model, dataset, held_out, features.values)
    metrics: Metrics = {
        **shares.metrics,
        "diagnostics": fit.diagnostics if fit else None,
        "scores": scores,
        "options": _describe(options, state.timing),
        "calendar": fit.calendar_account if fit else None,
    }
    tables = {name: getattr(shares, name) for name in TABLES}
    model = Model(**vars(shares.state), **tables, metrics=metrics)
    # The model keeps what its figures need, and no second table of users.
    light = fit and replace(fit, estimates=pd.DataFrame())
    extra = comparison[comparison.columns.difference(shares.users.columns)]
    model._shown = extra, light, shares.inputs.filter(like="feature:"), check  # type: ignore[assignment]
    return Run(model, comparison, fit, shares.inputs, check)


def _fit_timing(
    dataset: Dataset, features: Features, options: FitOptions, run_dir: Path | None, progress: bool
) -> "TimingFit | None":
    if options.sampler.name == "none":
        return None
    from pse_torch.legacy.checkpoints import as_it_began  # late: shares need no Lightning
    from pse_torch.timing.fit import Problem, fit_timing

    problem = as_it_began(Problem.of(dataset, options, features), run_dir)
    return fit_timing(problem, run_dir, progress)


def _few_repeat_users(count: int) -> list[str]:
    if count >= FEW_USERS:
        return []
    return [f"Only {count} of the users came twice, so the estimates are mostly the prior's."]


def _describe(options: FitOptions, timing: TimingModel | None) -> dict[str, Any]:
    """The options as plain values."""
    files = {name: file for name in FILES if (file := getattr(options, name)) is not None}
    groups = ("trainer", "calibration")
    return {
        **{item.name: getattr(options, item.name) for item in fields(options)},
        **{name: asdict(getattr(options, name)) for name in groups},
        "sampler": {**asdict(options.sampler), "steps": options.sampler.first_steps},
        "model": {**asdict(options.model), "lapse": bool(timing and timing.settings.lapse)},
        **{k: str(x) if isinstance(x, str | Path) else "DataFrame" for k, x in files.items()},
        "suppression": list(options.suppression),
        "g2_aggregate": timing and timing.settings.g2_aggregate,
    }
