"""A set of users as tensors: ragged gaps, with no padding."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pse_torch.model.phases import Rows

CHUNK_ELEMENTS = 400_000
MOST_ROWS, BIN = 300, 0.05  # of a user; in logs, which moves a gap's log density by about 1e-4


@dataclass(frozen=True)
class Users:
    """What the likelihood knows of each user. Times are in days."""

    design: Tensor  # [users, 1 + features], the intercept first
    gaps: Rows
    open_gap: Tensor  # from the last visit to the end of the log
    gap_count: Tensor
    span: Tensor  # from the first visit to the last
    pace: Tensor | None = None  # the recent rate over the usual one; only the forecast reads it
    copies: Tensor | None = None  # how many users each stands for, after `condensed`
    joined: Tensor | None = None  # the first visit's day, from 1970; only cohorts read it

    def __len__(self) -> int:
        return len(self.open_gap)

    @classmethod
    def end_to_end(cls, parts: list["Users"]) -> "Users":
        """Several sets as one, for fitting cohorts. None may be condensed."""
        lengths = torch.cat([part.gaps.offsets.diff() for part in parts])
        gaps = Rows(
            torch.cat([part.gaps.time for part in parts]),
            torch.cat([part.gaps.count for part in parts]),
            torch.repeat_interleave(lengths),
            torch.nn.functional.pad(lengths.cumsum(0), (1, 0)),
        )
        names = ("design", "open_gap", "gap_count", "span", "joined")
        columns = {name: torch.cat([getattr(part, name) for part in parts]) for name in names}
        return cls(gaps=gaps, **columns)

    @property
    def weights(self) -> Tensor:
        """`copies`, or 1 each."""
        return torch.ones_like(self.span) if self.copies is None else self.copies

    def condensed(self) -> "Users":
        """The same likelihood for less work: light users with one history count as one.

        A very heavy user's gaps are also merged, where they lie within `BIN` of each other.
        """
        own = torch.arange(len(self)).to(self.span.device).double() * (self.gap_count > 1)
        keys = torch.cat(
            [torch.stack([own, self.gap_count, self.span, self.open_gap], 1), self.design], 1
        )
        _, index, copies = np.unique(
            keys.cpu().numpy(), axis=0, return_index=True, return_counts=True
        )
        users = self.take(torch.tensor(index).to(self.gaps.owner))
        return replace(users, gaps=_binned(users.gaps), copies=torch.tensor(copies).to(self.span))

    def take(self, index: Tensor) -> "Users":
        """The users at these positions, in this order."""
        starts = self.gaps.offsets[index]
        lengths = self.gaps.offsets[index + 1] - starts
        offsets = torch.nn.functional.pad(lengths.cumsum(0), (1, 0))
        owner = torch.repeat_interleave(lengths)
        rows = (starts - offsets[:-1])[owner] + torch.arange(len(owner), device=owner.device)
        return Users(
            design=self.design[index],
            gaps=Rows(self.gaps.time[rows], self.gaps.count[rows], owner, offsets),
            open_gap=self.open_gap[index],
            gap_count=self.gap_count[index],
            span=self.span[index],
            pace=None if self.pace is None else self.pace[index],
            copies=None if self.copies is None else self.copies[index],
            joined=None if self.joined is None else self.joined[index],
        )

    def chunks(self, width: int, index: Tensor | None = None, by_rows: bool = True) -> list[Tensor]:
        """Split users into even runs whose rows, times ``width``, bound the memory in use.

        The compiled pass keeps nothing for a row, so its runs need not go ``by_rows``.
        """
        if index is None:
            index = torch.arange(len(self), device=self.span.device)
        if not len(index):
            return [index]
        if not by_rows:
            return list(index.tensor_split(math.ceil(len(index) * width / CHUNK_ELEMENTS)))
        work = (self.gaps.offsets[index + 1] - self.gaps.offsets[index] + 4).cumsum(0)
        pieces = math.ceil(int(work[-1]) * width / CHUNK_ELEMENTS)
        piece = (work - 1) * pieces // work[-1]
        return list(index.split(torch.unique_consecutive(piece, return_counts=True)[1].tolist()))

    def to(self, *target: Any, **options: Any) -> "Users":
        """Move to a device, or cast the real-valued tensors."""

        def move(tensor: Tensor) -> Tensor:
            return tensor.to(*target, **options)

        time = move(self.gaps.time)
        owner, offsets = self.gaps.owner.to(time.device), self.gaps.offsets.to(time.device)
        return replace(
            self,
            design=move(self.design),
            gaps=Rows(time, move(self.gaps.count), owner, offsets),
            open_gap=move(self.open_gap),
            gap_count=move(self.gap_count),
            span=move(self.span),
            pace=None if self.pace is None else move(self.pace),
            copies=None if self.copies is None else move(self.copies),
            joined=None if self.joined is None else move(self.joined),
        )


def _binned(rows: Rows) -> Rows:
    is_heavy = (rows.offsets.diff() > MOST_ROWS)[rows.owner]
    if not is_heavy.any():
        return rows
    bins = (rows.time.log() / BIN).floor().long()
    within = torch.where(is_heavy, bins - bins.min(), torch.arange(len(bins)).to(bins))
    keys, merged = (rows.owner * (stride := within.max() + 1) + within).unique(return_inverse=True)
    count, time = (merged.bincount(x.double()) for x in (rows.count, rows.count * rows.time))
    offsets = torch.searchsorted(keys // stride, torch.arange(len(rows.offsets)).to(keys))
    return Rows((time / count).to(rows.time), count.to(rows.count), keys // stride, offsets)
