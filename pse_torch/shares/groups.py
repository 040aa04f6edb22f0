"""Which group each user falls in: everyone, by visits, and by any per-user column."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

VISIT_GROUPS = {"1": 1, "2-3": 2, "4-9": 4, "10+": 10}
MAX_VALUES = 20  # a column of numbers with more is cut into bands
BANDS = 5
MAX_GROUPS = 1000
MISSING, OTHER = "(missing)", "(other)"


@dataclass(frozen=True)
class Grouping:
    """Each user's place among the labels."""

    codes: np.ndarray
    labels: list[str]
    is_read: bool = True  # whether the rule has seen what sets these groups apart
    edges: list[float] | None = None  # where each band of numbers begins
    sds: np.ndarray | None = None  # of each group's logit, where a panel has spoken


def groupings(
    visits: np.ndarray, columns: pd.DataFrame | None = None, read: Collection[str] = ()
) -> dict[str, Grouping]:
    """``columns`` has one row a user, and ``read`` names those of them that the rule uses."""
    by_visits = np.searchsorted(list(VISIT_GROUPS.values()), visits, "right") - 1
    found = {
        "all": Grouping(np.zeros(len(visits), np.int8), ["all"]),
        "visits": Grouping(by_visits, list(VISIT_GROUPS)),
    }
    if columns is None:
        return found
    for name, values in columns.items():
        labelled, edges = _label(values)
        key = f"column:{name}" if name in found else str(name)
        found[key] = Grouping(labelled.codes, list(labelled.categories), name in read, edges)
    return found


def own_groupings(by: dict[str, Grouping]) -> dict[str, Grouping]:
    """Those by the firm's own columns."""
    return {name: grouping for name, grouping in by.items() if name not in ("all", "visits")}


def label(values: pd.Series) -> pd.Categorical:
    """Each user's group, as text. No user is left without one."""
    labelled, _ = _label(values)
    return labelled


def _label(values: pd.Series) -> tuple[pd.Categorical, list[float] | None]:
    codes, distinct = pd.factorize(values, sort=True)
    texts = pd.Index(distinct.astype(object) if len(distinct) else [], dtype=object)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    names = [f"{x:.12g}" if isinstance(x, float) else str(x) for x in texts]
    is_code = any(re.match(r"0\d", name) for name in names)  # such as postcodes
    edges = None
    if len(names) > MAX_VALUES and np.isfinite(numbers).all() and not is_code:
        places, names = _bands(numbers, np.bincount(codes[codes >= 0]))
        edges = pd.Series(numbers).groupby(places).min().tolist()
    else:
        order = np.argsort(numbers if np.isfinite(numbers).all() else names, kind="stable")
        if len(order) > MAX_GROUPS:
            largest = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:MAX_GROUPS]
            order = order[np.isin(order, largest)]
        places = np.full(len(names), len(order))
        places[order] = np.arange(len(order))
        names = [*(names[place] for place in order), OTHER]
    merged, labels = pd.factorize(pd.Index([*names, MISSING]))
    codes = merged[np.append(places, len(names))[codes]]
    return pd.Categorical.from_codes(codes, labels).remove_unused_categories(), edges


def _bands(numbers: np.ndarray, users: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each distinct number's band, of about as many users each, and the bands' names."""
    order = np.argsort(numbers)
    bands = np.empty(len(numbers), int)
    bands[order] = (users[order].cumsum() - users[order]) * BANDS // users.sum()
    found, places = np.unique(bands, return_inverse=True)
    within = (numbers[bands == band] for band in found)
    return places, [f"{values.min():.12g} to {values.max():.12g}" for values in within]
