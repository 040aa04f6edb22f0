"""One fit, from a log to every user's share. The commands and `pse_torch.fit` both run this."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline, amounts_of
from pse_torch.data.sources import Dataset
from pse_torch.data.suppression import suppress
from pse_torch.errors import InputError
from pse_torch.evaluation.scores import compare, score_all
from pse_torch.fitted.metrics import Metrics
from pse_torch.fitted.model import Model
from pse_torch.fitted.state import Reading, State
from pse_torch.options import FitOptions
from pse_torch.reading.panel import read_panel
from pse_torch.shares import caveats
from pse_torch.shares.calibration import level
from pse_torch.shares.evidence import Evidence, calibrate
from pse_torch.shares.summaries import Typical
from pse_torch.timing.checks import quiet_end, timing_doubts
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


def train(
    dataset: Dataset, options: FitOptions, run_dir: Path | None = None, progress: bool = False
) -> Run:
    """Fit both stages. With ``run_dir``, log and checkpoint there; otherwise write nothing."""
    dataset = suppress(dataset, options.suppression, options.seed)
    record, amounts = dataset.record, amounts_of(dataset.visits)
    timeline = Timeline.of(dataset.visits, record.end)
    if timeline.visits.max() < 2:
        raise InputError(
            f"No user came twice in {record.source}, so there are no gaps and nothing to fit. "
            "Use a longer log or a shorter data.visit, and check data.user_column."
        )
    notes = record.warnings + quiet_end(timeline)
    # Whatever can be refused is refused before the sampling, which takes the time.
    evidence = _read_evidence(options, timeline, record.user_column, notes)
    fit = fit_timing(dataset, timeline, options, run_dir, progress)
    settings, estimates = fit.model.settings, fit.estimates

    typical = Typical.of(timeline, amounts)
    state = State(fit.model, typical, None, "timing", Reading.of(record), timeline.end, [])
    inputs = state.inputs(timeline, amounts, estimates, fit.features)
    doubts, account = timing_doubts(timeline), None
    if evidence is not None:
        calibration, account = calibrate(
            inputs,
            estimates["pse"].to_numpy(),
            timeline.visits,
            evidence,
            doubts + caveats.settings_doubts(settings),
            options.calibration,
        )
        kind = "aggregate" if evidence.panel is None else "panel"
        state = replace(state, calibration=calibration, evidence=kind)
    elif doubts and options.calibrate is None:
        state = replace(state, margin=options.calibration.timing_margin)
    found = caveats.of_fit(settings, timeline, doubts, account, widened=state.margin > 0)
    state = replace(state, caveats=fit.caveats + found)

    users = state.results(timeline, estimates, inputs)
    comparison = compare(users, timeline.mean_gap, dataset.truth)
    shares = users["pse"].to_numpy()
    metrics: Metrics = {
        "users": len(timeline.ids),
        "visits": len(timeline.owner),
        "evidence": state.evidence,
        "mean_pse": level(shares, timeline.visits, "mean"),
        "pooled_pse": level(shares, timeline.visits, "pooled"),
        "warnings": state.caveats + notes + fit.notes,
        "diagnostics": fit.diagnostics,
        "scores": score_all(comparison),
        "calibration": account,
        "data": dataset.describe(),
        "options": _describe(options, settings),
    }
    model = Model(**vars(state), users=users, metrics=metrics)
    return Run(model, comparison, fit.coefficients, fit.trace, inputs)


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
