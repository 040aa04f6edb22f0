"""The shares' stage: from a log, and any timing estimates, to users.csv and groups.csv."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pse_torch.analysis.columns import AFTER_LABELS, BEFORE_LABELS
from pse_torch.analysis.metrics import Metrics, ScoreMetrics
from pse_torch.analysis.results import Analysis, totals_of
from pse_torch.analysis.rule import add_offsets, groupings_under, learn_rule
from pse_torch.analysis.state import State
from pse_torch.data.daily import covered_days, horizon_days
from pse_torch.data.pooling import Dataset
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.reading.options import ReadOptions
from pse_torch.shares.basis import Case
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.kind import Roster
from pse_torch.shares.groups import Grouping, own_groupings
from pse_torch.shares.later_log import FittedLog
from pse_torch.shares.market_rule import MarketRule
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.spend import Basket, Spend, check_amounts
from pse_torch.shares.timing_rule import TimingRule
from pse_torch.shares.wallet import cap_at_market, matched_spend
from pse_torch.timing.checks import timing_doubts
from pse_torch.version import __version__


@dataclass(frozen=True)
class Shares:
    """An analysis that has its shares, and what the later stages need of them."""

    analysis: Analysis
    inputs: pd.DataFrame  # what the rule read of each user
    by: dict[str, Grouping]  # in the order of groups.csv
    labels: list[str]  # the columns of users.csv that name groups
    notices: list[Notice]  # about this log; the analysis's caveats hold for any
    moved: Callable[[float], "Shares"]  # the same, with so many logits added to the level


@dataclass(frozen=True)
class _Settled:
    """How the rule came about, whether it was learned or kept."""

    used: Evidence
    account: dict[str, Any] | None
    level_sd: float
    notices: list[Notice]
    is_new: bool


@dataclass(frozen=True)
class _AllUsers:
    """One row a user, from every process."""

    ids: pd.Index
    visits: np.ndarray
    spend: Spend | None
    inputs: pd.DataFrame
    estimates: pd.DataFrame  # with no timing model, it has no column
    columns: pd.DataFrame  # those that the users are grouped by
    notices: list[Notice]


def read_evidence(options: FitOptions, dataset: Dataset) -> Evidence:
    """The evidence that the options give, checked against the log."""
    if not options.uses_evidence:
        return Evidence()
    if options.share_of == "spend" and (options.figures or options.panel is not None):
        check_amounts(dataset)
    return dataset.with_all_users(lambda ids, n: Evidence.read(options, _roster(dataset, ids, n)))


def _roster(dataset: Dataset, ids: pd.Index, visits: np.ndarray) -> Roster:
    record, timeline, whole = dataset.record, dataset.timeline, dataset.uncut
    days = timeline.end + timeline.dates_only * ReadOptions(visit=record.visit).period_days
    uncut = _roster(whole, whole.timeline.ids, whole.timeline.visits) if whole else None
    return Roster(ids, visits, record.user_column, max(days, 1.0), uncut)


def find_shares(
    state: State,
    dataset: Dataset,
    estimates: pd.DataFrame | None,
    features: np.ndarray,
    evidence: Evidence | None,
    options: FitOptions,
    explain: bool = True,
    demand: pd.Series | None = None,
) -> Shares | None:
    """With ``evidence``, even none of it, the rule is fitted afresh. Otherwise it is kept.

    To ``explain`` is to fill the metrics' ``calibration``, which takes as long as the rest. Of
    several processes, only the first gets a result. A kept rule's level follows ``demand``, an
    index by day.
    """
    doubts = timing_doubts(dataset) if evidence is not None and explain else []
    if evidence is not None and state.basket:
        state = replace(state, basket=state.basket.without_evidence(learned_prior()))
    if (users := _gather(state, dataset, estimates, features)) is None:
        return None
    days, account, level_sd, used = covered_days(dataset), None, 0.0, Evidence()
    indexed = None
    if evidence is None:
        notices = add_offsets(state, users.inputs, users.columns)
        if state.fitted_log and demand is not None:
            indexed = state.fitted_log.by_index(days, users.visits, demand, learned_prior())
        if indexed:
            level_sd, notices = indexed.sd, [*notices, indexed.notice]
        elif state.fitted_log:
            level_sd, assumed = state.fitted_log.level_sd(days, users.visits, learned_prior())
            notices += filter(None, [assumed])
    else:
        case = Case(
            users.visits, users.inputs, evidence, options, doubts, state.timing, users.estimates
        )
        state, used, account = learn_rule(state, case, users.columns, explain)
        notices = [notice for piece in evidence for notice in piece.warnings]
        if users.spend and used and used.surest.of_spend:
            spend = matched_spend(users.spend, state.rule, case)
            users, state = replace(users, spend=spend), replace(state, basket=spend.basket)

    rule = _Settled(used, account, level_sd, notices, is_new=evidence is not None)
    shares = _tabulate(state, dataset, users, rule, options)
    if indexed:
        return shares.moved(indexed.shift_from(shares.analysis.metrics[indexed.figure]))
    return shares


def _tabulate(
    state: State, dataset: Dataset, users: _AllUsers, rule: _Settled, options: FitOptions
) -> Shares:
    def again(shift: float) -> Shares:
        return _tabulate(replace(state, shift=state.shift + shift), dataset, users, rule, options)

    used, account, level_sd, notices = rule.used, rule.account, rule.level_sd, rule.notices
    exact = [*used.exact] if isinstance(state.rule, MarketRule | TimingRule) else []
    if used and state.basket and state.basket.sets_total:
        exact.append("spend")
    here = int(users.visits.sum())
    by = groupings_under(state, users.visits, users.columns, dataset.record.size)
    tables = state.tables(
        *(users.ids, users.visits, users.estimates, users.inputs, users.spend, by),
        exact=exact,
        most=min((piece.most_elsewhere(here) for piece in used), default=np.inf),
        level_sd=level_sd,
    )
    if users.spend:
        cap_at_market(tables.users, tables.groups, used)
    labels = _labels(by)
    metrics = _metrics(state, dataset, tables.groups, account, options)
    if rule.is_new:
        first, last = covered_days(dataset)[[0, -1]].strftime("%Y-%m-%d")
        shares = metrics["mean_pse"], metrics["pooled_pse"]
        fitted_log = FittedLog(first, last, here / len(users.ids), *shares)
        state = replace(state, fitted_log=fitted_log)

    found = {"mean": metrics["mean_pse"], "pooled": metrics["pooled_pse"]}
    notices = users.notices + notices + [x for piece in used for x in piece.conflicts(found)]
    if options.panel is not None and not options.uses_evidence:
        notices.append(Notice("panel_unused", "The panel was not used, because calibrate=false."))
    analysis = Analysis.of(
        state,
        users=tables.users.assign(**labels),
        groups=tables.groups,
        metrics=cast(Metrics, metrics),
    )
    return Shares(analysis, users.inputs, by, list(labels), notices, again)


def _gather(
    state: State, dataset: Dataset, estimates: pd.DataFrame | None, features: np.ndarray
) -> _AllUsers | None:
    record, timeline, amounts = dataset.record, dataset.timeline, dataset.amounts
    named = list(dict.fromkeys([*record.groups, *filter(None, [record.size])]))
    columns, varying = dataset.columns(named, "column", unsaid=record.features)
    size = None
    if record.size:
        sizes = columns[record.size].astype(float) + state.size_floor
        size = sizes.where(sizes > 0).to_numpy()
    own = pd.DataFrame({"user_id": timeline.ids, "visits": timeline.visits}, copy=False)
    if estimates is None:
        estimates = pd.DataFrame(index=own.index)
    priced = replace(state, basket=state.basket or Basket.of(dataset, learned_prior()))
    if spend := priced.spend(timeline, amounts):
        own = own.assign(here=spend.here, each_elsewhere=spend.each_elsewhere)
    inputs = state.inputs(timeline, amounts, estimates, features, size)
    if (gathered := dataset.gather(own, inputs, estimates, columns)) is None:
        return None
    own, inputs, estimates, columns = gathered
    if spend:
        spend = Spend(own["here"].to_numpy(), own["each_elsewhere"].to_numpy(), spend.basket)
    ids, visits = pd.Index(own["user_id"]), own["visits"].to_numpy()
    return _AllUsers(ids, visits, spend, inputs, estimates, columns[record.groups], varying)


def _labels(by: dict[str, Grouping]) -> dict[str, pd.Series]:
    """Each user's groups, under names that no figure of users.csv has."""
    labels = {}
    for name, grouping in own_groupings(by).items():
        column = f"column:{name}" if name in (*BEFORE_LABELS, *AFTER_LABELS) else name
        labels[column] = pd.Series(pd.array(grouping.labels, "str").take(grouping.codes))
    return labels


def _metrics(
    state: State,
    dataset: Dataset,
    groups: pd.DataFrame,
    account: dict[str, Any] | None,
    options: FitOptions,
) -> ScoreMetrics:
    row = groups.iloc[0]
    everyone, here = totals_of(row), int(row["visits"])
    return {
        "users": int(row["users"]),
        "visits": here,
        "evidence": state.evidence,
        "mean_pse": everyone["pse"],
        "pooled_pse": here / (here + everyone["visits_elsewhere"]),
        "everyone": everyone,
        "horizon": horizon_days(dataset, options.days_asked),
        "warnings": [],
        "notices": [],
        "calibration": account,
        "data": dataset.describe(),
        "version": __version__,
    }
