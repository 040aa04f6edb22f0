"""Recognise visits from `read_log` that have lost their record.

pandas drops `attrs` in a merge, and nothing else of a frame survives one from either side. So a
sketch of each recent result is kept here: some hashes, with no id or time. It only ever raises a
warning: no result depends on what was read before.
"""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.options import Source
from pse_torch.reading.record import KEY, ReadRecord

_HASHES = 1000


class _Reading(NamedTuple):
    sketch: np.ndarray  # the smallest hashes of its visits
    visits: int
    columns: set[str]  # the source's and the result's
    settings: dict[str, Any]  # those that are not the default


_RECENT: deque[_Reading] = deque(maxlen=8)


def remember(visits: pd.DataFrame, header: Sequence[str]) -> None:
    record = ReadRecord.of(visits)
    names = ("visit", "start", "end", "features", "size", "groups", "category_column")
    settings = {
        name: value for name in names if (value := getattr(record, name)) and value != "day"
    }
    if settings:
        sketch = np.sort(_hashes(visits))[:_HASHES].copy()
        _RECENT.appendleft(_Reading(sketch, len(visits), {*header, *visits}, settings))


def lost_settings(source: Source, given: Collection[str]) -> list[Notice]:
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
        Notice(
            "settings_lost",
            f"These rows come from read_log, with {', '.join(lost)}, and are now read without. "
            "Give that again or, after a merge, restore it: merged.attrs = log.attrs.",
        )
    ]


def _has_visits(frame: pd.DataFrame) -> bool:
    if not frame.columns.is_unique or not {"user_id", "timestamp"} <= set(frame.columns):
        return False
    has_text = frame["user_id"].dtype in ("str", object)
    return has_text and frame["timestamp"].dtype == "datetime64[us]"


def _hashes(visits: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_pandas_object(visits[["user_id", "timestamp"]], index=False).to_numpy()


def _is_merged_from(frame: pd.DataFrame, reading: _Reading) -> bool:
    """Whether the frame has a new column, and those of its visits that the sketch would hold."""
    if len(frame) > reading.visits or set(frame.columns) <= reading.columns:
        return False
    due = (hashes := _hashes(frame))[hashes <= reading.sketch[-1]]
    return len(due) > 0 and np.isin(due, reading.sketch).mean() >= 0.9
