"""Choose what a log's shares rest on, fit that rule, and give an account of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.model.gaps import log_odds
from pse_torch.model.hierarchy import LAMBDA, PHI
from pse_torch.options import FitOptions
from pse_torch.shares import caveats
from pse_torch.shares.belief import Z_90, Doubt, safe_logit
from pse_torch.shares.first_rule.calibration import Calibration
from pse_torch.shares.first_rule.evidence import LEVEL_TOLERANCE, Evidence, calibrate
from pse_torch.shares.first_rule.settings import FirstSettings
from pse_torch.shares.market_fit import MarketFit
from pse_torch.shares.market_rule import MarketRule
from pse_torch.shares.outside import Outside
from pse_torch.shares.panel_checks import PanelCheck
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.timing_rule import PlainRule, TimingRule
from pse_torch.shares.worth import worth_of_evidence
from pse_torch.timing.model import TimingModel


@dataclass(frozen=True)
class Settled:
    """With no ``rule``, the shares are the first rule's: `plain_rule`."""

    account: dict[str, Any] | None
    rule: MarketRule | TimingRule | None = None
    calibration: Calibration | None = None
    margin: float = 0.0


@dataclass(frozen=True)
class Log:
    """All that the second stage reads."""

    visits: np.ndarray  # each user's count
    doubts: list[str]  # of `timing_doubts`
    timing: TimingModel
    estimates: pd.DataFrame
    inputs: pd.DataFrame


def settle(log: Log, outside: Outside, options: FitOptions) -> tuple[Settled, list[str]]:
    """The rule, and warnings that hold for every log that it scores."""
    doubts, given = log.doubts, options.calibration
    unsound = caveats.settings_doubts(log.timing.settings)
    is_experiment = options.model.name == "paper" or any(options.suppression) or options.g2
    if options.calibrate is False:
        settled = Settled(None)
    elif outside and given.uses_first_rule:
        settled = _by_first_rule(log, outside, doubts + unsound, options)
    elif outside:
        settled = _by_evidence(log, outside, doubts + unsound, options)
    elif is_experiment or given.uses_first_rule or given.basis == "timing":
        margin = FirstSettings.of(given).timing_margin if doubts else 0.0
        settled = Settled(_account("timing", doubts), margin=margin)
    elif doubts or given.basis == "summaries":
        settled = _by_evidence(log, outside, doubts, options)
    else:
        rule = None if unsound else TimingRule(_timing_doubt(log.timing))
        settled = Settled(_account("timing", doubts), rule)
    found = caveats.of_shares(log.timing.settings, outside, doubts, settled.account, settled.margin)
    return settled, found + caveats.of_options(
        options, outside, "size" in log.inputs, settled.account
    )


def plain_rule(timing: TimingModel, calibration: Calibration | None, margin: float) -> PlainRule:
    """The first rule has no doubt of its own level, so it gets that of a whole-market figure."""
    doubt = _timing_doubt(timing)
    level = (
        learned_prior().level_by_market.sd if calibration else np.hypot(doubt.level, margin / Z_90)
    )
    return PlainRule(replace(doubt, level=float(level)), calibration, margin)


def _timing_doubt(timing: TimingModel) -> Doubt:
    """How far the draws differ on the share of an average user."""
    intercepts = timing.population.coefficients[:, :, 0]
    sd = float(log_odds(intercepts[:, PHI], intercepts[:, LAMBDA]).std(correction=0))
    return Doubt(sd, sd, learned_prior().other_group_sd)


def _account(basis: str, doubts: list[str], **more: Any) -> dict[str, Any]:
    return {"basis": basis, "timing_doubts": doubts, "weights": {}, "concentration": None, **more}


def _by_first_rule(log: Log, outside: Outside, doubts: list[str], options: FitOptions) -> Settled:
    panel = outside.panel and pd.Series(outside.panel.shares, outside.panel.positions)
    calibration, account = calibrate(
        log.inputs.drop(columns="size", errors="ignore"),
        log.estimates["pse"].to_numpy(),
        log.visits,
        Evidence(options.pse_agg, options.pse_agg_kind, panel),
        doubts,
        options.calibration,
    )
    account |= {"rule": "first", "figures": dict(outside.figures)}
    return Settled(account, calibration=calibration)


def _by_evidence(log: Log, outside: Outside, doubts: list[str], options: FitOptions) -> Settled:
    visits, given, panel = log.visits, options.calibration, outside.panel
    fit = MarketFit.of(log.inputs, visits, learned_prior(), panel is not None, given.slopes)
    if not outside:
        rule = fit.rule(outside)
        worth = worth_of_evidence(fit, rule, outside, log.inputs)
        return Settled(_account("prior", doubts, weights=rule.weights, worth=worth), rule)

    timing, misfits = _moved_timing(log, outside)
    check = panel and PanelCheck.of(fit, outside, log.estimates["pse"].to_numpy())
    doubts = doubts + misfits
    if not doubts and check and check.timing_loses:
        doubts = ["it fits the panel worse than the summaries do"]
    by_timing = given.basis == "timing" or (given.basis == "auto" and not doubts)
    account = _account(
        "timing" if by_timing else "summaries", doubts, figures=dict(outside.figures)
    )
    if check:
        account["panel"] = check.account(by_timing)
    if check and outside.exact:
        centre = timing if by_timing else fit.rule(replace(outside, panel=None))
        asked = check.panel.positions
        belief = centre.believe(log.inputs.iloc[asked], log.estimates.iloc[asked], visits[asked])
        account["panel"] |= check.agreement(by_timing, belief.share.mean(0), outside.exact[0])
    if by_timing:
        weights = {"timing_share": float(log.inputs["timing_share"].std(ddof=0))}
        return Settled({**account, "weights": weights}, timing)
    rule = fit.rule(outside, not account.get("panel", {}).get("contradicts_aggregate"))
    worth = worth_of_evidence(fit, rule, outside, log.inputs)
    return Settled({**account, "weights": rule.weights, "worth": worth}, rule)


def _moved_timing(log: Log, outside: Outside) -> tuple[TimingRule, list[str]]:
    """The timing model at the level of the evidence, and reasons not to take it."""
    estimates, visits, panel = log.estimates, log.visits, outside.panel
    rule = TimingRule(_timing_doubt(log.timing))
    if outside.exact:
        kind = outside.exact[0]
        target, level_sd = outside.figures[kind], 0.0
    elif panel is not None:
        kind, target = "mean", panel.mean
        estimates, visits = estimates.iloc[panel.positions], visits[panel.positions]
        error = (panel.shares - estimates["pse"]).std() / panel.effective_weights.sum() ** 0.5
        level_sd = float(error / max(target * (1 - target), 0.01))
    else:
        kind, target, level_sd = "pooled", outside.figures["market"], rule.doubt.level
    shift = rule.matched(estimates, visits, kind, target).shift
    found = float(expit(safe_logit(target) - shift))
    if not outside.exact and panel is None:  # a whole-market share is only a floor
        shift = max(shift, 0.0)
    misfits = ["it cannot match both a mean and a pooled share"] * (len(outside.exact) > 1)
    if abs(shift) > LEVEL_TOLERANCE:
        misfits.append(f"its level, {found:.0%}, is far from the evidence, {target:.0%}")
    return TimingRule(replace(rule.doubt, level=level_sd), shift), misfits
