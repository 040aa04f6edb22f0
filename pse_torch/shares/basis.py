"""Choose what a log's shares rest on, and fit that rule."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.shares.agreement import Agreement, reconcile
from pse_torch.shares.belief import OFFSET, Z_90, Discrepancy, Rule, safe_logit
from pse_torch.shares.calibration import Calibration
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.panel import PanelShares
from pse_torch.shares.market_fit import MarketFit
from pse_torch.shares.market_rule import LEVEL, MarketRule
from pse_torch.shares.panel_checks import PanelCheck
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.timing_rule import TIMING_MARGIN, PlainRule, TimingRule
from pse_torch.shares.worth import worth_of_evidence
from pse_torch.timing.model import TimingModel

LEVEL_TOLERANCE = 0.7  # in logits: a factor of two in the odds


class Basis(Enum):
    PRIOR = auto()  # other markets alone
    SUMMARIES = auto()  # those, and evidence
    TIMING = auto()  # the timing model, moved to any evidence
    PLAIN_TIMING = auto()  # its estimates as they are, as in the paper
    FIRST_RULE = auto()


@dataclass(frozen=True)
class FittedRule:
    """A rule, and how it came about."""

    rule: Rule
    basis: str  # prior, summaries or timing
    doubts: list[str]  # reasons not to take the timing model at its word
    calibration: Calibration | None = None  # with evidence: the rule as one line
    margin: float = 0.0  # logits added to each end of the timing model's intervals
    weights: dict[str, float] = field(default_factory=dict)
    panel: dict[str, Any] = field(default_factory=dict)  # `PanelCheck.account`
    caveats: list[Notice] = field(default_factory=list)  # that only this rule has
    more: dict[str, Any] = field(default_factory=dict)  # for metrics.json alone

    def account(self, case: "Case") -> dict[str, Any]:
        """The ``calibration`` of metrics.json."""
        evidence, more = case.evidence, dict(self.more)
        if isinstance(self.rule, MarketRule):
            more["worth"] = worth_of_evidence(case.market, self.rule, evidence, case.inputs)
        if panel := evidence.panel:
            read = {"columns": dict(panel.columns), "overstatement": panel.overstatement}
            more["panel"] = self.panel | read
        levels = evidence.without(PanelShares) if evidence.exact else evidence
        return {
            "basis": self.basis,
            "timing_doubts": self.doubts,
            "timing_weight": self.weights.get("timing_share", 0.0)
            if self.basis != "timing"
            else 1.0,
            "weights": self.weights,
            "concentration": self.calibration and self.calibration.concentration,
            "figures": case.given.figures,
            "level_from": [piece.describe() for piece in levels],
            **more,
        }


@dataclass(frozen=True)
class Case:
    """All that is known of a log. With no ``timing`` model, ``estimates`` has no column."""

    visits: np.ndarray  # each user's count
    inputs: pd.DataFrame
    given: Evidence
    options: FitOptions
    doubts: list[str]  # of `timing_doubts`
    timing: TimingModel | None
    estimates: pd.DataFrame
    check: PanelCheck | None = None

    @cached_property
    def agreement(self) -> Agreement:
        return reconcile(self.market, self.given) if self.given[1:] else Agreement(self.given)

    @property
    def evidence(self) -> Evidence:
        """What is given, less any piece that surer ones contradict."""
        return self.agreement.evidence

    @cached_property
    def market(self) -> MarketFit:
        has_panel, slopes = bool(self.given.panel), self.options.calibration.slopes
        return MarketFit.of(self.inputs, self.visits, learned_prior(), has_panel, slopes)

    @cached_property
    def moved_timing(self) -> tuple[TimingRule, list[str]]:
        """The timing model at the level of the surest evidence, and reasons not to take it."""
        assert self.timing is not None
        sd = self.timing.level_sd
        rule = TimingRule(Discrepancy(sd, sd, learned_prior().other_group_sd))
        if not self.evidence:
            return rule, []
        surest, inputs, timing = self.evidence[0], self.inputs, self.estimates
        kind, target, level_sd, at, is_floor = surest.target(timing["pse"], learned_prior())
        shift = rule.matched(inputs.iloc[at], timing.iloc[at], self.visits[at], kind, target).shift
        found = float(expit(safe_logit(target) - shift))
        shift = max(shift, 0.0) if is_floor else shift
        has_both = len(self.evidence.exact) > 1
        misfits = ["it cannot match both a mean and a pooled share"] * has_both
        if abs(shift) > LEVEL_TOLERANCE:
            misfits.append(f"its level, {found:.0%}, is far from the evidence, {target:.0%}")
        if surest.is_indirect and level_sd:  # two estimates of the level, each with its error
            trust = sd**2 / (sd**2 + level_sd**2)
            shift, level_sd = trust * shift, trust**0.5 * level_sd
        misfits += ["the evidence disagrees"] * bool(self.agreement.miss)
        doubt = replace(rule.doubt, level=sd if level_sd is None else level_sd)
        return TimingRule(doubt, shift), misfits


def choose_basis(case: Case) -> tuple[Basis, list[str]]:
    """The basis, and the reasons not to take the timing model at its word."""
    options, given, doubts = case.options, case.options.calibration, case.doubts
    if case.timing is None:
        return Basis.SUMMARIES if case.evidence else Basis.PRIOR, [*doubts, "it was not fitted"]
    unsound = case.timing.settings.doubts
    if not case.evidence:
        is_experiment = options.model.name == "paper" or any(options.suppression) or options.g2
        is_asked_for = options.calibrate is False or given.basis == "timing"
        if is_experiment or is_asked_for or given.uses_first_rule:
            return Basis.PLAIN_TIMING, doubts
        if doubts or given.basis == "summaries":
            return Basis.PRIOR, doubts
        return Basis.PLAIN_TIMING if unsound else Basis.TIMING, doubts
    if given.uses_first_rule:
        return Basis.FIRST_RULE, doubts + unsound
    doubts = doubts + unsound + case.moved_timing[1]
    if not doubts and case.check and case.check.timing_loses:
        doubts = ["it fits the panel worse than the summaries do"]
    by_timing = given.basis == "timing" or (given.basis == "auto" and not doubts)
    return Basis.TIMING if by_timing else Basis.SUMMARIES, doubts


def fit_rule(case: Case, basis: Basis, doubts: list[str]) -> FittedRule:
    """For any basis but the first rule."""
    if basis is Basis.PLAIN_TIMING:
        given, doubt = case.options.calibration.timing_margin, case.moved_timing[0].doubt
        margin = TIMING_MARGIN if given is None else given
        margin = margin if doubts and case.options.calibrate is not False else 0.0
        doubt = replace(doubt, level=float(np.hypot(doubt.level, margin / Z_90)))
        return FittedRule(PlainRule(doubt, margin), "timing", doubts, margin=margin)
    evidence, panel = case.evidence, _panel_account(case, basis is Basis.TIMING)
    if basis is Basis.TIMING:
        timing = case.moved_timing[0]
        if not evidence:
            return FittedRule(timing, "timing", doubts)
        slopes = dict.fromkeys(case.inputs.filter(["timing_share", OFFSET]), 1.0)
        line = Calibration.from_slopes(case.inputs[[*slopes]], slopes)
        line = replace(line, intercept=sum(line.centres.values()) + timing.shift)
        return FittedRule(timing, "timing", doubts, line, weights=line.weights, panel=panel)
    fit = case.market
    if evidence.panel and panel.get("contradicts_aggregate"):
        rule = fit.rule_against(evidence, evidence.panel)
    else:
        rule = fit.rule(evidence)
    rule = rule.widened(case.agreement.miss)
    level, design = float(rule.draws[:, LEVEL].mean()), rule.design
    line = Calibration(design.centres, design.scales, rule.weights, level, fit.concentration(rule))
    shown = line if evidence else None
    return FittedRule(rule, basis.name.lower(), doubts, shown, 0.0, rule.weights, panel)


def _panel_account(case: Case, by_timing: bool) -> dict[str, Any]:
    if (check := case.check) is None:
        return {}
    if not case.evidence.exact:
        return check.account(by_timing)
    figures, asked = case.evidence.without(PanelShares), check.panel.positions
    rule = case.moved_timing[0] if by_timing else case.market.rule(figures)
    belief = rule.believe(case.inputs.iloc[asked], case.estimates.iloc[asked], case.visits[asked])
    implied = check.agreement(by_timing, belief.share.mean(0), figures[0].name)
    return check.account(by_timing) | implied
