"""Choose what a log's shares rest on, and fit that rule."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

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
            read: dict[str, Any] = {
                "columns": dict(panel.columns),
                "overstatement": panel.overstatement,
            }
            read["share_of"] = case.options.share_of
            more["panel"] = self.panel | read
        levels = evidence.without(PanelShares) if evidence.exact else evidence
        timing_weight = 1.0 if self.basis == "timing" else self.weights.get("timing_share", 0.0)
        return {
            "basis": self.basis,
            "timing_doubts": self.doubts,
            "timing_weight": timing_weight,
            "weights": self.weights,
            "concentration": self.calibration and self.calibration.concentration,
            "figures": case.given.figures,
            "level_from": [piece.describe() for piece in levels],
            **more,
        }


class MovedTiming(NamedTuple):
    rule: TimingRule
    misfits: list[str]  # reasons not to take it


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
        if len(self.given) > 1:
            return reconcile(self.market, self.given)
        return Agreement(self.given)

    @property
    def evidence(self) -> Evidence:
        """What is given, less any piece that surer ones contradict."""
        return self.agreement.evidence

    @cached_property
    def market(self) -> MarketFit:
        has_panel, slopes = bool(self.given.panel), self.options.calibration.slopes
        return MarketFit.of(self.inputs, self.visits, learned_prior(), has_panel, slopes)

    @cached_property
    def moved_timing(self) -> MovedTiming:
        """The timing model at the level of the surest evidence."""
        assert self.timing is not None
        sd = self.timing.level_sd
        rule = TimingRule(Discrepancy(sd, sd, learned_prior().other_group_sd))
        if not self.evidence:
            return MovedTiming(rule, [])
        surest = self.evidence.surest
        target = surest.target(self.estimates["pse"], learned_prior())
        inputs, timing = self.inputs.iloc[target.users], self.estimates.iloc[target.users]
        visits = self.visits[target.users]
        shift = rule.matched(inputs, timing, visits, target.kind, target.share).shift
        found = float(expit(safe_logit(target.share) - shift))
        if target.is_floor:
            shift = max(shift, 0.0)
        misfits = []
        if len(self.evidence.exact) > 1:
            misfits.append("it cannot match both a mean and a pooled share")
        if abs(shift) > LEVEL_TOLERANCE:
            misfits.append(f"its level, {found:.0%}, is far from the evidence, {target.share:.0%}")
        if self.agreement.miss:
            misfits.append("the evidence disagrees")
        level_sd = sd if target.sd is None else target.sd
        if surest.is_indirect and target.sd:  # two estimates of the level, each with its error
            trust = sd**2 / (sd**2 + target.sd**2)
            shift, level_sd = trust * shift, trust**0.5 * target.sd
        return MovedTiming(TimingRule(replace(rule.doubt, level=level_sd), shift), misfits)


def choose_basis(case: Case) -> tuple[Basis, list[str]]:
    """The basis, and the reasons not to take the timing model at its word."""
    options, given, doubts = case.options, case.options.calibration, case.doubts
    if case.timing is None:
        return Basis.SUMMARIES if case.evidence else Basis.PRIOR, [*doubts, "it was not fitted"]
    unsound = case.timing.settings.doubts
    if not case.evidence:
        if options.asks_for_timing_shares:
            return Basis.PLAIN_TIMING, doubts
        if doubts or given.basis == "summaries":
            return Basis.PRIOR, doubts
        return Basis.PLAIN_TIMING if unsound else Basis.TIMING, doubts
    if given.uses_first_rule:
        return Basis.FIRST_RULE, doubts + unsound
    doubts = doubts + unsound + case.moved_timing.misfits
    if not doubts and case.check and case.check.timing_loses:
        doubts = ["it fits the panel worse than the summaries do"]
    by_timing = given.basis == "timing" or (given.basis == "auto" and not doubts)
    return Basis.TIMING if by_timing else Basis.SUMMARIES, doubts


def fit_rule(case: Case, basis: Basis, doubts: list[str]) -> FittedRule:
    """For any basis but the first rule."""
    if basis is Basis.PLAIN_TIMING:
        return _fit_plain_timing(case, doubts)
    if basis is Basis.TIMING:
        return _fit_timing(case, doubts)
    return _fit_market(case, basis, doubts)


def _fit_plain_timing(case: Case, doubts: list[str]) -> FittedRule:
    margin = 0.0
    if doubts and case.options.calibrate is not False:
        given = case.options.calibration.timing_margin
        margin = TIMING_MARGIN if given is None else given
    usual = case.moved_timing.rule.doubt
    discrepancy = replace(usual, level=float(np.hypot(usual.level, margin / Z_90)))
    return FittedRule(PlainRule(discrepancy, margin), "timing", doubts, margin=margin)


def _fit_timing(case: Case, doubts: list[str]) -> FittedRule:
    rule = case.moved_timing.rule
    if not case.evidence:
        return FittedRule(rule, "timing", doubts)
    slopes = dict.fromkeys(case.inputs.filter(["timing_share", OFFSET]), 1.0)
    line = Calibration.from_slopes(case.inputs[list(slopes)], slopes)
    line = replace(line, intercept=sum(line.centres.values()) + rule.shift)
    panel = _panel_account(case, by_timing=True)
    return FittedRule(rule, "timing", doubts, line, weights=line.weights, panel=panel)


def _fit_market(case: Case, basis: Basis, doubts: list[str]) -> FittedRule:
    fit, evidence = case.market, case.evidence
    panel = _panel_account(case, by_timing=False)
    if evidence.panel and panel.get("contradicts_aggregate"):
        rule = fit.rule_against(evidence, evidence.panel)
    else:
        rule = fit.rule(evidence)
    rule = rule.widened(case.agreement.miss)
    line = None
    if evidence:
        level, design = float(rule.draws[:, LEVEL].mean()), rule.design
        concentration = fit.concentration(rule)
        line = Calibration(design.centres, design.scales, rule.weights, level, concentration)
    return FittedRule(rule, basis.name.lower(), doubts, line, weights=rule.weights, panel=panel)


def _panel_account(case: Case, by_timing: bool) -> dict[str, Any]:
    if (check := case.check) is None:
        return {}
    if not case.evidence.exact:
        return check.account(by_timing)
    figures, asked = case.evidence.without(PanelShares), check.panel.positions
    rule = case.moved_timing.rule if by_timing else case.market.rule(figures)
    belief = rule.believe(case.inputs.iloc[asked], case.estimates.iloc[asked], case.visits[asked])
    implied = check.agreement(by_timing, belief.share.mean(0), figures.surest.name)
    return check.account(by_timing) | implied
