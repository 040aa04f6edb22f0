"""Recognise visits from `read_log` that have lost their record.

pandas drops `attrs` in a merge, and nothing else of a frame survives one from either side. So a
few rows of each recent result are kept here. They only ever raise a warning: no result depends
on what was read before.
"""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pse_torch.reading.options import Source
from pse_torch.reading.record import KEY, ReadRecord

_SAMPLE_ROWS = 1000


class _Reading(NamedTuple):
    sample: pd.DataFrame
    visits: int
    columns: set[str]  # the source's and the result's
    settings: dict[str, Any]  # those that are not the default


_RECENT: deque[_Reading] = deque(maxlen=8)


def remember(visits: pd.DataFrame, header: Sequence[str]) -> None:
    record = ReadRecord.of(visits)
    names = ("visit", "start", "end", "features", "size", "groups")
    settings = {
        name: value for name in names if (value := getattr(record, name)) and value != "day"
    }
    rows = range(0, len(visits), len(visits) // _SAMPLE_ROWS + 1)
    sample = visits[["user_id", "timestamp"]].take(list(rows)).copy()
    sample.attrs = {}
    if settings:
        _RECENT.appendleft(_Reading(sample, len(visits), {*header, *visits}, settings))


def lost_settings(source: Source, given: Collection[str]) -> list[str]:
    """A warning if `source` holds visits that were read with settings not `given` now."""
    if not isinstance(source, pd.DataFrame) or not _has_visits(source):
        return []
    if KEY in source.attrs:
        visit = ReadRecord.of(source).visit
        settings = {} if visit == "day" else {"visit": visit}
    else:
        settings = next((r.settings for r in _RECENT if _is_merged_from(source, r)), {})
    if not (lost := [f"{k}={value!r}" for k, value in settings.items() if k not in given]):
        return []
    return [
        f"These rows come from read_log, with {', '.join(lost)}, and are now read without. Give "
        "that again or, after a merge, restore it: merged.attrs = log.attrs."
    ]


def _has_visits(frame: pd.DataFrame) -> bool:
    if not frame.columns.is_unique or not {"user_id", "timestamp"} <= set(frame.columns):
        return False
    return frame["timestamp"].dtype == "datetime64[us]" and frame["user_id"].dtype in (
        "str",
        object,
    )


def _is_merged_from(frame: pd.DataFrame, reading: _Reading) -> bool:
    """Whether the frame has a new column, and the sampled visits of the users and days it has."""
    if len(frame) > reading.visits or set(frame.columns) <= reading.columns:
        return False
    rows = frame.loc[frame["user_id"].isin(reading.sample["user_id"]), ["user_id", "timestamp"]]
    rows, sample = rows.reset_index(drop=True), reading.sample
    in_period = sample["timestamp"].between(rows["timestamp"].min(), rows["timestamp"].max())
    due = sample[sample["user_id"].isin(rows["user_id"]) & in_period]
    return len(due) > 0 and len(due.merge(rows.drop_duplicates())) >= 0.9 * len(due)
