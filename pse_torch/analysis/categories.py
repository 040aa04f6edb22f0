"""Shares in each product category. A category's visits are a log of their own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.analysis.shares import Shares, find_shares, read_evidence
from pse_torch.analysis.state import State
from pse_torch.data.dataset import Window
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.notices import Notice, without
from pse_torch.options import FitOptions
from pse_torch.options.fit import OPTIONS
from pse_torch.reading.category_evidence import read_category_evidence
from pse_torch.reading.cells.categories import folded
from pse_torch.reading.compact import coded_ids
from pse_torch.reading.product_categories import by_category
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.group_sums import EVERYONE
from pse_torch.shares.groups import OTHER
from pse_torch.shares.parts import REMAINDER, Parts

Finder = Callable[[Evidence, FitOptions], Shares | None]  # the whole log's, with a new rule

MOST_CATEGORIES = 100
MOST_NAMED = 5  # in one notice
OTHER_SPEND = "spend in other categories"
FEWEST_SPENDERS = 0.25  # of a category's users must have some, for it to be their size
FLOOR = 0.2  # of their mean: what a user with none counts as
RELEASED_APART = Notice.for_director(
    "categories_exceed_whole",
    "The categories come to more than the whole, because this model is from a release that "
    "estimated each apart. Fit it again to make them add up.",
)


@dataclass(frozen=True)
class Categories:
    """Each category's log and evidence, checked."""

    logs: dict[str, Dataset]
    evidence: dict[str, Evidence] | None  # None where no file was given
    notices: list[Notice]

    @classmethod
    def read(cls, options: FitOptions, dataset: Dataset) -> "Categories | None":
        """None for a log that has no categories."""
        column, source = dataset.record.category_column, options.category_evidence
        if column is None:
            if source is not None:
                raise InputError("category_evidence needs data.category_column, to name the log's.")
            return None
        logs, warnings = _split(dataset, column)
        if source is None:
            return cls(logs, None, warnings)
        rows, said = read_category_evidence(source, column)
        labels = dict(zip(folded(pd.Series([*logs])), logs, strict=True))
        found = dict(zip(rows, folded(pd.Series([*rows])).map(labels.get), strict=True))
        unknown = [name for name, label in found.items() if pd.isna(label)]
        if len(unknown) == len(rows):
            raise InputError(
                f"No category of the evidence (such as {unknown[0]!r}) is in the log, whose "
                f"{column!r} has {_some([*logs])}. Write them alike in both."
            )
        if unknown:
            text = f"The log lacks these categories of the evidence: {_some(unknown)}."
            said.append(Notice("unknown_categories", text))
        said += _of_days(rows, options) + _of_measure(rows, options)
        uncut = _split(dataset.uncut, column)[0] if dataset.uncut else {}
        evidence = {
            label: _evidence(label, rows[name], replace(logs[label], uncut=uncut.get(label)))
            for name, label in found.items()
            if name not in unknown
        }
        return cls(logs, evidence, warnings + said)

    def settle(
        self, alone: Shares, given: Evidence, keeps_rule: bool, find: Finder, options: FitOptions
    ) -> tuple[Shares, bool]:
        """The log's shares with its categories', once each has informed the other.

        ``alone`` is from the log's own evidence. Also returns whether its rule is still the saved
        one. A saved rule is kept unless new evidence replaces or informs it.
        """
        saved = alone.analysis.by_category if self.evidence is None else {}
        is_news = bool(self.evidence) or not keeps_rule
        if is_news:
            saved = {label: state for label, state in saved.items() if state.has_own_evidence}
        own = {x: (self.evidence or {}).get(x, Evidence()) for x in self.logs if x not in saved}
        found = {x: _shares(log, saved.get(x), own.get(x)) for x, log in self.logs.items()}
        is_informed = np.array([one.analysis.has_own_evidence for one in found.values()])

        whole, has_own = alone, alone.analysis.has_own_evidence
        may_borrow = options.calibrate is not False and not options.calibration.uses_first_rule
        if is_news and is_informed.any() and may_borrow and not (keeps_rule and has_own):
            borrowed = _parts(alone, found).share_of_whole(is_informed)
            whole, keeps_rule = find(Evidence.of(*given, borrowed), options) or alone, False
        if whole.analysis.evidence != "timing":
            lent = Evidence.of(_parts(whole, found).share_of_category())
            found |= {x: _shares(self.logs[x], None, lent) for x, mine in own.items() if not mine}

        fitted = whole.analysis.fitted_log
        if saved and not is_news and fitted and fitted.is_of_format_3:
            if _parts(whole, found).exceed_whole:
                whole.notices.append(RELEASED_APART)
        else:
            # With no evidence about them, categories leave the whole as it would be without them.
            whole_moves = bool(is_informed.any()) and may_borrow and not keeps_rule
            # A whole with no evidence of its own has nothing to tell a category that has some.
            is_held = is_informed & (not has_own)
            shifts = _parts(whole, found).shifts(whole_moves, to_usual=is_news, is_held=is_held)
            whole, found = _moved(whole, found, *shifts)
        self._add_tables(whole, found)
        return whole, keeps_rule

    def _add_tables(self, whole: Shares, found: Mapping[str, Shares]) -> None:
        analysis, parts = whole.analysis, _parts(whole, found)
        rest = pd.DataFrame([{"category": REMAINDER, **parts.remainder()}])
        analysis.by_category = {label: one.analysis.state for label, one in found.items()}
        analysis.categories = pd.concat([parts.categories, rest], ignore_index=True)
        users = {label: one.analysis.table("users") for label, one in found.items()}
        analysis.user_categories = _stacked(users, place=1)
        whole.notices.extend([*self.notices, *_notices(found)])


def _moved(
    whole: Shares, found: Mapping[str, Shares], shift: float, shifts: np.ndarray
) -> tuple[Shares, dict[str, Shares]]:
    pairs = zip(found.items(), shifts.tolist(), strict=True)
    moved = {label: one.moved(by) if by else one for (label, one), by in pairs}
    return whole.moved(shift) if shift else whole, moved


def _parts(whole: Shares, found: Mapping[str, Shares]) -> Parts:
    totals = {
        label: one.analysis.table("groups").query("by == 'all'").assign(by="category", group=label)
        for label, one in found.items()
    }
    return Parts(whole.analysis.table("groups").iloc[EVERYONE], _stacked(totals, place=0))


def _split(dataset: Dataset, column: str) -> tuple[dict[str, Dataset], list[Notice]]:
    """The logs, largest first. They keep the whole log's dates."""
    record, timeline, warnings = dataset.record, dataset.timeline, []
    lines = by_category(dataset.visits, column)
    labels, counts = lines[column], lines[column].value_counts()
    lines = lines.filter(["timestamp", "amount", record.size]).assign(
        user_id=timeline.owner[lines.index]
    )
    if len(counts) > MOST_CATEGORIES:
        labels = labels.astype("str").where(labels.isin(counts.index[:MOST_CATEGORIES]), OTHER)
        text = (
            f"{column!r} has {len(counts):,} values. Those past the {MOST_CATEGORIES} largest are "
            f"reported together, as {OTHER}."
        )
        warnings.append(Notice("many_categories", text))
    by_visit = {name: "sum" if name == "amount" else "first" for name in lines}
    spend = None if record.size or "amount" not in lines else _by_user(lines, len(timeline.ids))
    window, ids, logs = Window.of(dataset.visits), timeline.ids.to_series(), {}
    for label, visits in lines.groupby(labels.array, observed=True):
        if visits.index.has_duplicates:
            visits = visits.groupby(level=0).agg(by_visit)
        visits, size = visits.reset_index(drop=True), record.size
        if spend is not None:
            others = (spend - _by_user(visits, len(spend))).round(6).clip(0)
            if (others[visits["user_id"].unique()] > 0).mean() >= FEWEST_SPENDERS:
                visits[size := OTHER_SPEND] = others[visits["user_id"]]
        visits["user_id"] = coded_ids(visits["user_id"].to_numpy(np.int32), ids)
        own = replace(record, size=size, features=[], groups=[], warnings=[], category_column=None)
        logs[str(label)] = Dataset(own.attach(visits), window=window)
    return dict(sorted(logs.items(), key=lambda item: -len(item[1].visits))), warnings


def _by_user(lines: pd.DataFrame, users: int) -> np.ndarray:
    return np.bincount(lines["user_id"], np.nan_to_num(lines["amount"]), users)


def _of_days(rows: Mapping[str, dict[str, Any]], options: FitOptions) -> list[Notice]:
    """Whoever sets the whole log's days may think that they hold for the categories too."""
    undated = [
        x for x, row in rows.items() if "category_rate" in row and "category_rate_days" not in row
    ]
    if not undated or not OPTIONS["category_rate_days"].is_set(options.category_rate_days):
        return []
    finding = f"The rates for {_some(undated)} were taken to cover a year."
    advice = (
        "The option category_rate_days is for the whole log alone. Give category_evidence a column "
        "of that name."
    )
    return [Notice.for_director("category_days_assumed", finding, advice)]


def _of_measure(rows: Mapping[str, dict[str, Any]], options: FitOptions) -> list[Notice]:
    """The same holds for a share of spend."""
    unsaid = [x for x, row in rows.items() if "pse_agg" in row and "share_of" not in row]
    if not unsaid or options.share_of != "spend":
        return []
    finding = f"The shares given for {_some(unsaid)} were taken to be of visits."
    advice = (
        "The option share_of is for the whole log alone. Give category_evidence a column of that "
        "name."
    )
    return [Notice.for_director("category_measure_assumed", finding, advice)]


def _evidence(label: str, row: dict[str, Any], log: Dataset) -> Evidence:
    """From the category's row alone: no option of the whole log's holds for it."""
    try:
        return read_evidence(FitOptions(**row), log)
    except InputError as error:
        raise InputError(f"In the category evidence, for {label!r}: {error}") from None


def _shares(log: Dataset, saved: State | None, evidence: Evidence | None) -> Shares:
    state = saved or State.unfitted(log)
    if not saved and log.record.size == OTHER_SPEND:
        sizes = log.visits[OTHER_SPEND].to_numpy()[log.timeline.offsets[:-1]]
        state.size_floor = FLOOR * float(sizes[sizes > 0].mean())
    features, options = np.empty((len(log.timeline.ids), 0)), FitOptions()
    shares = find_shares(state, log, None, features, evidence, options, explain=False)
    assert shares is not None  # every process holds a log with categories whole
    return shares


def _notices(found: Mapping[str, Shares]) -> Iterator[Notice]:
    """Each notice once, with the categories that it concerns."""
    concerned: dict[Notice, list[str]] = {}
    for label, one in found.items():
        said = [*one.analysis.caveats, *one.notices]
        # The whole log's notices have these two.
        for notice in without(said, "level_assumed", "size_unused"):
            concerned.setdefault(notice, []).append(label)
    for notice, labels in concerned.items():
        if notice.code == "no_evidence":
            yield Notice.for_director(
                "no_category_evidence",
                f"With no evidence for {_some(labels)}, the level there is a guess from other "
                "markets.",
                "Give each its own, with category_evidence=FILE.",
            )
        else:
            yield notice.about(_some(labels))


def _some(labels: list[str]) -> str:
    named, rest = ", ".join(map(repr, labels[:MOST_NAMED])), len(labels) - MOST_NAMED
    return f"{named} and {rest:,} more" if rest > 0 else named


def _stacked(tables: Mapping[str, pd.DataFrame], place: int) -> pd.DataFrame:
    """With a column of each row's category at this ``place``."""
    table = pd.concat(tables.values(), ignore_index=True)
    labels = pd.Index([*tables], dtype="str").repeat([*map(len, tables.values())])
    table.insert(place, "category", labels)
    return table
