"""Per-user columns that travel with the visits without being features: the size, and groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.categories import as_categories
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.compact import user_numbers
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import labels_of
from pse_torch.reading.visits import Values


@dataclass(frozen=True)
class Carried:
    """The columns that `data.size` and `groups` name."""

    size: str | None = None
    groups: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*filter(None, [self.size]), *self.groups]))

    def option(self, name: str) -> str:
        """The option that asked for this column."""
        return "data.size" if name == self.size else "groups"

    def check(self, options: ReadOptions) -> None:
        for name in self.names:
            if name in ("user_id", "timestamp", "amount"):
                raise InputError(
                    f"{self.option(name)} cannot be {name!r}, a name that the visits use. Choose "
                    "a column that describes the user, or rename this one."
                )
        if self.size in options.categories:
            raise InputError(
                f"data.size={self.size} must be a number. Leave it out of data.categories."
            )

    def read(self, name: str, cells: pd.Series, table: Table, decimal: str | None) -> Values:
        """The size as positive numbers or NaN; a group as its text."""
        if name == self.size:
            return _read_size(name, cells, table, decimal)
        return _read_group(name, cells, table)

    def warnings(self, visits: pd.DataFrame) -> list[Notice]:
        if self.size is None or not (unknown := visits[self.size].isna()).any():
            return []
        if unknown.all():
            raise InputError(
                f"data.size={self.size} has no positive number for any user. Choose another column."
            )
        users = counted(len(user_numbers(visits[unknown])[1]), "user")
        return [
            Notice(
                "size_unknown",
                f"data.size={self.size} is zero, negative or missing for {users}. Those values "
                "are taken as unknown.",
            )
        ]


def _read_size(name: str, cells: pd.Series, table: Table, decimal: str | None) -> np.ndarray:
    values, unreadable = read_numbers(cells, table, decimal)
    if unreadable.any():
        raise InputError(
            f"{table.locate(cells, int(np.argmax(unreadable)))} is not a number, and "
            f"data.size={name} must be one ({counted(int(unreadable.sum()), 'such cell')}). "
            "Correct or empty such cells, or choose another column."
        )
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _read_group(name: str, cells: pd.Series, table: Table) -> pd.Categorical:
    codes, text = labels_of(cells)
    if cells.dtype.kind == "M" or cells.dtype == object:
        text = text.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", r"\1", regex=True)
    return as_categories(name, text, codes, table)
