"""Read a panel: the known shares of some users."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.answers import read_counts, read_shares
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.export import restore_ids
from pse_torch.reading.layout import counted
from pse_torch.reading.names import bare_key, key
from pse_torch.reading.options import Source
from pse_torch.reading.panel_columns import OF_MONEY, Export

MIN_USERS = 10
OF_VISITS = r"(?i)visit|trips|how many|last.ten"
FEW_USERS = 50
LAST_FEW = 20  # a total up to this, given by most people, was set by the question
MISSTATED = 0.1  # the least part by which stated visits must miss the log's for a warning


@dataclass(frozen=True)
class Panel:
    """One value for each user who answered, in the log's order."""

    positions: np.ndarray  # among the log's users
    shares: np.ndarray
    trials: np.ndarray  # the 10 of "3 of the last 10"; infinite for a plain share
    weights: np.ndarray
    columns: Mapping[str, str] = field(default_factory=dict)  # the header taken for each role
    overstatement: float | None = None  # stated visits here, over the log's for the same people

    @classmethod
    def of_shares(cls, positions: np.ndarray, shares: np.ndarray) -> "Panel":
        """Plain shares, of equal weight."""
        return cls(positions, shares, np.full(len(shares), np.inf), np.ones(len(shares)))

    def take(self, index: np.ndarray) -> "Panel":
        """Some of the answers."""
        arrays = ("positions", "shares", "trials", "weights")
        return replace(self, **{name: getattr(self, name)[index] for name in arrays})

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
    source: Source,
    ids: pd.Index,
    user_column: str | list[str],
    *,
    columns: Mapping[str, str] | None = None,
    scale: int | None = None,
    visits: np.ndarray | None = None,
    of_spend: bool = False,
) -> tuple[Panel, list[Notice]]:
    """The answers of users among ``ids``, and warnings.

    ``columns`` and ``scale`` are the options ``panel_columns`` and ``panel_scale``. ``visits`` is
    each user's count in the log, in the order of ``ids``. ``of_spend`` takes answers as money.
    """
    export = Export(source, ids, user_column, columns or {}, of_spend)
    table, roles = export.table, export.answer_columns()
    user = export.user_columns(list(roles.values()))
    known = _read_rows(export, roles, scale).assign(user_id=export.typed_ids(user))
    known["position"] = export.positions(known["user_id"])
    warnings = table.warnings

    def note(code: str, rows: pd.Series, verb: str, why: str) -> None:
        if rows.any():
            first = table.locate(known["user_id"], int(np.argmax(rows)))
            count = counted(int(rows.sum()), "row")
            warnings.append(
                Notice(code, f"{verb} {count} of the panel {why}; the first is {first}.")
            )

    def leave_out(rows: pd.Series, why: str) -> pd.DataFrame:
        note("panel_rows_left_out", rows, "Left out", why)
        return known[~rows]

    known = leave_out(known[["user_id", "share"]].isna().any(axis=1), "with no user or no share")
    known = leave_out(~(known["weight"] > 0), "with no weight")
    repeats = known.duplicated(["position", "share", "trials", "weight"]) & (known["position"] >= 0)
    known = leave_out(repeats, "that repeat an earlier row")
    known = leave_out(known["position"] < 0, "whose user is unknown to the log")
    if (repeated := known["position"].duplicated()).any():
        raise InputError(
            f"{table.locate(known['user_id'], int(np.argmax(repeated)))} is in the panel twice, "
            "with different shares. Keep one row a user."
        )
    in_log = ids[known["position"]].to_numpy()
    respelled = (known["user_id"] != in_log) & (restore_ids(known["user_id"]) != in_log)
    note("panel_ids_respelled", respelled, "Matched", "to the log only by ignoring case or padding")
    taken = {"user": ", ".join(table.header[at] for at in user)}
    taken |= {role: table.header[at] or export.labels[at] for role, at in roles.items()}
    if len(known) < MIN_USERS:
        raise InputError(
            f"The panel is too small: {len(known)} of its {counted(len(export.cells), 'row')} give "
            f"the share of a user in the log, and at least {MIN_USERS} must. Add users, or check "
            f"that the ids in {taken['user']!r} are written as in the log ({ids[0]!r}), or choose "
            "other columns with panel_columns, or give pse_agg instead."
            + "".join(f" {warning}" for warning in warnings)
        )
    if len(known) < FEW_USERS:
        warnings.append(
            Notice(
                "small_panel",
                f"The panel has only {len(known)} users, so its level is uncertain. Aim for 100.",
                brief=f"The survey has only {len(known)} users, so its level is uncertain. Aim "
                "for 100.",
            )
        )
    known = known.sort_values("position")
    counts_asked = " ".join(export.labels[roles[role]] for role in ("here", "of") if role in roles)
    ratio = None
    if visits is not None and not of_spend:
        ratio = _overstatement(known, counts_asked, visits, warnings)
    warnings += _of_the_other_measure(export, roles)
    positions, shares, trials, weights = (
        known[name].to_numpy() for name in ("position", "share", "trials", "weight")
    )
    return Panel(positions, shares, trials, weights, taken, ratio), warnings


def _of_the_other_measure(export: Export, roles: Mapping[str, int]) -> list[Notice]:
    """A notice if a header speaks of money where answers are taken as visits, or the reverse."""
    for label in (export.labels[at] for role, at in roles.items() if role != "weight"):
        is_money = bool(re.search(OF_MONEY, label))
        if export.of_spend and not is_money and re.search(OF_VISITS, label):
            read, seems = "spend", "visits"
        elif is_money and not export.of_spend:
            read, seems = "visits", "spend"
        else:
            continue
        finding = (
            f"The survey's column {label!r} seems to be about {seems}, but was read as {read}."
        )
        advice = f"If it is about {seems}, set share_of={seems}."
        return [Notice.for_director("panel_other_measure", finding, advice)]
    return []


def _read_amounts(text: pd.Series, export: Export) -> tuple[pd.Series, pd.Series]:
    """As `read_counts`, for money, which may have a currency's sign and thousands."""
    has_decimal_comma = text.str.contains(r",\d{1,2}\D*$").any()
    amounts, worded = read_numbers(text, export.table, "," if has_decimal_comma else ".")
    amounts = np.where(text.str.contains("%", regex=False), -1, amounts)
    is_word = worded & ~text.str.contains(r"\d[.,]\d{3}").to_numpy(bool)  # such as "don't know"
    in_words, wrong = read_counts(text.where(is_word), export.table)
    wrong |= (worded & ~is_word) | (amounts < 0) | np.isinf(amounts)
    return in_words.where(worded, amounts).mask(wrong), wrong


def _read_rows(export: Export, roles: Mapping[str, int], scale: int | None) -> pd.DataFrame:
    """Each row's share, trials, weight and counts. Counts give the share where it is empty."""
    table, cells = export.table, export.cells
    blank = {"share": np.nan, "trials": np.inf, "weight": 1.0, "here": np.nan, "of": np.nan}
    rows = pd.DataFrame(blank, cells.index)
    if (at := roles.get("share")) is not None:
        is_usual = bare_key(table.header[at]) in map(key, export.usual_names("share"))
        answers = _as_shown(export, at)
        rows["share"], rows["trials"] = read_shares(
            answers, table, export.labels[at], scale, is_usual
        )
        is_spread = table.header[at + 1 : at + 2] == [""] and export.has_answers(at + 1)
        if is_spread and rows["share"].nunique() <= 1:
            raise InputError(
                f"The panel's question {export.labels[at]!r} has a column for each choice. Export "
                "it again with one column a question."
            )
    needs_counts = rows["share"].isna() & ("here" in roles and "of" in roles)

    answer, measure = ("an amount", "spend") if export.of_spend else ("a count", "visits")

    def refuse(role: str, wrong: pd.Series, what: str) -> None:
        if wrong.any():
            raise InputError(f"{table.locate(cells[roles[role]], int(np.argmax(wrong)))} {what}")

    for role in (role for role in ("weight", "of", "here") if role in roles):
        text = as_text(cells[roles[role]])
        if role == "weight":
            rows[role], wrong = read_counts(text.str.rstrip("%"), table)
        elif export.of_spend:
            rows[role], wrong = _read_amounts(text, export)
        else:
            rows[role], wrong = read_counts(text, table)
        if role == "here":
            is_all = text.str.fullmatch(r"(?i)\s*all( of (them|it))?\s*")
            rows[role], wrong = rows[role].mask(is_all, rows["of"]), wrong & ~is_all
        what, matters = ("a weight", True) if role == "weight" else (answer, needs_counts)
        refuse(role, wrong & matters, f"is not {what}. Give a number, 0 or more.")
    too_many = needs_counts & (rows["here"] > rows["of"])
    refuse("here", too_many, f"is more {measure} here than that row has in all. Correct it.")
    rows["share"] = rows["share"].mask(needs_counts, rows["here"] / rows["of"])
    rows["trials"] = rows["trials"].mask(needs_counts, rows["of"])
    if export.of_spend:  # money is no count of trials
        rows["trials"] = np.inf
    return rows


def _as_shown(export: Export, at: int) -> pd.Series:
    """A column, with the sign put back on the numbers that a workbook shows as percentages."""
    cells = export.cells[at].copy()
    for row in cells.index.intersection(export.table.percent_rows(at)):
        if isinstance(cells[row], int | float) and pd.notna(cells[row]):
            cells[row] = f"{100 * cells[row]:.15g}%"
    return cells


def _overstatement(
    known: pd.DataFrame, asked: str, visits: np.ndarray, warnings: list[Notice]
) -> float | None:
    """Stated visits here over logged ones, unless people counted only their last few."""
    known = known[known["here"].notna()]
    most = known["of"].max()
    is_last_few = most <= LAST_FEW and (known["of"] == most).mean() > 0.5
    if (
        len(known) < MIN_USERS
        or is_last_few
        or re.search(r"(?i)last|past|out.?of.?(\d|ten)", asked)
    ):
        return None
    weights = known["weight"] / known["weight"].sum()
    stated, logged = weights * known["here"], weights * visits[known["position"]]
    ratio = float(stated.sum() / logged.sum())
    error = np.linalg.norm(stated - ratio * logged) / logged.sum()
    if abs(ratio - 1) > max(MISSTATED, 2 * error):
        verb, side = ("overstate", "high") if ratio > 1 else ("understate", "low")
        warnings.append(
            Notice(
                "panel_misstates",
                f"The panel's users {verb} their visits here by {abs(ratio - 1):.0%}: they report "
                f"{stated.sum():.1f} on average, and the log has {logged.sum():.1f}. Unless they "
                f"{verb} their visits elsewhere as much, the shares are too {side}. The answers "
                "were not corrected. Check that the question had the log's dates and its kind of "
                "visit.",
                brief=f"The survey's users {verb} their visits here by {abs(ratio - 1):.0%}. "
                f"Unless they {verb} their visits elsewhere as much, the shares are too "
                f"{side}.",
            )
        )
    return ratio
