"""Mini-batches of users, one for each step of a sampler."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from pse_torch.model.users import Users
from pse_torch.runtime import stream


@dataclass(frozen=True)
class Batch:
    """Some of a process's users, with their positions among them."""

    index: Tensor
    users: Users

    def to(self, device: torch.device, **_: object) -> "Batch":
        """Users are cut from tensors that are on the trainer's device already."""
        return self


class UserBatches(IterableDataset[Batch]):
    """Reshuffled passes over the users. A step's batch depends on the key and the step alone."""

    def __init__(self, users: Users, batch_size: int, steps: range, key: tuple[int, ...]) -> None:
        self.users, self.steps, self.key = users, steps, key
        self.per_pass = max(1, round(len(users) / batch_size))

    def __iter__(self) -> Iterator[Batch]:
        pieces: tuple[Tensor, ...] = ()
        whole = Batch(torch.arange(len(self.users)), self.users)
        for step in self.steps:
            if self.per_pass == 1:
                yield whole
                continue
            number, place = divmod(step, self.per_pass)
            if place == 0 or not pieces:
                order = torch.randperm(len(self.users), generator=stream(*self.key, "pass", number))
                pieces = order.to(self.users.span.device).tensor_split(self.per_pass)
            yield Batch(pieces[place], self.users.take(pieces[place]))

    def loader(self) -> DataLoader[Batch]:
        """Whole batches are indexed at once; collating by user costs more than the likelihood."""
        # Its own generator, or the loader would draw from the caller's global one.
        return DataLoader(
            self, batch_size=None, collate_fn=lambda batch: batch, generator=stream(0)
        )
