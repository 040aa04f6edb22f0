"""Find the log's users by ids that have been through a spreadsheet."""

from functools import cached_property

import numpy as np
import pandas as pd

from pse_torch.reading.export import restore_ids


class IdMatcher:
    def __init__(self, ids: pd.Index) -> None:
        self.ids = ids

    def positions(self, typed: pd.Series) -> np.ndarray:
        """Each id's place among the log's users, or -1. An exact match comes first."""
        found = self.ids.get_indexer(typed)
        found = np.where(found >= 0, found, self.ids.get_indexer(restore_ids(typed)))
        if (found < 0).any():
            loose = self._loose_ids.reindex(_loosely(restore_ids(typed)), fill_value=-1)
            found = np.where(found >= 0, found, loose)
        return found

    @cached_property
    def _loose_ids(self) -> pd.Series:
        loose = pd.Index(_loosely(pd.Series(self.ids, dtype="str")))
        return pd.Series(np.arange(len(loose)), loose)[~loose.duplicated(keep=False)]


def _loosely(ids: pd.Series) -> pd.Series:
    """Without case, spaces round it, or the zeros that a spreadsheet takes from a number."""
    return ids.str.strip().str.lower().str.replace(r"^0*(\d+)(?:\.0)?$", r"\1", regex=True)
