"""What every file format is opened into: a header, and a way to read chosen columns."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from pse_torch.errors import InputError

HEAD_ROWS = 100  # how far down a header is looked for

HeaderTest = Callable[[Sequence[str]], bool]


class Rows(NamedTuple):
    cells: pd.DataFrame  # columns are labelled by position, rows by line number
    blank: int  # blank rows, which `cells` leaves out


@dataclass
class Table:
    name: str
    header: list[str]
    read: Callable[[list[int]], Rows]
    row_word: str = "line"
    separator: str | None = None
    warnings: list[str] = field(default_factory=list)

    def locate(self, cells: pd.Series, position: int) -> str:
        """Point at one cell, as in `orders.csv, line 19: '2023-11-31'`."""
        value = cells.iloc[position]
        text = "" if pd.isna(value) is True else str(value)
        shown = repr(text[:60] + "..." * (len(text) > 60)) if text else "an empty cell"
        return f"{self.name}, {self.row_word} {cells.index[position]}: {shown}"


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


def check_size(name: str, rows: int, max_rows: int) -> None:
    if rows > max_rows:
        raise InputError(
            f"{name} has more than {max_rows:,} rows, the limit. Export fewer users, or raise "
            f"the limit, as in data.max_rows={2 * max_rows}; ten million rows need "
            "about 2 GB of memory."
        )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
