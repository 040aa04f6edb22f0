"""Labels that differ only in letter case or padding are one."""

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.layout import Table, counted


def folded(labels: pd.Series) -> pd.Series:
    """What labels are compared by."""
    tidied = labels.astype("str").str.replace(r"[\s\pZ]+", " ", regex=True).str.strip()
    return tidied.str.normalize("NFC").str.casefold()


def as_categories(name: str, labels: pd.Series, codes: np.ndarray, table: Table) -> pd.Categorical:
    """The rows' labels, `labels[codes]`, each in its commonest spelling. Empty is missing."""
    rows = pd.Series(np.bincount(codes, minlength=len(labels))).groupby(labels).sum()
    spellings = pd.Series(rows.sort_values(ascending=False, kind="stable").index, dtype="str")
    usual = spellings.groupby(folded(spellings)).transform("first")
    if (respelled := usual != spellings).any():
        table.warnings.append(
            Notice(
                "labels_merged",
                f"{name!r} has {counted(int(respelled.sum()), 'label')} differing from another "
                f"only in case or spaces: {spellings[respelled].iloc[0]!r} was read as "
                f"{usual[respelled].iloc[0]!r}.",
            )
        )
        labels = labels.map(usual.set_axis(spellings))
    return pd.Categorical(labels.mask(labels == ""))[codes]
