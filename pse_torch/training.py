"""One fit, from a log to every user's share. The commands and `pse_torch.fit` both run this."""

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from pse_torch.data.dataset import Timeline, amounts_of
from pse_torch.data.features import FeatureCoding, user_features
from pse_torch.data.panel import read_panel
from pse_torch.data.sources import Dataset
from pse_torch.data.suppression import suppress
from pse_torch.errors import InputError
from pse_torch.evaluation.scores import compare, score_all
from pse_torch.inference.chains import Draws
from pse_torch.inference.draws import DrawColumns, convergence_warning, diagnose, summarise
from pse_torch.inference.engine import running
from pse_torch.inference.sampling import sample
from pse_torch.model.gaps import SHAPES
from pse_torch.options import FitOptions, ModelOptions
from pse_torch.shares import caveats
from pse_torch.shares.calibration import level
from pse_torch.shares.checks import quiet_end, timing_doubts
from pse_torch.shares.evidence import Evidence, calibrate
from pse_torch.shares.model import COLUMN_OPTIONS, Model
from pse_torch.shares.summaries import Typical
from pse_torch.shares.timing import TimingModel, TimingSettings


@dataclass(frozen=True)
class Run:
    """A fitted model, and the rest of what a report shows."""

    model: Model
    comparison: pd.DataFrame  # the model's users, beside actual values and baselines
    coefficients: pd.DataFrame  # each column of the draws, summarised
    trace: np.ndarray  # [points, 2]: the step, and the negative log-likelihood a user
    inputs: pd.DataFrame  # what calibration read of each user


def train(
    dataset: Dataset, options: FitOptions, run_dir: Path | None = None, progress: bool = False
) -> Run:
    """Fit both stages. With ``run_dir``, log and checkpoint there; otherwise write nothing."""
    dataset = suppress(dataset, options.suppression, options.seed)
    record, amounts = dataset.record, amounts_of(dataset.visits)
    timeline = Timeline.of(dataset.visits, record["end"])
    if timeline.visits.max() < 2:
        raise InputError(
            f"No user came twice in {record['source']}, so there are no gaps and nothing to fit. "
            "Use a longer log or a shorter data.visit, and check data.user_column."
        )
    notes = record["warnings"] + quiet_end(timeline)
    # Whatever can be refused is refused before the sampling, which takes the time.
    evidence = _read_evidence(options, timeline, record["user_column"], notes)
    settings = _settings(options, dataset, notes)
    coding, features = _code_features(dataset, notes)
    columns = DrawColumns(coding.columns, _used_columns(coding, record["features"], options.model))

    users = settings.users(timeline, features)
    likelihood = settings.likelihood(timeline, record["visit"])
    with running(options.trainer):
        started = time.perf_counter()
        draws = sample(users, likelihood, columns, options, run_dir, progress)
        seconds = time.perf_counter() - started
        timing = TimingModel(
            settings, coding, columns.used, draws.population, draws.chains, len(users)
        )
        estimates = timing.estimate(users, likelihood, options.trainer, progress)

    reading = {
        name: record[name]
        for name in (*COLUMN_OPTIONS, "features", "visit", "min_visits", "timezone")
    }
    typical = Typical.of(timeline, amounts)
    model = Model(timing, typical, None, "timing", reading, timeline.end, [])
    inputs = model.inputs(timeline, amounts, estimates, features)
    doubts, account = timing_doubts(timeline), None
    if evidence is not None:
        model.evidence = "aggregate" if evidence.panel is None else "panel"
        model.calibration, account = calibrate(
            inputs,
            estimates["pse"].to_numpy(),
            timeline.visits,
            evidence,
            doubts + caveats.settings_doubts(settings),
            options.calibration,
        )
    elif doubts and options.calibrate is None:
        model.margin = options.calibration.timing_margin
    model.users = model.results(timeline, estimates, inputs)

    coefficients = summarise(model.draws)
    diagnostics = _diagnostics(coefficients, draws, seconds)
    if not diagnostics["converged"]:
        model.caveats.append(convergence_warning(diagnostics, options.sampler.name))
    model.caveats += caveats.of_fit(settings, timeline, doubts, account, widened=model.margin > 0)
    model.caveats += caveats.of_sampler(options.sampler, coefficients)
    comparison = compare(model.users, timeline.mean_gap, dataset.truth)
    shares = model.users["pse"].to_numpy()
    model.metrics = {
        "users": len(timeline.ids),
        "visits": len(timeline.owner),
        "evidence": model.evidence,
        "mean_pse": level(shares, timeline.visits, "mean"),
        "pooled_pse": level(shares, timeline.visits, "pooled"),
        "warnings": model.caveats + notes,
        "diagnostics": diagnostics,
        "scores": score_all(comparison),
        "calibration": account,
        "data": dataset.describe(),
        "options": _describe(options, settings),
    }
    return Run(model, comparison, coefficients, draws.trace.numpy(), inputs)


def _read_evidence(
    options: FitOptions, timeline: Timeline, user_column: str, notes: list[str]
) -> Evidence | None:
    if not options.uses_evidence:
        if options.panel is not None:
            notes.append("The panel was not used, because calibrate=false.")
        return None
    panel = None
    if options.panel is not None:
        panel, panel_notes = read_panel(options.panel, timeline.ids, user_column)
        notes += panel_notes
    return Evidence(options.pse_agg, options.pse_agg_kind, panel)


def _settings(options: FitOptions, dataset: Dataset, notes: list[str]) -> TimingSettings:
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
    return TimingSettings(
        shape=SHAPES[options.iet],
        open_gap=options.model.open_gap,
        merged_visits=options.model.merged_visits,
        g2_aggregate=aggregate,
        g2_sigma=options.model.g2_sigma,
        precision=options.precision,
        effects=options.sampler.name != "sgld_paper",
    )


def _code_features(dataset: Dataset, notes: list[str]) -> tuple[FeatureCoding, np.ndarray]:
    table, varying = user_features(dataset.visits, dataset.record["features"])
    coding, dropped = FeatureCoding.fit(table)
    features, missing = coding.transform(table)
    notes += varying + dropped + missing
    return coding, features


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


def _diagnostics(coefficients: pd.DataFrame, draws: Draws, seconds: float) -> dict[str, Any]:
    return {
        **diagnose(coefficients),
        "seconds": seconds,
        "chains": draws.chains,
        "draws": len(draws.population.factor),
        "rejected_steps": draws.rejected,
    }


def _describe(options: FitOptions, settings: TimingSettings) -> dict[str, Any]:
    """The options as plain values."""
    panel = "DataFrame" if isinstance(options.panel, pd.DataFrame) else options.panel
    groups = ("sampler", "model", "trainer", "calibration")
    return {
        **vars(options),
        **{name: asdict(getattr(options, name)) for name in groups},
        "panel": panel and str(panel),
        "suppression": list(options.suppression),
        "g2_aggregate": settings.g2_aggregate,
    }
