"""Learn a calibration from the evidence at hand: a market figure, a panel, or both."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.options import CalibrationOptions
from pse_torch.shares.calibration import Calibration, level, safe_logit
from pse_torch.shares.intervals import coverage_by_concentration, narrowest_covering
from pse_torch.shares.logistic import FOLDS, cross_validated, fit_logistic

LEVEL_TOLERANCE = 0.7  # in logits: a factor of two in the odds
LOOSER = (1, 1 / 4, 1 / 16, 1 / 64)


@dataclass(frozen=True)
class Evidence:
    """What the firm knows from outside its log."""

    aggregate: float | None = None
    kind: str = "mean"
    panel: pd.Series | None = None  # shares, indexed by the users' positions


def calibrate(
    inputs: pd.DataFrame,
    timing_shares: np.ndarray,
    visits: np.ndarray,
    evidence: Evidence,
    doubts: list[str],
    options: CalibrationOptions,
) -> tuple[Calibration, dict[str, Any]]:
    """The calibration, and an account of it for metrics.json.

    ``doubts`` are reasons not to believe the timing model. With none, and a level near the
    evidence, its estimates tell users apart; otherwise summaries of the log do.
    """
    panel = evidence.panel
    if evidence.aggregate is not None:
        target, kind, users = evidence.aggregate, evidence.kind, np.arange(len(visits))
    else:
        assert panel is not None
        target, kind, users = float(panel.mean()), "mean", panel.index.to_numpy()
    found = level(timing_shares[users], visits[users], kind)
    if abs(safe_logit(found) - safe_logit(target)) > LEVEL_TOLERANCE:
        doubts = [*doubts, f"its level, {found:.0%}, is far from the evidence, {target:.0%}"]
    basis = options.basis
    if basis == "auto":
        basis = "summaries" if doubts else "timing"
    account: dict[str, Any] = {"basis": basis, "timing_doubts": doubts}

    if basis == "timing":
        calibration = Calibration.from_slopes(inputs, {"timing_share": 1.0})
    else:
        calibration = Calibration.from_slopes(inputs, options.slopes)
        calibration = replace(calibration, concentration=options.concentration)
    if panel is not None:
        calibration, account["panel"] = _fit_panel(calibration, inputs, visits, panel, options)
    if evidence.aggregate is not None:
        calibration = calibration.matched(inputs, visits, target, kind)
    if kind == "pooled" and calibration.concentration is not None:
        # Unseen low shares hold most visits elsewhere, so estimates that add up to a pooled figure
        # lie below the true shares, by about their variance. Intervals are for the true ones.
        variance = min(1.0, (1 + options.concentration) / (1 + calibration.concentration))
        calibration = replace(calibration, interval_shift=options.pooled_shift * variance)
        account["interval_shift"] = calibration.interval_shift
    account["weights"] = {name: w for name, w in calibration.weights.items() if w}
    account["concentration"] = calibration.concentration
    return calibration, account


def _fit_panel(
    start: Calibration,
    inputs: pd.DataFrame,
    visits: np.ndarray,
    panel: pd.Series,
    options: CalibrationOptions,
) -> tuple[Calibration, dict[str, Any]]:
    """Move from ``start`` as far as the panel supports, and measure the errors left."""
    known, shares = inputs.iloc[panel.index], panel.to_numpy()
    names = list(start.weights)
    offset = start.logits(known)
    offset_scale = float(start.logits(inputs).std()) or 1.0
    columns = [start.standardise(known, name) for name in names]
    design = np.column_stack([np.ones(len(known)), offset / offset_scale, *columns])
    # The strength of the starting rule, and of visits, vary most between logs: shrink them least.
    relative = np.array([0.1] + [0.1 if name == "visits" else 1.0 for name in names])

    def penalties(shrinkage: float) -> np.ndarray:
        return np.concatenate([[0.01], shrinkage * relative])

    trials = [options.shrinkage * part for part in LOOSER]
    tried = [cross_validated(design, shares, penalties(trial), offset) for trial in trials]
    chosen = _first_unbeaten([(predictions - shares) ** 2 for predictions in tried])
    predictions, penalty = tried[chosen], penalties(trials[chosen])
    intercept, rescale, *changes = fit_logistic(design, shares, penalty, offset).tolist()
    weights = {
        name: start.weights[name] * (1 + rescale / offset_scale) + change
        for name, change in zip(names, changes, strict=True)
    }
    coverage = coverage_by_concentration(predictions, visits[panel.index], shares)
    wanted = min(1.0, 0.9 * (1 + 1 / len(shares)))  # the conformal allowance for a small panel
    calibration = replace(
        start,
        weights=weights,
        intercept=intercept,
        concentration=narrowest_covering(coverage, wanted),
    )

    plain = Calibration.from_slopes(inputs, options.slopes)
    kept = np.array([True, True] + [not name.startswith("timing_") for name in names])
    offset = plain.logits(known)
    design[:, 1] = offset / (plain.logits(inputs).std() or 1.0)
    without_timing = cross_validated(design[:, kept], shares, penalty[kept], offset)
    constant = cross_validated(design[:, :1], shares, penalty[:1], 0 * offset)
    errors = [(guess - shares) ** 2 for guess in (without_timing, predictions)]
    return calibration, {
        "users": len(shares),
        "folds": FOLDS,
        "shrinkage": trials[chosen],
        "cv_rmse": float(errors[1].mean() ** 0.5),
        "cv_rmse_without_timing": float(errors[0].mean() ** 0.5),
        "cv_rmse_constant": float(((constant - shares) ** 2).mean() ** 0.5),
        "timing_helped": _first_unbeaten(errors) == 1,
    }


def _first_unbeaten(errors: list[np.ndarray]) -> int:
    """The first candidate that no other beats by two standard errors, user for user."""

    def beats(other: np.ndarray, candidate: np.ndarray) -> bool:
        gain = candidate - other
        return bool(gain.mean() > 2 * gain.std() / len(gain) ** 0.5)

    return next(
        place
        for place, candidate in enumerate(errors)
        if not any(beats(other, candidate) for other in errors)
    )
