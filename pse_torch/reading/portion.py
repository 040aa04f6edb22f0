"""Keep the rows of some users alone, as a file is read."""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.reading.cells.text import as_text, tidied_ids
from pse_torch.reading.compact import ROWS_AT_ONCE
from pse_torch.reading.layout import Rows, Sieve, Table
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.user_column import user_candidates


class Portion(NamedTuple):
    """One of ``size`` portions of a log's users, who are dealt by a hash of their ids."""

    rank: int
    size: int

    def has(self, ids: pd.Series) -> np.ndarray:
        """Mask this portion's ids. Rows with none are dealt by their labels."""
        codes, distinct = pd.factorize(ids.fillna(""))
        # Ids that the reader warns are alike must meet in one portion.
        tidied = tidied_ids(pd.Series(distinct, dtype="str"))
        ranks = pd.util.hash_array(tidied.to_numpy(object), categorize=False) % self.size
        nameless = (tidied == "").to_numpy()[codes]
        return np.where(nameless, ids.index % self.size, ranks[codes]) == self.rank

    def cut(self, table: Table, options: ReadOptions) -> Table:
        """One file's table, as if it had this portion's rows alone. They keep their lines."""
        sieve = Sieve(user_candidates(table, options)[0], self._rows_of)
        sift = table.sift or partial(_read_and_sift, table)

        def read(positions: list[int]) -> Rows:
            cells, blank = sift(positions, sieve)
            return Rows(cells, 0 if self.rank else blank)

        return replace(table, read=read, passed_over={} if self.rank else table.passed_over)

    def _rows_of(self, parts: pd.DataFrame) -> np.ndarray:
        """``parts`` has the columns of the id."""
        kept = np.zeros(len(parts), bool)
        for start in range(0, len(parts), ROWS_AT_ONCE):
            block = slice(start, start + ROWS_AT_ONCE)
            texts = [as_text(cells.iloc[block]) for _, cells in parts.items()]
            kept[block] = self.has(reduce(lambda left, right: left + "_" + right, texts))
        return kept


def _read_and_sift(table: Table, positions: list[int], sieve: Sieve) -> Rows:
    cells, blank = table.read(sorted({*positions, *sieve.positions}))
    return Rows(cells.loc[sieve.passes(cells[sieve.positions]), positions], blank)
