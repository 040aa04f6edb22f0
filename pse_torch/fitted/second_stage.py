"""From a log, and any timing estimates, to its tables. Fitting and scoring both do this."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days
from pse_torch.data.pooling import Dataset
from pse_torch.fitted.metrics import ScoreMetrics
from pse_torch.fitted.state import LAST_COLUMNS, State
from pse_torch.forecast.stage import Forecast
from pse_torch.legacy.first_rule import fit_first_rule
from pse_torch.options import FitOptions
from pse_torch.reading.options import ReadOptions
from pse_torch.shares.basis import Basis, Case, choose_basis, fit_rule
from pse_torch.shares.belief import OFFSET
from pse_torch.shares.caveats import of_shares
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.kind import Roster
from pse_torch.shares.group_effects import learn_effects
from pse_torch.shares.groups import Grouping, groupings
from pse_torch.shares.later_log import FittedLog
from pse_torch.shares.market_rule import MarketRule
from pse_torch.shares.panel_checks import PanelCheck
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.spend import Basket, Spend
from pse_torch.shares.timing_rule import TimingRule
from pse_torch.timing.checks import long_horizon, timing_doubts


@dataclass(frozen=True)
class Shares:
    """A log's shares, and the state that gave them."""

    state: State
    users: pd.DataFrame
    groups: pd.DataFrame
    inputs: pd.DataFrame
    metrics: ScoreMetrics
    periods: pd.DataFrame | None = None
    categories: pd.DataFrame | None = None
    user_categories: pd.DataFrame | None = None
    forecast: pd.DataFrame | None = None

    def with_forecast(self, forecast: Forecast | None) -> "Shares":
        """With what it says of everyone together."""
        if forecast is None:
            return self
        self.metrics["everyone"] |= forecast.new
        self.metrics["warnings"] += forecast.warnings
        return replace(self, forecast=forecast.weeks)


def read_evidence(options: FitOptions, dataset: Dataset) -> Evidence:
    """The evidence that the options give, checked against the log."""
    if not options.uses_evidence:
        return Evidence()
    record, timeline = dataset.record, dataset.timeline
    days = timeline.end + timeline.dates_only * ReadOptions(visit=record.visit).period_days
    about = record.user_column, max(days, 1.0)
    return dataset.with_all_users(lambda ids, n: Evidence.read(options, Roster(ids, n, *about)))


def second_stage(
    state: State,
    dataset: Dataset,
    estimates: pd.DataFrame | None,
    features: np.ndarray,
    evidence: Evidence | None,
    options: FitOptions,
    notes: list[str],
    explain: bool = True,
) -> Shares | None:
    """With ``evidence``, even none of it, the rule is fitted afresh. Otherwise it is kept.

    ``notes`` are the warnings so far. To ``explain`` is to fill the metrics' ``calibration``,
    which takes as long as the rest. Of several processes, only the first gets a result.
    """
    record, timeline, amounts = dataset.record, dataset.timeline, dataset.amounts
    named = list(dict.fromkeys([*record.groups, *filter(None, [record.size])]))
    columns, varying = dataset.columns(named, "column", unsaid=record.features)
    sizes = columns[record.size].astype(float) + state.size_floor if record.size else None
    size = None if sizes is None else sizes.where(sizes > 0).to_numpy()
    own = pd.DataFrame({"user_id": timeline.ids, "visits": timeline.visits}, copy=False)
    if estimates is None:
        estimates = pd.DataFrame(index=own.index)
    priced = replace(state, basket=state.basket or Basket.of(dataset, learned_prior()))
    if spend := priced.spend(timeline, amounts):
        own = own.assign(here=spend.here, each_elsewhere=spend.each_elsewhere)
    doubts = timing_doubts(dataset) if evidence is not None and explain else []
    inputs = state.inputs(timeline, amounts, estimates, features, size)
    if (whole := dataset.gather(own, inputs, estimates, columns)) is None:
        return None
    (own, inputs, estimates, columns), account = whole, None
    visits = own["visits"].to_numpy()
    spend = spend and Spend(own["here"].to_numpy(), own["each_elsewhere"].to_numpy(), spend.basket)

    days, level_sd, is_afresh = covered_days(dataset), 0.0, evidence is not None
    if evidence is None:
        notes = notes + _add_offsets(state, inputs, columns)
        if state.fitted_log:
            level_sd, assumed = state.fitted_log.level_sd(days, visits, learned_prior())
            notes += filter(None, [assumed])
        used = evidence = Evidence()
    else:
        case = Case(visits, inputs, evidence, options, doubts, state.timing, estimates)
        state, case = _with_group_effects(state, case, columns[record.groups])
        (state, account), used = _with_rule(state, case, explain), case.evidence
    by = _groupings(state, visits, columns[record.groups], record.size)
    exact = used.exact if isinstance(state.rule, MarketRule | TimingRule) else {}
    here, ids = int(visits.sum()), pd.Index(own["user_id"])
    most = min((piece.most_elsewhere(here) for piece in used), default=np.inf)
    tables = state.tables(ids, visits, estimates, inputs, spend, by, exact, most, level_sd)
    users, everyone = tables.users, tables.groups.iloc[0, 4:].dropna().astype(float).to_dict()
    for name, grouping in list(by.items())[2:]:
        labels = pd.Series(pd.array(grouping.labels, "str").take(grouping.codes))
        users[f"column:{name}" if name in (*users, *LAST_COLUMNS) else name] = labels

    users = users.assign(**{name: estimates[name] for name in LAST_COLUMNS if name in estimates})
    if is_afresh:
        first, last = days[[0, -1]].strftime("%Y-%m-%d")
        state = replace(
            state, fitted_log=FittedLog(first, last, here / len(users), everyone["pse"])
        )

    shares = {"mean": everyone["pse"], "pooled": here / (here + everyone["visits_elsewhere"])}
    notes = record.warnings + notes + varying
    horizon = options.holdout or options.horizon
    notes += long_horizon(horizon, state.days) if state.timing else []
    if options.panel is not None and not options.uses_evidence:
        notes.append("The panel was not used, because calibrate=false.")
    notes += [text for piece in evidence for text in piece.warnings]
    notes += [text for piece in used for text in piece.conflicts(shares)]
    metrics: ScoreMetrics = {
        "users": len(users),
        "visits": here,
        "evidence": state.evidence,
        "mean_pse": shares["mean"],
        "pooled_pse": shares["pooled"],
        "everyone": everyone,
        "horizon": horizon,
        "warnings": state.caveats + notes,
        "calibration": account,
        "data": dataset.describe(),
    }
    return Shares(state, users, tables.groups, inputs, metrics)


def _with_group_effects(state: State, case: Case, columns: pd.DataFrame) -> tuple[State, Case]:
    """A panel's errors are measured first, so that no answer is predicted from itself."""
    panel, state = case.given.panel, replace(state, group_effects={})
    if panel is None or case.options.calibration.uses_first_rule:
        return state, case
    case = replace(case, check=(check := PanelCheck.of(case.market, panel, case.estimates)))
    if by := dict(zip(columns, list(groupings(case.visits, columns).values())[2:], strict=True)):
        predicted = check.by_timing if choose_basis(case)[0] is Basis.TIMING else check.by_summaries
        state.group_effects = learn_effects(by, panel, predicted, learned_prior().other_group_sd)
    _add_offsets(state, case.inputs, columns)
    return state, replace(case)  # afresh, as its inputs have changed


def _add_offsets(state: State, inputs: pd.DataFrame, columns: pd.DataFrame) -> list[str]:
    """Put what a panel said of each user's groups in ``inputs``. Warn of a column that is gone."""
    effects = state.group_effects
    if found := [effects[name].of_users(columns[name])[0] for name in columns if name in effects]:
        inputs[OFFSET] = sum(found)
    return [
        f"The model knows how shares differ by {name!r}, and this log has no such column, so "
        "every user counts as average."
        for name in effects
        if name not in columns
    ]


def _groupings(
    state: State, visits: np.ndarray, columns: pd.DataFrame, size: str | None
) -> dict[str, Grouping]:
    by = groupings(visits, columns, _columns_read(state, size))
    for name, key in zip(columns, list(by)[2:], strict=True):
        if effects := state.group_effects.get(name):
            codes, sds = by[key].codes, effects.of_users(columns[name])[1]
            by[key] = replace(by[key], sds=np.bincount(codes, sds) / np.bincount(codes))
    return by


def _with_rule(state: State, case: Case, explain: bool) -> tuple[State, dict[str, Any] | None]:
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
    return state, fitted.account(case) if explain and case.options.calibrate is not False else None


def _columns_read(state: State, size: str | None) -> set[str]:
    """The per-user columns whose effect on the share the rule has allowed for."""
    weights, coding = state.slopes_by[0], state.coding
    if not weights or "timing_share" in weights:
        return set(coding.names)
    pairs = zip(coding.sources, coding.columns, strict=True)
    read = {name for name, column in pairs if weights.get(f"feature:{column}")}
    return read | {size} if size and "size" in weights else read
