"""Fit the timing model to a log: the stage that takes the time."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from pse_torch.data.daily import daily_visits, horizon_days
from pse_torch.data.features import FeatureCoding
from pse_torch.data.pooling import Dataset, Features
from pse_torch.errors import InputError
from pse_torch.inference.cohorts import fit_cohorts
from pse_torch.inference.diagnostics import (
    ONLY_SETTLED,
    Diagnostics,
    convergence_warning,
    diagnose,
    second_mode_warning,
    summarise,
)
from pse_torch.inference.draws import DrawColumns
from pse_torch.inference.laplace import APPROXIMATE
from pse_torch.inference.launching import running
from pse_torch.inference.leaving_check import without_idle_slopes
from pse_torch.inference.sampling import Sampling
from pse_torch.inference.state import History
from pse_torch.model.distributions import DISTRIBUTIONS
from pse_torch.model.hierarchy import Population, Prior
from pse_torch.model.kernels.library import can_fuse, failure
from pse_torch.model.outlook import Outlook
from pse_torch.notices import Notice
from pse_torch.options import FitOptions, ModelOptions, SamplerOptions
from pse_torch.reading.options import ReadOptions
from pse_torch.timing.calendar_account import CalendarDays, columns_read
from pse_torch.timing.calendar_fit import CalendarFit, fit_calendar
from pse_torch.timing.checks import timing_doubts, timing_misfits
from pse_torch.timing.model import TimingModel, TimingSettings
from pse_torch.timing.pace import fit_drift

WORTH_COMPILING = 10  # seconds of sampling
ROUGH = 0.5  # widths of the posterior


@dataclass(frozen=True)
class TimingFit:
    """The timing model, and what it says of the log that it was fitted to."""

    model: TimingModel
    estimates: pd.DataFrame  # one row a user
    coefficients: pd.DataFrame  # each column of the draws, summarised
    trace: np.ndarray  # [points, 2]: the step, and the negative log-likelihood a user
    diagnostics: Diagnostics
    caveats: list[Notice]  # warnings about the draws, which hold for every log that they score
    notes: list[Notice]  # warnings about this log
    outlook: Outlook | None  # it is large, and dropped once the forecast is made
    calendar_account: dict[str, Any] | None  # the ``calendar`` of metrics.json
    calendar_days: CalendarDays | None = None  # where the user gave a calendar


@dataclass(frozen=True)
class Problem:
    """A log, made ready for the sampler."""

    sampling: Sampling
    settings: TimingSettings
    calendar: CalendarFit
    dataset: Dataset
    features: Features
    notes: list[Notice]

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        options: FitOptions,
        coded: Features | None = None,
        calendar: CalendarFit | None = None,
    ) -> "Problem":
        """With ``holdout``, ``dataset`` is what `hold_out` left."""
        record, timeline = dataset.record, dataset.timeline
        coded, fit = coded or dataset.features(), calendar or fit_calendar(dataset, options)
        settings, notices = timing_settings(options, dataset)
        drift = fit_drift(dataset, settings.period, fit.calendar and fit.calendar.clock)
        settings = replace(settings, drift=drift)
        used = _used_columns(coded.coding, record.features, options.model)
        likelihood = settings.likelihood(timeline, record.visit)
        if settings.lapse:
            likelihood = replace(likelihood, sure_gaps=record.min_visits - 1)
        if settings.leaves_by_features:
            likelihood = replace(likelihood, lapse_features=len(coded.coding.columns))
        columns = DrawColumns(coded.coding.columns, used, likelihood.lapse_size)
        users = settings.users(timeline, coded.values, fit.calendar)
        prior = _prior(options, dataset)
        sampling = Sampling(users, likelihood, columns, options, prior, dataset.part)
        sampling = replace(sampling, for_forecast_alone=_is_for_forecast_alone(options, dataset))
        return cls(sampling, settings, fit, dataset, coded, fit.warnings + notices)


def fit_timing(problem: Problem, run_dir: Path | None = None, progress: bool = False) -> TimingFit:
    """Draw from the posterior, and estimate each user. With ``run_dir``, checkpoint there."""
    job, options = problem.sampling, problem.sampling.options
    horizon, sampler = horizon_days(problem.dataset, options.days_asked), options.sampler
    coding, (calendar, effects, _) = problem.features.coding, problem.calendar
    with running(options.trainer):
        started = time.perf_counter()
        job = without_idle_slopes(job)
        draws, history = _draw(job, run_dir, progress)
        seconds = history.seconds or time.perf_counter() - started
        users = job.part.total(len(job.users))
        model = TimingModel(
            problem.settings, coding, job.columns.used, draws, sampler.chains, users, calendar
        )
        if problem.settings.cohorts:
            model = replace(model, cohorts=fit_cohorts(draws, job.likelihood, job.users, job.part))
        how = options.trainer, progress, horizon, job.part
        estimates, outlook = model.estimate(job.users, job.likelihood, *how)

    coefficients = summarise(model.draws, are_chains=sampler.name != "laplace")
    convergence = diagnose(coefficients)
    diagnostics: Diagnostics = {
        **convergence,
        "seconds": seconds,
        "chains": sampler.chains,
        "draws": len(draws.factor),
        "rejected_steps": history.rejected,
        "steps": history.step,
        "burn_in": history.burn_in,
        "quadrature_error": history.quadrature_error,
        "compiled": job.wants_compiled_pass and can_fuse(job.likelihood, job.users),
        "forecast_settled": history.settled or convergence["converged"],
        "modes": len(history.mode_levels) or 1,
    }
    caveats = _of_draws(diagnostics, history, sampler)
    caveats += _rough_quadrature(sampler, history.quadrature_error)
    is_slow = job.wants_compiled_pass and seconds > WORTH_COMPILING
    if is_slow and (why := failure(job.likelihood, job.users)):
        text = (
            f"The fit ran without its compiled pass, and so about eight times more slowly: {why}."
        )
        problem.notes.append(Notice("not_compiled", text))
    account: dict[str, Any] | None = (
        {"effects": effects, "closed": calendar.closed} if calendar else None
    )
    by_day = None
    if account and calendar and calendar.given:
        daily = daily_visits(problem.dataset)
        account["read"] = columns_read(calendar, daily.index[-1])
        by_day = CalendarDays.of(calendar, daily, horizon)
    trace, notes = np.array(history.trace), problem.notes
    return TimingFit(
        model, estimates, coefficients, trace, diagnostics, caveats, notes, outlook, account, by_day
    )


def _draw(job: Sampling, run_dir: Path | None, progress: bool) -> tuple[Population, History]:
    if job.options.sampler.name == "laplace":
        return job.without_steps()
    from pse_torch.inference.stepping import run_chains  # late: Lightning

    return run_chains(job, run_dir, progress)


def timing_settings(options: FitOptions, dataset: Dataset) -> tuple[TimingSettings, list[Notice]]:
    aggregate, notices = None, []
    if options.g2:
        aggregate = options.pse_agg
        if aggregate is None and options.nominal_agg is not None and not any(options.suppression):
            aggregate = options.nominal_agg
            text = (
                f"g2 used a nominal aggregate of {aggregate:g}, which is no measurement: with "
                "nothing hidden, the log implies none."
            )
            notices.append(Notice("nominal_aggregate", text))
        aggregate = aggregate or dataset.market_share
        if aggregate is None:
            raise InputError("g2=true needs the market figure. Give it, as in pse_agg=0.35.")
    model, effects = options.model, options.sampler.name != "sgld_paper"
    # Only the open gap can show a lapse, and the paper's sampler moves the coefficients alone.
    lapse = model.lapse and model.open_gap and effects
    between = lapse and model.leaves_between
    settings = TimingSettings(
        shape=DISTRIBUTIONS[options.iet].shape,
        open_gap=model.open_gap,
        merged_visits=model.merged_visits,
        g2_aggregate=aggregate,
        g2_sigma=model.g2_sigma,
        precision=options.precision,
        effects=effects,
        lapse=lapse,
        leaves_between=between,
        leaves_by_features=between and model.leaves_by_features,
        cohorts=between and model.cohorts,
        period=ReadOptions(visit=dataset.record.visit).period_days if model.merged_visits else 1.0,
    )
    return settings, notices


def _is_for_forecast_alone(options: FitOptions, dataset: Dataset) -> bool:
    """Whether no share will rest on the timing model, whatever the evidence turns out to say."""
    if options.asks_for_timing_shares:
        return False
    return options.calibration.basis == "summaries" or bool(timing_doubts(dataset))


def _prior(options: FitOptions, dataset: Dataset) -> Prior:
    """A log that breaks the model would bend Omega to explain that, so there it is held."""
    prior, counts = options.model.prior, dataset.record.counts
    if prior.omega is None or not timing_misfits(dataset):
        return prior
    return replace(prior, omega=prior.omega.held(counts["visits"] - counts["users"]))


def _used_columns(coding: FeatureCoding, named: list[str], options: ModelOptions) -> torch.Tensor:
    """Which columns of the design each equation has, in the hierarchy's order."""
    rows = []
    for option in ("phi_features", "lambda_features", "beta_features"):
        chosen = getattr(options, option)
        if unknown := [name for name in chosen or [] if name not in named]:
            raise InputError(
                f"model.{option} names {unknown[0]!r}, which is not in data.features={named}. "
                "Add it there."
            )
        rows.append([True] + [chosen is None or name in chosen for name in coding.sources])
    return torch.tensor(rows)


def _of_draws(diagnostics: Diagnostics, history: History, sampler: SamplerOptions) -> list[Notice]:
    if sampler.name == "laplace":
        return [APPROXIMATE]
    notices = []
    if not diagnostics["converged"]:
        notices = [ONLY_SETTLED if history.settled else convergence_warning(diagnostics, sampler)]
    if history.mode_levels:
        notices.append(second_mode_warning(history.mode_levels))
    return notices


def _rough_quadrature(sampler: SamplerOptions, error: float | None) -> list[Notice]:
    """What R-hat cannot see."""
    if error is None or error < ROUGH:
        return []
    fix = "" if sampler.quadrature == "auto" else " sampler.quadrature=auto is closer."
    text = (
        "Users differ so widely that the sampler's quadrature over them is rough: its error moves "
        f"the timing model by about {error:.1f} standard deviations.{fix}"
    )
    return [Notice("rough_quadrature", text)]
