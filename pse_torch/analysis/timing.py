"""The timing stage: learn the timing model from a log, or apply a saved one to it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from pse_torch.analysis.state import State
from pse_torch.data.pooling import Dataset, Features
from pse_torch.errors import InputError
from pse_torch.forecast.spending import Spending
from pse_torch.inference.sampling import CHECKPOINT
from pse_torch.model.outlook import Outlook
from pse_torch.notices import Notice
from pse_torch.options import KEPT_OPTIONS, FitOptions
from pse_torch.timing.calendar_fit import updated
from pse_torch.timing.checks import few_repeat_users
from pse_torch.timing.fit import Problem, TimingFit, fit_timing
from pse_torch.timing.model import TimingModel


@dataclass(frozen=True)
class Timing:
    """What the timing model says of this process's users. Under sampler=none, only the state."""

    state: State
    model: TimingModel | None = None  # the state's, with this log's calendar
    estimates: pd.DataFrame | None = None
    outlook: Outlook | None = None
    notices: list[Notice] = field(default_factory=list)
    fit: TimingFit | None = None  # where it was learned from this log


def learn_timing(
    dataset: Dataset, features: Features, options: FitOptions, run_dir: Path | None, progress: bool
) -> Timing:
    state = replace(
        State.unfitted(dataset),
        timing_caveats=few_repeat_users(dataset),
        coding=features.coding,
        **{name: getattr(options, name) for name in KEPT_OPTIONS},
    )
    if options.sampler.name == "none":
        return Timing(state)
    problem = Problem.of(dataset, options, features)
    if run_dir and options.resume and (run_dir / CHECKPOINT).exists():
        from pse_torch.legacy.checkpoints import as_it_began  # late: Lightning

        problem = as_it_began(problem, run_dir)
    fit = fit_timing(problem, run_dir, progress)
    state = replace(
        state,
        timing=fit.model,
        timing_caveats=fit.caveats + state.timing_caveats,
        spending=Spending.of(dataset, coding=features.coding),
        backtests=options.backtests if options.cuts_asked else 0,
    )
    without_users = replace(fit, estimates=pd.DataFrame(), outlook=None)
    return Timing(state, fit.model, fit.estimates, fit.outlook, fit.notes, without_users)


def apply_timing(
    saved: State, dataset: Dataset, features: Features, options: FitOptions, progress: bool
) -> Timing:
    model = saved.timing
    calendar = model.calendar if model else None
    if options.calendar is not None and not (calendar and calendar.given):
        raise InputError(
            "This model was fitted with no calendar file. Unset calendar, or fit again."
        )
    if model is None:
        return Timing(saved)
    notices: list[Notice] = []
    if calendar:
        calendar, notices = updated(calendar, dataset, options)
        model = replace(model, calendar=calendar)
    estimates, outlook = model.score(dataset, features.values, options, progress)
    return Timing(saved, model, estimates, outlook, notices)
