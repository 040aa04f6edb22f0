"""Read a panel: the known shares of some users."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading import columns
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.export import restore_ids
from pse_torch.reading.formats.tables import open_user_table
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions, Source

SHARE_NAMES = ("share", "pse", "share_of_visits", "share_of_wallet")
HERE_NAMES = ("here", "visits_here", "with_us", "count", "visits")
TOTAL_NAMES = ("of", "out_of", "total", "visits_all", "visits_total", "total_visits", "last")
WEIGHT_NAMES = ("weight", "weights", "survey_weight")
_COUNTS = r"(?i)^(\d+)\s*(?:/|out of|of)(?: the)?(?: last)?\s*(\d+)$"
MIN_USERS = 10
FEW_USERS = 50


@dataclass(frozen=True)
class Panel:
    """One value for each user who answered, in the log's order."""

    positions: np.ndarray  # among the log's users
    shares: np.ndarray
    trials: np.ndarray  # the 10 of "3 of the last 10"; infinite for a plain share
    weights: np.ndarray

    @classmethod
    def of_shares(cls, positions: np.ndarray, shares: np.ndarray) -> "Panel":
        """Plain shares, of equal weight."""
        return cls(positions, shares, np.full(len(shares), np.inf), np.ones(len(shares)))

    def take(self, index: np.ndarray) -> "Panel":
        """Some of the answers."""
        return Panel(*(values[index] for values in vars(self).values()))

    @property
    def mean(self) -> float:
        """The weighted mean share."""
        return float(np.average(self.shares, weights=self.weights))

    @property
    def effective_weights(self) -> np.ndarray:
        """The weights, summing to the size of an unweighted panel that would say as much."""
        return self.weights * self.weights.sum() / (self.weights**2).sum()

    @property
    def noise(self) -> np.ndarray:
        """The variance that each answer owes to counting only a few visits."""
        return np.where(
            self.trials > 1, self.shares * (1 - self.shares) / (self.trials - 1).clip(1), 1 / 6
        )


def read_answers(
    source: Source, ids: pd.Index, user_column: str | list[str]
) -> tuple[Panel, list[str]]:
    """The answers of users among ``ids``, and warnings."""
    table, rows = open_user_table(source, "panel", ReadOptions(user_column=user_column))
    shares, trials = _read_counts(rows, table) or _read_shares(rows, table)
    weights = _read_amounts(rows, table, WEIGHT_NAMES, "a weight")
    warnings = table.warnings

    def leave_out(rows_out: pd.Series, why: str) -> pd.DataFrame:
        if rows_out.any():
            first = table.locate(known["user_id"], int(np.argmax(rows_out)))
            count = counted(int(rows_out.sum()), "row")
            warnings.append(f"Left out {count} of the panel {why}; the first is {first}.")
        return known[~rows_out]

    known = pd.DataFrame({"user_id": rows["user_id"], "share": shares, "trials": trials})
    known["weight"] = 1.0 if weights is None else weights
    known = leave_out(known[["user_id", "share"]].isna().any(axis=1), "with no user or no share")
    known = leave_out(~(known["weight"] > 0), "with no weight")
    known = leave_out(known.duplicated(), "that repeat an earlier row")
    if (repeated := known["user_id"].duplicated()).any():
        raise InputError(
            f"{table.locate(known['user_id'], int(np.argmax(repeated)))} is in the panel twice, "
            "with different shares. Keep one row a user."
        )
    as_typed = ids.get_indexer(known["user_id"])
    from_results = ids.get_indexer(restore_ids(known["user_id"]))
    known["position"] = np.where(as_typed >= 0, as_typed, from_results)
    known = leave_out(known["position"] < 0, "whose user is unknown to the log")
    if len(known) < MIN_USERS:
        raise InputError(
            f"The panel is too small: {len(known)} of its {counted(len(rows), 'row')} give the "
            f"share of a user in the log, and at least {MIN_USERS} must. Add users, or check that "
            f"ids are written alike in both (the log has {ids[0]!r}), or give pse_agg instead."
        )
    if len(known) < FEW_USERS:
        warnings.append(
            f"The panel has only {len(known)} users, so its level is uncertain. Aim for 100."
        )
    known = known.sort_values("position")
    parts = (known[name].to_numpy() for name in ("position", "share", "trials", "weight"))
    return Panel(*parts), warnings


def _find(table: Table, names: Sequence[str]) -> str | None:
    found = (columns.find(table, name) for name in names)
    return next((table.header[at] for at in found if at is not None), None)


def _read_amounts(
    rows: pd.DataFrame, table: Table, names: Sequence[str], what: str
) -> np.ndarray | None:
    """A column of numbers from 0 up, if the panel has one by any of these names."""
    if (name := _find(table, names)) is None:
        return None
    text = as_text(rows[name]).fillna("").str.strip().str.replace(",", ".")
    values, unreadable = read_numbers(text, table, ".")
    if (wrong := unreadable | (values < 0) | np.isinf(values)).any():
        place = table.locate(rows[name], int(np.argmax(wrong)))
        raise InputError(f"{place} is not {what}. Give a number, 0 or more.")
    return values


def _read_counts(rows: pd.DataFrame, table: Table) -> tuple[np.ndarray, np.ndarray] | None:
    """Shares and trials from two columns of counts, where there is no column of shares."""
    name = _find(table, HERE_NAMES)
    if _find(table, SHARE_NAMES) or name is None or not _find(table, TOTAL_NAMES):
        return None
    here, total = (_read_amounts(rows, table, x, "a count") for x in (HERE_NAMES, TOTAL_NAMES))
    assert here is not None and total is not None
    if (here > total).any():
        place = table.locate(rows[name], int(np.argmax(here > total)))
        raise InputError(f"{place} is more visits here than that row has in all. Correct it.")
    return here / np.where(total > 0, total, np.nan), total


def _read_shares(rows: pd.DataFrame, table: Table) -> tuple[np.ndarray, np.ndarray]:
    if (name := _find(table, SHARE_NAMES)) is None:
        raise InputError(
            f"The panel ({table.name}) has no column of shares. {columns.listing(table)} "
            "Name it share, or give counts in two columns named here and of."
        )
    cells = rows[name]
    # A share has no thousands, so a comma can only be the decimal mark.
    text = as_text(cells).fillna("").str.strip()
    here, trials = text.str.extract(_COUNTS).astype(float).to_numpy().T
    is_count = np.isfinite(trials)
    values, unreadable = read_numbers(text.mask(is_count, "").str.replace(",", "."), table, ".")
    percent = text.str.endswith("%").to_numpy()
    if "%" in name and (values[~percent] > 1).any():
        percent = np.ones(len(values), bool)
    elif "%" in name and (values[~percent] > 0).any():  # as a workbook stores 35%
        table.warnings.append(
            f"The panel's column {name!r} has no value above 1, so 0.35 is read as 35%."
        )
    values = np.where(percent, values / 100, values)
    values = np.where(is_count, here / np.where(trials > 0, trials, np.nan), values)
    wrong = unreadable | (values < 0) | (values > 1)
    if wrong.any():
        first = int(np.argmax(wrong))
        value = values[first]
        hint = "Write shares as 0.35, 35% or 3 of 10."
        if 1 < value <= 100 and not (percent[first] or is_count[first]):
            hint = f"If it is a percentage, write {value:g}% or {value / 100:g}."
        raise InputError(
            f"{table.locate(cells, first)} is not a share between 0 and 1 "
            f"({counted(int(wrong.sum()), 'such row')} in the panel). {hint}"
        )
    return values, np.where(is_count, trials, np.inf)
