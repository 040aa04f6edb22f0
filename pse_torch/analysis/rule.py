"""Learn the rule that turns a log into shares, with what a panel says of its groups."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.analysis.state import State
from pse_torch.legacy.first_rule import fit_first_rule
from pse_torch.notices import Notice, without
from pse_torch.shares.basis import Basis, Case, choose_basis, fit_rule
from pse_torch.shares.belief import OFFSET
from pse_torch.shares.caveats import of_shares
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.borrowed import BorrowedShare
from pse_torch.shares.group_effects import learn_effects
from pse_torch.shares.groups import Grouping, groupings, own_groupings
from pse_torch.shares.panel_checks import PanelCheck
from pse_torch.shares.prior import learned_prior


class LearnedRule(NamedTuple):
    state: State
    used: Evidence  # what was given, less any piece that surer ones contradict
    account: dict[str, Any] | None  # the ``calibration`` of metrics.json


def learn_rule(state: State, case: Case, columns: pd.DataFrame, explain: bool) -> LearnedRule:
    """``columns`` are those that the users are grouped by."""
    state, case = _with_group_effects(state, case, columns)
    basis, doubts = choose_basis(case)
    if basis is Basis.FIRST_RULE:
        fitted = fit_first_rule(case, doubts)
    else:
        fitted = fit_rule(case, basis, doubts)
    of_timing = state.timing_caveats
    if basis in (Basis.PRIOR, Basis.SUMMARIES):
        of_timing = without(of_timing, "only_forecast_settled")
    state = replace(
        state,
        rule=fitted.rule,
        calibration=fitted.calibration,
        margin=fitted.margin,
        evidence=case.evidence.name,
        shift=0.0,
        borrows_level=bool(case.evidence) and not case.evidence.without(BorrowedShare),
        caveats=of_timing + of_shares(case, fitted),
    )
    has_account = explain and case.options.calibrate is not False
    return LearnedRule(state, case.evidence, fitted.account(case) if has_account else None)


def _with_group_effects(state: State, case: Case, columns: pd.DataFrame) -> tuple[State, Case]:
    """A panel's errors are measured first, so that no answer is predicted from itself."""
    panel, state = case.given.panel, replace(state, group_effects={})
    if panel is None or case.options.calibration.uses_first_rule:
        return state, case
    check = PanelCheck.of(case.market, panel, case.estimates)
    case = replace(case, check=check)
    own = own_groupings(groupings(case.visits, columns))
    if own:
        by_timing = choose_basis(case)[0] is Basis.TIMING
        predicted = check.by_timing if by_timing else check.by_summaries
        by = dict(zip(columns, own.values(), strict=True))
        state.group_effects = learn_effects(by, panel, predicted, learned_prior().other_group_sd)
    add_offsets(state, case.inputs, columns)
    return state, replace(case)  # afresh, as its inputs have changed


def add_offsets(state: State, inputs: pd.DataFrame, columns: pd.DataFrame) -> list[Notice]:
    """Put what a panel said of each user's groups in ``inputs``. Warn of a column that is gone."""
    effects = state.group_effects
    if found := [effects[name].of_users(columns[name])[0] for name in columns if name in effects]:
        inputs[OFFSET] = sum(found)
    return [
        Notice(
            "group_column_missing",
            f"The model knows how shares differ by {name!r}, and this log has no such column, so "
            "every user counts as average.",
        )
        for name in effects
        if name not in columns
    ]


def groupings_under(
    state: State, visits: np.ndarray, columns: pd.DataFrame, size: str | None
) -> dict[str, Grouping]:
    """The users' groups, with how much the state's rule knows of each."""
    by = groupings(visits, columns, _columns_read(state, size))
    for name, (key, grouping) in zip(columns, own_groupings(by).items(), strict=True):
        if effects := state.group_effects.get(name):
            _, sds = effects.of_users(columns[name])
            mean_sds = np.bincount(grouping.codes, sds) / np.bincount(grouping.codes)
            by[key] = replace(grouping, sds=mean_sds)
    return by


def _columns_read(state: State, size: str | None) -> set[str]:
    """The per-user columns whose effect on the share the rule has allowed for."""
    (weights, _), coding = state.slopes_by, state.coding
    if not weights or "timing_share" in weights:
        return set(coding.names)
    pairs = zip(coding.sources, coding.columns, strict=True)
    read = {name for name, column in pairs if weights.get(f"feature:{column}")}
    return read | {size} if size and "size" in weights else read
