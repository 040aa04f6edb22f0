"""Learn a calibration from the evidence at hand: a market figure, a panel, or both."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.options import CalibrationOptions
from pse_torch.shares.first_rule.calibration import Calibration, level, safe_logit
from pse_torch.shares.first_rule.panel_fit import fit_panel
from pse_torch.shares.first_rule.settings import FirstSettings

LEVEL_TOLERANCE = 0.7  # in logits: a factor of two in the odds
# How far a panel's mean may lie from what an aggregate implies. A pooled figure implies it loosely.
AGREEMENT = {"mean": 0.05, "pooled": 0.15}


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
    given: CalibrationOptions | FirstSettings,
) -> tuple[Calibration, dict[str, Any]]:
    """The calibration, and an account of it for metrics.json.

    ``doubts`` are reasons not to believe the timing model. With none, and a level near the
    evidence, its estimates tell users apart; otherwise summaries of the log do.
    """
    panel, options = evidence.panel, FirstSettings.of(given)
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
        calibration, held_out, account["panel"] = fit_panel(
            calibration, inputs, visits, panel, options
        )
    unmatched = calibration.intercept
    if evidence.aggregate is not None:
        calibration = calibration.matched(inputs, visits, target, kind)
    if kind == "pooled" and calibration.concentration is not None:
        # Unseen low shares hold most visits elsewhere, so estimates that add up to a pooled figure
        # lie below the true shares, by about their variance. Intervals are for the true ones.
        variance = min(1.0, (1 + options.concentration) / (1 + calibration.concentration))
        calibration = replace(calibration, interval_shift=options.pooled_shift * variance)
        account["interval_shift"] = calibration.interval_shift
    if panel is not None and evidence.aggregate is not None:
        # The panel's errors were measured at its own level, and the aggregate has moved that.
        matched = held_out.shifted(calibration.intercept - unmatched)
        centred = matched.shifted(calibration.interval_shift)
        contradicts = centred.is_off_by(AGREEMENT[kind])
        account["panel"].update(
            cv_rmse_matched=matched.rmse,
            mean_implied=float(centred.predictions.mean()),
            contradicts_aggregate=contradicts,
        )
        if contradicts:
            calibration = replace(calibration, concentration=centred.concentration)
    account["weights"] = {name: w for name, w in calibration.weights.items() if w}
    account["concentration"] = calibration.concentration
    return calibration, account
