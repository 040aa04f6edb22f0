"""The users that this process holds, and how it pools what it knows with those holding the rest.

Visits and gaps never leave their process. Sums go to all, and a row for each user to the first.
Every process must make the same calls in the same order.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
import torch.distributed as distributed
from pandas.api.types import union_categoricals
from torch import Tensor

from pse_torch.errors import InputError

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Part:
    """With the defaults it is the whole log, and every method is trivial."""

    rank: int = 0
    size: int = 1
    order: np.ndarray | None = None  # in the first: sorts all parts' users, laid end to end

    def each(self, value: Value) -> list[Value]:
        """Every process's value."""
        values = [value] * self.size
        if self.size > 1:
            distributed.all_gather_object(values, value)
        return values

    def total(self, value: Any) -> Any:
        """The sum of every process's number or array."""
        first, *others = self.each(value)
        return sum(others, first)

    def add_up(self, value: Tensor) -> Tensor:
        """`total` for a tensor, in place and on its device."""
        if self.size > 1:
            distributed.all_reduce(value)
        return value

    def positions(self, users: int) -> Tensor:
        """Those that fall to this process, where each holds them all."""
        return torch.arange(users)[self.rank :: self.size]

    def by_first(self, function: Callable[[], Value]) -> Value:
        """Call it in the first process. All get its result, or its refusal."""
        if self.size == 1:
            return function()
        try:
            outcome: Any = None if self.rank else function()
        except InputError as error:
            outcome = error
        if isinstance(outcome := self.each(outcome)[0], InputError):
            raise outcome
        return outcome

    def check_alike(self, start: str) -> None:
        """Processes that began apart would sum gradients that do not belong together."""
        if len(set(starts := self.each(start))) > 1:
            raise InputError(
                f"The processes would start apart: {'; '.join(starts)}. Give every host the same "
                "log and options, and one shared hydra.run.dir."
            )

    def sorted_by(self, ids: pd.Index) -> "Part":
        """This part, able to `collect`. ``ids`` are its users'."""
        everyone = self._joined(ids)
        return self if everyone is None else replace(self, order=everyone.argsort())

    def collect(self, values: Any) -> Any:
        """All users' values, in the order of their ids. Only the first process gets more than
        its own. ``values`` is an array, a Categorical or an Index.
        """
        if self.size == 1:
            return values
        joined = self._joined(values)
        return values if joined is None else joined[self.order]

    def collect_table(self, table: pd.DataFrame) -> pd.DataFrame:
        """`collect`, a column at a time. The columns are taken out of ``table`` as they go."""
        if self.size == 1:
            return table
        rows = pd.RangeIndex(len(table if self.order is None else self.order))
        columns = {name: self.collect(table.pop(name).array) for name in list(table)}
        return pd.DataFrame(columns, rows, copy=False)

    def _joined(self, values: Any) -> Any:
        """All processes' values end to end, in the first. None in the others."""
        parts: list[Any] = [None] * self.size
        distributed.gather_object(values, None if self.rank else parts)
        if self.rank:
            return None
        if isinstance(values, pd.Index):
            return parts[0].append(parts[1:])
        if isinstance(values, pd.Categorical):
            parts = [part.set_categories(part.categories.astype("str")) for part in parts]
            return union_categoricals(parts, sort_categories=True)
        return np.concatenate(parts)


WHOLE = Part()
