"""Fit the timing model to a log: the stage that takes the time."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pse_torch.data.dataset import Timeline
from pse_torch.data.features import FeatureCoding, user_features
from pse_torch.data.sources import Dataset
from pse_torch.errors import InputError
from pse_torch.inference.diagnostics import Diagnostics, convergence_warning, diagnose, summarise
from pse_torch.inference.draws import DrawColumns
from pse_torch.inference.engine import running
from pse_torch.inference.level import loose_level
from pse_torch.inference.sampling import format_1_sampler, sample
from pse_torch.model.gaps import SHAPES
from pse_torch.options import FitOptions, ModelOptions, SamplerOptions
from pse_torch.reading.options import ReadOptions
from pse_torch.timing.forecast import pop_curve
from pse_torch.timing.model import TimingModel, TimingSettings
from pse_torch.timing.pace import fit_drift

ROUGH = 0.5  # widths of the posterior
RESUMED_WITHOUT_LAPSE = (
    "This run resumed a checkpoint from an earlier version, whose users never leave, so it has no "
    "lapse term: p_active is 1, and the forecast may be too high. Set resume=false to fit afresh."
)


@dataclass(frozen=True)
class TimingFit:
    """The timing model, and what it says of the log that it was fitted to."""

    model: TimingModel
    estimates: pd.DataFrame  # one row a user
    features: np.ndarray  # coded, one row a user
    coefficients: pd.DataFrame  # each column of the draws, summarised
    trace: np.ndarray  # [points, 2]: the step, and the negative log-likelihood a user
    diagnostics: Diagnostics
    caveats: list[str]  # warnings about the draws, which hold for every log that they score
    notes: list[str]  # warnings about this log
    curve: pd.Series  # all users' expected visits, by days ahead; one point without a holdout


def fit_timing(
    dataset: Dataset,
    timeline: Timeline,
    options: FitOptions,
    run_dir: Path | None = None,
    progress: bool = False,
) -> TimingFit:
    """Draw from the posterior, and estimate each user. With ``run_dir``, checkpoint there.

    With ``holdout``, ``dataset`` is what `hold_out` left, and the forecast is for the days it took.
    """
    record, part = dataset.record, dataset.part
    notes: list[str] = []
    settings = timing_settings(options, dataset, notes)
    settings = replace(settings, drift=fit_drift(timeline, settings.period))
    coding, features = code_features(dataset, record.features, notes)
    used = _used_columns(coding, record.features, options.model)
    users = settings.users(timeline, features)
    likelihood = settings.likelihood(timeline, record.visit)
    if earlier := format_1_sampler(users, likelihood, options, run_dir):
        notes += [RESUMED_WITHOUT_LAPSE] * settings.lapse
        settings, likelihood = (
            replace(settings, lapse=False, fewest_draws=16),
            replace(likelihood, lapse=False),
        )
        options = replace(options, sampler=earlier)
    elif settings.lapse:
        likelihood = replace(likelihood, sure_gaps=record.min_visits - 1)
    columns = DrawColumns(coding.columns, used, settings.lapse)
    horizon = options.holdout or options.horizon
    with running(options.trainer):
        started = time.perf_counter()
        draws = sample(users, likelihood, columns, options, run_dir, progress, part)
        seconds = time.perf_counter() - started
        model = TimingModel(
            settings, coding, columns.used, draws.population, draws.chains, part.total(len(users))
        )
        estimates = model.estimate(
            users, likelihood, options.trainer, progress, horizon, options.holdout > 0, part
        )
    curve = pop_curve(estimates, horizon)

    coefficients = summarise(model.draws)
    diagnostics: Diagnostics = {
        **diagnose(coefficients),
        "seconds": seconds,
        "chains": draws.chains,
        "draws": len(draws.population.factor),
        "rejected_steps": draws.rejected,
        "steps": draws.steps,
        "quadrature_error": draws.quadrature_error,
    }
    caveats = _rough_quadrature(options.sampler, draws.quadrature_error)
    if not diagnostics["converged"]:
        caveats.insert(0, convergence_warning(diagnostics, options.sampler))
    elif options.sampler.name == "sgld":
        caveats += loose_level(draws.population)
    trace = draws.trace.numpy()
    return TimingFit(
        model, estimates, features, coefficients, trace, diagnostics, caveats, notes, curve
    )


def timing_settings(options: FitOptions, dataset: Dataset, notes: list[str]) -> TimingSettings:
    aggregate = None
    if options.g2:
        aggregate = options.pse_agg
        if aggregate is None and options.nominal_agg is not None and not any(options.suppression):
            aggregate = options.nominal_agg
            notes.append(
                f"g2 used a nominal aggregate of {aggregate:g}, which is no measurement: with "
                "nothing hidden, the log implies none."
            )
        aggregate = aggregate or dataset.market_share
        if aggregate is None:
            raise InputError("g2=true needs the market figure. Give it, as in pse_agg=0.35.")
    model, effects = options.model, options.sampler.name != "sgld_paper"
    return TimingSettings(
        shape=SHAPES[options.iet],
        open_gap=model.open_gap,
        merged_visits=model.merged_visits,
        g2_aggregate=aggregate,
        g2_sigma=model.g2_sigma,
        precision=options.precision,
        fewest_draws=8,
        effects=effects,
        # Only the open gap can show a lapse, and the paper's sampler moves the coefficients alone.
        lapse=model.lapse and model.open_gap and effects,
        period=ReadOptions(visit=dataset.record.visit).period_days if model.merged_visits else 1.0,
    )


def code_features(
    dataset: Dataset, names: list[str], notes: list[str], known: FeatureCoding | None = None
) -> tuple[FeatureCoding, np.ndarray]:
    """The coding, learnt from all users unless it is ``known``, and this part's users under it."""
    part = dataset.part
    table, varying = user_features(dataset.visits, names, part)
    everyone = part.collect_table(table.copy(deep=False))

    def settled() -> tuple[FeatureCoding, list[str]]:
        coding, dropped = (known, []) if known else FeatureCoding.fit(everyone)
        return coding, dropped + coding.transform(everyone)[1]

    coding, said = part.by_first(settled)
    notes += varying + said
    return coding, coding.transform(table)[0]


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


def _rough_quadrature(sampler: SamplerOptions, error: float | None) -> list[str]:
    """What R-hat cannot see."""
    if error is None or error < ROUGH:
        return []
    fix = "" if sampler.quadrature == "auto" else " sampler.quadrature=auto is closer."
    return [
        "Users differ so widely that the sampler's quadrature over them is rough: its error moves "
        f"the timing model by about {error:.1f} standard deviations.{fix}"
    ]
