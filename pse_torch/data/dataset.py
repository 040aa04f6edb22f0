"""From a table of visits to the tensors that the likelihood reads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from pse_torch.model.phases import Rows
from pse_torch.model.users import Users
from pse_torch.reading.compact import ROWS_AT_ONCE, user_blocks, user_numbers

MICROSECONDS_A_DAY = 86_400_000_000
EPOCH = np.datetime64(0, "us")


class Window(NamedTuple):
    """A log's first and last visits, in microseconds, and whether it has no times of day."""

    first: int
    last: int
    dates_only: bool

    @classmethod
    def of(cls, visits: pd.DataFrame) -> "Window":
        stamps = _microseconds(visits)
        blocks = np.array_split(stamps, 1 + len(stamps) // ROWS_AT_ONCE)
        has_clock = any((block % MICROSECONDS_A_DAY).any() for block in blocks)
        return cls(int(stamps.min()), int(stamps.max()), not has_clock)


def _microseconds(visits: pd.DataFrame) -> np.ndarray:
    return visits["timestamp"].to_numpy("datetime64[us]").view(np.int64)


@dataclass(frozen=True)
class Timeline:
    """Visits as flat arrays, sorted by user and then by time. Times are days since the first."""

    ids: pd.Index
    owner: np.ndarray
    time: np.ndarray
    offsets: np.ndarray
    end: float
    dates_only: bool
    origin: np.datetime64 = EPOCH  # the first visit
    clock: Callable[["Timeline", float], "Timeline"] | None = None  # for `on_clock`

    @classmethod
    def of(
        cls, visits: pd.DataFrame, end: str | None = None, window: Window | None = None
    ) -> "Timeline":
        """``visits`` as `read_log` gives them. The log ends at ``end``, or with its window."""
        owner, ids = user_numbers(visits)
        origin, last, dates_only = window or Window.of(visits)
        last = last if end is None else int(np.datetime64(end, "us").view(np.int64))
        if dates_only:
            last -= last % MICROSECONDS_A_DAY
        stamps = _microseconds(visits)
        time = np.subtract(stamps, origin, out=np.empty(len(stamps)))
        return cls(
            ids=ids,
            owner=owner,
            time=np.divide(time, MICROSECONDS_A_DAY, out=time),
            offsets=owner.searchsorted(np.arange(len(ids) + 1, dtype=owner.dtype)),
            end=float(last - origin) / MICROSECONDS_A_DAY,
            dates_only=dates_only,
            origin=np.datetime64(origin, "us"),
        )

    def blocks(self) -> Iterator[tuple["Timeline", slice]]:
        """The users a block at a time, with their rows here. Work on these needs little memory."""
        for rows in user_blocks(self.owner):
            first, stop = int(self.owner[rows.start]), int(self.owner[rows.stop - 1]) + 1
            yield (
                replace(
                    self,
                    ids=self.ids[first:stop],
                    owner=self.owner[rows].astype(np.int64) - first,
                    time=self.time[rows],
                    offsets=self.offsets[first : stop + 1] - rows.start,
                ),
                rows,
            )

    def by_blocks(self, function: Callable[["Timeline"], np.ndarray]) -> np.ndarray:
        """A function of each block, joined along the first axis."""
        return np.concatenate([function(block) for block, _ in self.blocks()])

    def in_periods(self, days: float) -> "Timeline":
        """Times as whole weeks or months, for visits dated at the start of theirs."""
        if days == 1:
            return self
        end = self.end // days
        if days % 1:  # months differ in length, so only the calendar knows which holds the end
            last_day = self.origin + np.timedelta64(int(self.end), "D")
            end = (last_day.astype("datetime64[M]") - self.origin.astype("datetime64[M]")).astype(
                int
            )
        return replace(self, time=np.round(self.time / days), end=float(end))

    def on_clock(self, days: float) -> "Timeline":
        """`in_periods`, with time running faster on busy days if there is a clock."""
        periods = self.in_periods(days)
        return self.clock(periods, days) if self.clock else periods

    @property
    def positions(self) -> np.ndarray:
        """Times from the start of the first day. A date stands for the middle of its period."""
        return self.time + self.opening

    @property
    def opening(self) -> float:
        """How far into its day, week or month the first visit came."""
        into_day = (self.origin - self.origin.astype("datetime64[D]")) / np.timedelta64(1, "D")
        return 0.5 if self.dates_only else float(into_day)

    @property
    def visits(self) -> np.ndarray:
        """Each user's number of visits."""
        return np.diff(self.offsets)

    @property
    def first(self) -> np.ndarray:
        """Each user's first visit."""
        return self.time[self.offsets[:-1]]

    @property
    def last(self) -> np.ndarray:
        """Each user's last visit."""
        return self.time[self.offsets[1:] - 1]

    @property
    def mean_gap(self) -> np.ndarray:
        """Each user's mean gap; missing for those who came once."""
        return (self.last - self.first) / np.where(self.visits > 1, self.visits - 1, np.nan)

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Every gap's user and length, in the order they happened."""
        same_user = self.owner[1:] == self.owner[:-1]
        return self.owner[1:][same_user], np.diff(self.time)[same_user]


def amounts_of(visits: pd.DataFrame) -> np.ndarray | None:
    """Each visit's amount, if the log has amounts."""
    if "amount" not in visits or visits["amount"].dtype.kind != "f":
        return None
    return visits["amount"].to_numpy()


def build_users(
    timeline: Timeline, features: np.ndarray, dtype: torch.dtype, period: float = 1.0
) -> Users:
    """Tensors for the likelihood. Equal whole-day gaps of one user become one weighted row.

    With a ``period`` of a week or a month, every time is a whole number of its mean length.
    """

    def real(values: np.ndarray) -> torch.Tensor:
        return torch.tensor(values, dtype=dtype)

    # Pages past the last row are never touched, so they cost nothing.
    time, count = torch.empty(2, len(timeline.time) - len(timeline.ids), dtype=dtype)
    filled, by_user = 0, []
    for block, _ in timeline.blocks():
        block = block.on_clock(period)
        owner, gaps, counts = _distinct_gaps(block)
        rows, filled = slice(filled, filled + len(gaps)), filled + len(gaps)
        time[rows], count[rows] = real(gaps * period), real(counts)
        waits = np.stack([block.end - block.last, block.last - block.first]) * period
        by_user.append((torch.tensor(np.bincount(owner, minlength=len(block.ids))), real(waits)))
    lengths, (open_gap, span) = (torch.cat(parts, -1) for parts in zip(*by_user, strict=True))
    offsets = torch.nn.functional.pad(lengths.cumsum(0), (1, 0))
    return Users(
        design=torch.nn.functional.pad(real(features), (1, 0), value=1.0),
        gaps=Rows(time[:filled], count[:filled], torch.repeat_interleave(lengths), offsets),
        open_gap=open_gap,
        gap_count=real(timeline.visits - 1),
        span=span,
    )


def _distinct_gaps(timeline: Timeline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gap's user and length, and how many of that user's it stands for."""
    owner, gaps = timeline.gaps()
    if not timeline.dates_only:
        return owner, gaps, np.ones(len(gaps))
    stride = int(timeline.end) + 1
    keys, counts = np.unique(owner * stride + gaps.astype(np.int64), return_counts=True)
    return *np.divmod(keys, stride), counts
