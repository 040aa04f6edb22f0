"""The rule of format 1 models, and of ``calibration.rule=first``: one share a user, no more."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.legacy.panel_fit import fit_panel
from pse_torch.legacy.settings import FirstSettings
from pse_torch.notices import Notice
from pse_torch.options import CalibrationOptions
from pse_torch.shares.basis import LEVEL_TOLERANCE, Case, FittedRule
from pse_torch.shares.belief import Discrepancy, Rule
from pse_torch.shares.calibration import Calibration, level, safe_logit
from pse_torch.shares.panel_checks import AGREEMENT
from pse_torch.shares.timing_rule import PlainRule, Shares

# It gives no uncertainty for the mean share, so groups borrow that of a whole-market figure.
LEVEL_SD, OTHER_GROUP_SD = 0.736, 0.544
NOTABLE_SHIFT = 0.3  # logits between a share and the middle of its interval
POOLED_LIES_LOW = Notice.for_director(
    "pooled_shares_low",
    "Shares that add up to a pooled figure give the right total of visits elsewhere, but "
    "lie below most users' own. The intervals allow for that.",
    "For each user's likeliest share, give a mean over users, or a panel.",
)
WEIGHTS_UNUSED = Notice(
    "panel_weights_unused", "The panel's weights were not used: the first rule takes none."
)


@dataclass(frozen=True)
class FirstRule(PlainRule):
    calibration: Calibration = field(kw_only=True)

    def shares(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Shares:
        return self.calibration.apply(inputs, timing, visits)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Rule:
        return super().from_dict({**saved, "calibration": Calibration(**saved["calibration"])})


@dataclass(frozen=True)
class FirstEvidence:
    """What the firm knows from outside its log."""

    aggregate: float | None = None
    kind: str = "mean"
    panel: pd.Series | None = None  # shares, indexed by the users' positions


def calibrate(
    inputs: pd.DataFrame,
    timing_shares: np.ndarray,
    visits: np.ndarray,
    evidence: FirstEvidence,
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
    return calibration, account


def fit_first_rule(case: Case, doubts: list[str]) -> FittedRule:
    """`calibrate`, with the result that today's rules give."""
    options, panel = case.options, case.evidence.panel
    assert case.timing is not None
    known = panel and pd.Series(panel.shares, panel.positions)
    line, account = calibrate(
        case.inputs.drop(columns="size", errors="ignore"),
        case.estimates["pse"].to_numpy(),
        case.visits,
        FirstEvidence(options.pse_agg, options.pse_agg_kind, known),
        doubts,
        options.calibration,
    )
    notices = []
    if line.interval_shift > NOTABLE_SHIFT:
        notices.append(POOLED_LIES_LOW)
    if panel and (panel.weights != panel.weights[0]).any():
        notices.append(WEIGHTS_UNUSED)
    rule = FirstRule(Discrepancy(LEVEL_SD, case.timing.level_sd, OTHER_GROUP_SD), calibration=line)
    weights = {name: weight for name, weight in line.weights.items() if weight}
    return FittedRule(
        rule,
        account["basis"],
        account["timing_doubts"],
        line,
        weights=weights,
        panel=account.get("panel", {}),
        caveats=notices,
        more=account | {"rule": "first"},
    )
