"""From a table of visits to the tensors that the likelihood reads."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch

from pse_torch.model.phases import Rows
from pse_torch.model.users import Users

MICROSECONDS_A_DAY = 86_400_000_000
EPOCH = np.datetime64(0, "us")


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

    @classmethod
    def of(cls, visits: pd.DataFrame, end: str | None = None) -> "Timeline":
        """``visits`` as `read_log` gives them. The log ends at ``end``, or at its last visit."""
        owner, ids = pd.factorize(visits["user_id"])
        stamps = visits["timestamp"].to_numpy("datetime64[us]").view(np.int64)
        last = stamps.max() if end is None else np.datetime64(end, "us").view(np.int64)
        dates_only = not (stamps % MICROSECONDS_A_DAY).any()
        if dates_only:
            last -= last % MICROSECONDS_A_DAY
        origin = stamps.min()
        return cls(
            ids=pd.Index(ids, name="user_id"),
            owner=owner,
            time=(stamps - origin) / MICROSECONDS_A_DAY,
            offsets=np.concatenate([[0], np.bincount(owner).cumsum()]),
            end=float(last - origin) / MICROSECONDS_A_DAY,
            dates_only=dates_only,
            origin=np.datetime64(int(origin), "us"),
        )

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
    timeline = timeline.in_periods(period)
    owner, gaps = timeline.gaps()
    counts: np.ndarray = np.ones(len(gaps), dtype=np.float32)
    if timeline.dates_only:
        stride = int(timeline.end) + 1
        keys, counts = np.unique(owner * stride + gaps.astype(np.int64), return_counts=True)
        owner, gaps = np.divmod(keys, stride)
    offsets = np.searchsorted(owner, np.arange(len(timeline.ids) + 1))

    def real(values: np.ndarray) -> torch.Tensor:
        return torch.tensor(values, dtype=dtype)

    return Users(
        design=torch.nn.functional.pad(real(features), (1, 0), value=1.0),
        gaps=Rows(
            real(gaps * period), real(counts), torch.from_numpy(owner), torch.from_numpy(offsets)
        ),
        open_gap=real((timeline.end - timeline.last) * period),
        gap_count=real(timeline.visits - 1),
        span=real((timeline.last - timeline.first) * period),
    )
