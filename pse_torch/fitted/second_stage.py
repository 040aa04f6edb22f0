"""From the timing model's estimates to a log's tables. Fitting and scoring both do this."""

import gc
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline, amounts_of
from pse_torch.data.features import user_features
from pse_torch.data.sources import Dataset
from pse_torch.fitted.state import State
from pse_torch.options import FitOptions
from pse_torch.reading.panel import read_answers
from pse_torch.shares import caveats
from pse_torch.shares.groups import groupings
from pse_torch.shares.outside import Outside
from pse_torch.shares.panel_checks import unlike_the_log
from pse_torch.shares.settle import Log, settle
from pse_torch.timing.checks import timing_doubts

WORTH_COLLECTING = 200_000  # users; with fewer, a collection costs more than it frees


@dataclass(frozen=True)
class Shared:
    """A log's shares, and the state that gave them."""

    state: State
    users: pd.DataFrame
    groups: pd.DataFrame
    inputs: pd.DataFrame
    account: dict[str, Any] | None
    notes: list[str]

    @property
    def levels(self) -> tuple[float, float]:
        """The mean share, and the pooled one."""
        everyone = self.groups.iloc[0]
        pooled = everyone["visits"] / (everyone["visits"] + everyone["visits_elsewhere"])
        return float(everyone["pse"]), float(pooled)


def read_outside(
    options: FitOptions, dataset: Dataset, timeline: Timeline
) -> tuple[Outside, list[str]]:
    """The evidence that the options give, and warnings."""
    if not options.uses_evidence:
        unused = options.panel is not None
        return Outside(), ["The panel was not used, because calibrate=false."] * unused
    if options.panel is None:
        return Outside(options.figures), []
    part, source = dataset.part, options.panel
    ids, visits = part.collect(timeline.ids), part.collect(timeline.visits)

    def read() -> tuple[Outside, list[str]]:
        panel, notes = read_answers(source, ids, dataset.record.user_column)
        return Outside(options.figures, panel), notes + unlike_the_log(panel, visits)

    return part.by_first(read)


def second_stage(
    state: State,
    dataset: Dataset,
    timeline: Timeline,
    estimates: pd.DataFrame,
    features: np.ndarray,
    outside: Outside | None,
    options: FitOptions,
) -> Shared:
    """With ``outside``, even an empty one, the rule is settled afresh. Otherwise it is kept.

    Of a log in parts, the first process gathers a row for each user, and goes on alone.
    """
    if len(timeline.ids) > WORTH_COLLECTING:
        gc.collect()  # a finished Lightning trainer is a cycle, which holds every user's tensors
    record, part, amounts = dataset.record, dataset.part, amounts_of(dataset.visits)
    named = list(dict.fromkeys([*record.groups, *filter(None, [record.size])]))
    columns, varying = user_features(dataset.visits, named, part)
    notes = [
        text.replace("The feature", "The column")
        for text in varying
        if not any(f"{name!r}" in text for name in record.features)  # said of the feature already
    ]
    size = None
    if record.size:
        size = columns[record.size].where(columns[record.size] > 0).to_numpy(float)
    inputs = part.collect_table(state.inputs(timeline, amounts, estimates, features, size))
    estimates, columns = part.collect_table(estimates), part.collect_table(columns)
    ids, visits = part.collect(timeline.ids), part.collect(timeline.visits)
    spend = (own := state.spend(timeline, amounts)) and own.collected(part)
    doubts = [] if outside is None else timing_doubts(timeline)
    part.hand_over()

    account = None
    if outside is not None:
        log = Log(visits, doubts, state.timing, estimates, inputs)
        settled, found = settle(log, outside, options)
        state = replace(
            state,
            rule=settled.rule,
            calibration=settled.calibration,
            margin=settled.margin,
            evidence=outside.name,
            caveats=state.timing_caveats + found,
        )
        account = settled.account

    by = groupings(visits, columns[record.groups], _columns_read(state, record.size))
    exact = outside.exact if outside and state.rule else []
    tables = state.tables(ids, visits, estimates, inputs, spend, by, exact)
    users = tables.users
    for name, grouping in list(by.items())[2:]:
        labels = pd.Series(pd.array(grouping.labels, "str").take(grouping.codes))
        users[f"column:{name}" if name in users else name] = labels
    shared = Shared(state, users, tables.groups, inputs, account, notes)
    return replace(shared, notes=notes + caveats.of_totals(outside or Outside(), *shared.levels))


def _columns_read(state: State, size: str | None) -> set[str]:
    """The per-user columns whose effect on the share the rule has allowed for."""
    weights, coding = state.slopes_by[0], state.timing.coding
    if not weights or "timing_share" in weights:
        return set(coding.names)
    pairs = zip(coding.sources, coding.columns, strict=True)
    read = {name for name, column in pairs if weights.get(f"feature:{column}")}
    return read | {size} if size and "size" in weights else read
