"""From a log, and any timing estimates, to its tables. Fitting and scoring both do this."""

import gc
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.pooling import Dataset
from pse_torch.fitted.metrics import ScoreMetrics
from pse_torch.fitted.state import State
from pse_torch.legacy.first_rule import fit_first_rule
from pse_torch.options import FitOptions
from pse_torch.shares.basis import Basis, Case, choose_basis, fit_rule
from pse_torch.shares.caveats import of_shares
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.kind import Roster
from pse_torch.shares.groups import groupings
from pse_torch.shares.market_rule import MarketRule
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.spend import Basket, Spend
from pse_torch.shares.timing_rule import TimingRule
from pse_torch.timing.checks import timing_doubts

WORTH_COLLECTING = 200_000  # users; with fewer, a collection costs more than it frees


@dataclass(frozen=True)
class Shares:
    """A log's shares, and the state that gave them."""

    state: State
    users: pd.DataFrame
    groups: pd.DataFrame
    inputs: pd.DataFrame
    metrics: ScoreMetrics


def read_evidence(options: FitOptions, dataset: Dataset) -> Evidence:
    """The evidence that the options give, checked against the log."""
    if not options.uses_evidence:
        return Evidence()
    name = dataset.record.user_column
    return dataset.with_all_users(lambda ids, n: Evidence.read(options, Roster(ids, n, name)))


def second_stage(
    state: State,
    dataset: Dataset,
    estimates: pd.DataFrame | None,
    features: np.ndarray,
    evidence: Evidence | None,
    options: FitOptions,
    notes: list[str],
) -> Shares | None:
    """With ``evidence``, even none of it, the rule is fitted afresh. Otherwise it is kept.

    ``notes`` are the warnings so far. Of several processes, only the first gets a result.
    """
    record, timeline, amounts = dataset.record, dataset.timeline, dataset.amounts
    if len(timeline.ids) > WORTH_COLLECTING:
        gc.collect()  # a finished Lightning trainer is a cycle, which holds every user's tensors
    named = list(dict.fromkeys([*record.groups, *filter(None, [record.size])]))
    columns, varying = dataset.columns(named, "column", unsaid=record.features)
    size = columns[record.size].where(lambda x: x > 0).to_numpy(float) if record.size else None
    own = pd.DataFrame({"user_id": timeline.ids, "visits": timeline.visits}, copy=False)
    if estimates is None:
        estimates = pd.DataFrame(index=own.index)
    priced = replace(state, basket=state.basket or Basket.of(dataset, learned_prior()))
    if spend := priced.spend(timeline, amounts):
        own = own.assign(here=spend.here, each_elsewhere=spend.each_elsewhere)
    doubts = [] if evidence is None else timing_doubts(dataset)
    inputs = state.inputs(timeline, amounts, estimates, features, size)
    if (whole := dataset.gather(own, inputs, estimates, columns)) is None:
        return None
    (own, inputs, estimates, columns), account = whole, None
    visits = own["visits"].to_numpy()
    spend = spend and Spend(own["here"].to_numpy(), own["each_elsewhere"].to_numpy(), spend.basket)

    if evidence is not None:
        case = Case(visits, inputs, evidence, options, doubts, state.timing, estimates)
        state, account = _with_rule(state, case)
    evidence = evidence or Evidence()
    by = groupings(visits, columns[record.groups], _columns_read(state, record.size))
    exact = evidence.exact if isinstance(state.rule, MarketRule | TimingRule) else {}
    tables = state.tables(pd.Index(own["user_id"]), visits, estimates, inputs, spend, by, exact)
    users, everyone = tables.users, tables.groups.iloc[0, 4:].dropna().astype(float).to_dict()
    for name, grouping in list(by.items())[2:]:
        labels = pd.Series(pd.array(grouping.labels, "str").take(grouping.codes))
        users[f"column:{name}" if name in users else name] = labels

    here = int(visits.sum())
    shares = {"mean": everyone["pse"], "pooled": here / (here + everyone["visits_elsewhere"])}
    notes = record.warnings + notes + varying
    if options.panel is not None and not options.uses_evidence:
        notes.append("The panel was not used, because calibrate=false.")
    for piece in evidence:
        notes += piece.warnings + piece.conflicts(shares, bool(evidence.exact))
    metrics: ScoreMetrics = {
        "users": len(users),
        "visits": here,
        "evidence": state.evidence,
        "mean_pse": shares["mean"],
        "pooled_pse": shares["pooled"],
        "everyone": everyone,
        "horizon": options.holdout or options.horizon,
        "warnings": state.caveats + notes,
        "calibration": account,
        "data": dataset.describe(),
    }
    return Shares(state, users, tables.groups, inputs, metrics)


def _with_rule(state: State, case: Case) -> tuple[State, dict[str, Any] | None]:
    basis, doubts = choose_basis(case)
    is_first = basis is Basis.FIRST_RULE
    fitted = fit_first_rule(case, doubts) if is_first else fit_rule(case, basis, doubts)
    state = replace(
        state,
        rule=fitted.rule,
        calibration=fitted.calibration,
        margin=fitted.margin,
        evidence=case.evidence.name,
        caveats=state.timing_caveats + of_shares(case, fitted),
    )
    return state, None if case.options.calibrate is False else fitted.account(case.evidence)


def _columns_read(state: State, size: str | None) -> set[str]:
    """The per-user columns whose effect on the share the rule has allowed for."""
    weights, coding = state.slopes_by[0], state.coding
    if not weights or "timing_share" in weights:
        return set(coding.names)
    pairs = zip(coding.sources, coding.columns, strict=True)
    read = {name for name, column in pairs if weights.get(f"feature:{column}")}
    return read | {size} if size and "size" in weights else read
