"""What every file format is opened into: a header, and a way to read chosen columns."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.choices import Choices
from pse_torch.reading.names import bare_key, key

HEAD_ROWS = 100  # how far down a header is looked for
PART_STRIDE = 1 << 40  # in a table of parts, a row's label is its part times this, plus its line

HeaderTest = Callable[[Sequence[str]], bool]


class Rows(NamedTuple):
    cells: pd.DataFrame  # columns are labelled by position, rows by line number
    blank: int  # blank rows, which `cells` leaves out


class Sieve(NamedTuple):
    positions: list[int]
    passes: Callable[[pd.DataFrame], np.ndarray]  # masks the rows to keep, from those columns


@dataclass
class Table:
    name: str
    header: list[str]
    read: Callable[[list[int]], Rows]
    row_word: str = "line"
    separator: str | None = None
    warnings: list[Notice] = field(default_factory=list)
    fixed_header: bool = True  # not where each record names its own fields
    parts: Sequence[str] = ()  # the names of the files or sheets that it is made of
    # As `read`, for a format that can drop rows without first holding them all.
    sift: Callable[[list[int], Sieve], Rows] | None = None
    choices: Choices = field(default_factory=Choices)
    # The rows in which a workbook shows a column's number as a percentage.
    percent_rows: Callable[[int], list[int]] = lambda position: []
    # Counts of the footer's lines and of ruled ones, which `Rows` leaves out. `read` completes it.
    passed_over: dict[str, int] = field(default_factory=dict)

    @cached_property
    def spellings(self) -> list[dict[str, list[int]]]:
        """Positions by name, by key and by bare key."""
        indexes: list[dict[str, list[int]]] = [{}, {}, {}]
        for position, name in enumerate(self.header):
            for index, spelled in zip(
                indexes, (name.strip(), key(name), bare_key(name)), strict=True
            ):
                index.setdefault(spelled, []).append(position)
        return indexes

    def locate(self, cells: pd.Series, position: int) -> str:
        """Point at one cell, as in `orders.csv, line 19: '2023-11-31'`."""
        value = cells.iloc[position]
        text = "" if pd.isna(value) is True else str(value)
        shown = repr(text[:60] + "..." * (len(text) > 60)) if text else "an empty cell"
        name, row = self.name, cells.index[position]
        if self.parts:
            name, row = self.parts[row // PART_STRIDE], row % PART_STRIDE
        return f"{name}, {self.row_word} {row}: {shown}"


def find_header(rows: Sequence[Sequence[str]], is_header: HeaderTest) -> int:
    """The header's position below any title rows: by its names, else by its width."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    named = [position for position, row in enumerate(rows) if is_header(row)]
    widths = Counter(count for count in filled if count)
    usual = widths.most_common(1)[0][0] if widths else 0
    wide = [position for position, count in enumerate(filled) if count >= usual]
    # A column's name can also turn up in a narrow title ("Customer,all") or in a row of data.
    likely = [at for at in named if at in wide and not any(cell.isdigit() for cell in rows[at])]
    return (likely or named or wide or [0])[0]


def check_names(name: str, given: Sequence[str], width: int) -> None:
    if len(given) != width:
        raise InputError(
            f"data.columns has {counted(len(given), 'name')}, and {name} has "
            f"{counted(width, 'column')}. Name every column, in order."
        )


def check_size(name: str, rows: int, max_rows: int) -> None:
    if rows > max_rows:
        raise InputError(
            f"{name} has more than {max_rows:,} rows, the limit. Export fewer users, or raise "
            f"the limit, as in data.max_rows={2 * max_rows}; ten million rows need "
            "about 2 GB of memory."
        )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
