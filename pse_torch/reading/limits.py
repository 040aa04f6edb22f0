"""Limits far above any real export, so that a hostile or damaged file is refused at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pse_torch.errors import InputError

MAX_COLUMNS = 20_000
MAX_CELL = 10_000  # characters, in a column's name or in a cell that is used
MAX_LINE = 8_000_000  # of a CSV file, which bounds the cells that are not used
MAX_NESTING = 100
MAX_UNPACKED = 16 * 10**9
MAX_INFLATION = 200  # real logs unpack to 5 to 50 times their size
ALWAYS_UNPACKED = 250 * 10**6
MAX_SHEET_SPAN = 20_000_000  # cells, where under one in a hundred is filled


def past_limit(name: str, what: str, fix: str = "Check that it is the right file.") -> InputError:
    return InputError(f"{name} has {what}, the limit. {fix}")


def check_columns(name: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise past_limit(name, f"more than {MAX_COLUMNS:,} columns", "Export fewer.")


def check_header(name: str, header: Sequence[str]) -> None:
    check_columns(name, len(header))
    if max(map(len, header), default=0) > MAX_CELL:
        raise past_limit(name, f"a column's name of more than {MAX_CELL:,} characters")


def check_nesting(name: str, depth: int) -> None:
    if depth > MAX_NESTING:
        raise past_limit(name, f"nesting more than {MAX_NESTING} levels deep")


def first_long_cell(cells: pd.Series) -> int | None:
    """The position of the first cell past the limit."""
    if cells.dtype == object:
        long = (isinstance(cell, str | bytes) and len(cell) > MAX_CELL for cell in cells.to_numpy())
        return next((at for at, is_long in enumerate(long) if is_long), None)
    if not isinstance(cells.dtype, pd.StringDtype):
        return None
    text = pa.array(cells)
    if (pc.max(pc.binary_length(text)).as_py() or 0) <= MAX_CELL:  # bytes are far quicker to count
        return None
    position = pc.index(pc.greater(pc.utf8_length(text), MAX_CELL), True).as_py()
    return None if position < 0 else position


@dataclass
class Allowance:
    """The bytes that one source may still unpack to, over all its parts and layers."""

    name: str
    packed: int
    spent: int = 0

    def check(self, size: int) -> None:
        limit = min(MAX_UNPACKED, max(ALWAYS_UNPACKED, MAX_INFLATION * self.packed))
        if self.spent + size > limit:
            raise past_limit(
                self.name,
                f"an unpacked size of more than {limit // 10**6:,} MB",
                "If it is the right file, unpack it first.",
            )

    def spend(self, size: int) -> None:
        self.check(size)
        self.spent += size
