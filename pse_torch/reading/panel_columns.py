"""Find who answered, and what, among the columns of a survey tool's export."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.cells.answers import parse_answers
from pse_torch.reading.cells.text import as_text, joined_ids
from pse_torch.reading.formats.tables import check_cells, open_table, read_rows
from pse_torch.reading.id_matching import IdMatcher
from pse_torch.reading.layout import counted
from pse_torch.reading.names import SPARE_USER_NAMES, USER_NAMES, bare_key, key
from pse_torch.reading.options import ReadOptions, Source

ROLE_NAMES = {
    "share": ("share", "pse", "share_of_visits", "here_of_last_ten"),
    "here": ("here", "visits_here", "with_us", "count", "visits"),
    "of": ("of", "out_of", "total", "visits_all", "visits_total", "total_visits", "last"),
    "weight": ("weight", "weights", "survey_weight"),
}
SPEND_NAMES = {
    "share": ("share_of_wallet", "share_of_spend", "spend_share", "percent_of_spend"),
    "here": ("spend_here", "spent_here"),
    "of": ("spend_all", "spend_total", "total_spend"),
}
VAGUE_NAMES = ("count", "visits", "total")  # a mailing list has these too, and means other things
MAX_EXTRA_HEADERS = 3

# What a header must say for its column to be guessed.
_ID = r"(?i)custom|user|member|client|account|loyal|card|reference|token|\bid\b|_id|n(umme)?r\b"
_VISITS = r"visit|shop|purchas|trip|order|buy|\bus\b|\bhere\b|share|spen[dt]|wallet"
_PART = r"%|per ?cent|share|portion|fraction|what part|out of|(last|0 ?(-|\u2013|to)) ?(10|ten)\b"
_HOW_MUCH = r"how many|how much.*spen[dt]|how much of that"
_QUESTIONS = {
    "share": rf"(?=.*({_VISITS}))(?=.*({_PART}))",
    "here": rf"(?=.*({_HOW_MUCH}))(?=.*\b(us|here)\b)(?!.*\b(any|all|total|including)\b)",
    "of": rf"(?=.*({_HOW_MUCH}))(?=.*\b(any|all|total|including)\b)",
}
OF_MONEY = r"(?i)wallet|spen[dt]|money|budget|by.value"
_OTHER_TOPIC = r"recommend|likely|satisf|\brat(e|ing)|discount|online|elsewhere|competit|\bother"


class Export:
    """A panel's cells, and their columns by role. ``named`` is the option ``panel_columns``."""

    def __init__(
        self,
        source: Source,
        ids: pd.Index,
        user_column: columns.Names,
        named: Mapping[str, str],
        of_spend: bool = False,
    ) -> None:
        self.ids, self.named, self.of_spend = ids, named, of_spend
        self.positions = IdMatcher(ids).positions
        self.user_names = [user_column, *USER_NAMES, *SPARE_USER_NAMES]
        known = [*columns.parts_of(user_column), *USER_NAMES, *SPARE_USER_NAMES, "id"]
        known += named.values()
        table = open_table(source, ReadOptions(), lambda row: columns.has_any(row, known), "panel")
        self.table, cells = table, read_rows(table, range(len(table.header))).cells
        extra = 0
        while extra < min(MAX_EXTRA_HEADERS, len(cells) - 1) and self._is_header(cells.iloc[extra]):
            extra += 1
        if extra:
            table.warnings.append(
                Notice(
                    "panel_extra_headers",
                    f"Left out {counted(extra, 'row')} below the panel's header, as more headers.",
                )
            )
        self.cells, self.subheads = cells.iloc[extra:], cells.iloc[: min(extra, 1)].fillna("")
        # A question with several columns is written above the first of them only.
        heads = (
            pd.Series(table.header).replace("", None).ffill().fillna("") if extra else table.header
        )
        self.labels = [
            ": ".join(dict.fromkeys(filter(None, map(str, [head, *self.subheads[at]]))))
            for at, head in enumerate(heads)
        ]

    def _is_header(self, row: pd.Series) -> bool:
        """Whether a row names no user and holds no answer."""
        text = as_text(row.astype(object)).dropna()
        text = text[text.str.strip() != ""]
        is_words = parse_answers(text, self.table)["unreadable"].all()
        return bool(is_words and (self.positions(text) < 0).all())

    def typed_ids(self, parts: Sequence[int]) -> pd.Series:
        check_cells(self.table, self.cells, parts)
        return joined_ids([self.cells[at] for at in parts], self.table)

    def user_columns(self, taken: Sequence[int]) -> list[int]:
        """The column of ids, or those of an id's parts. ``taken`` hold the answers."""
        if "user" in self.named:
            return [self._named("user")]
        table = self.table
        names = [name for name in self.user_names if key(str(name)) != "id"]
        usual = [
            columns.named(table, "user", n) for n in names if columns.find(table, n) is not None
        ]
        found = [_distinct(self.positions(self.typed_ids(parts))) for parts in usual]
        best = next((at for at, n in zip(usual, found, strict=True) if n > max(found) / 2), [])
        is_as_in_log = best[:1] == [columns.find(table, names[0])]
        if is_as_in_log or (best and not _numbers_the_rows(self.typed_ids(best))):
            return best
        return self._guess_user(taken, best)

    def _guess_user(self, taken: Sequence[int], by_name: list[int]) -> list[int]:
        """By how many of a column's values are the log's ids."""
        texts = {at: as_text(self.cells[at]) for at in self.cells if at not in taken}
        places = {at: self.positions(text) for at, text in texts.items()}
        found = {at: _distinct(places[at]) for at in places}
        ranked = sorted(filter(found.get, found), key=lambda at: -found[at])
        # Any column of small numbers matches a log's numbered users, so those need a fitting name.
        fitting = [
            at
            for at in ranked
            if re.search(_ID, self.labels[at]) or not texts[at].dropna().str.isdigit().any()
        ]
        fitting = [at for at in fitting if found[at] > found[fitting[0]] / 2]
        trusted = [at for at in fitting if not _numbers_the_rows(texts[at])]
        if by_name and not trusted:
            return by_name
        is_alone = sum(found[at] > 0.8 * found[ranked[0]] for at in ranked) == 1
        if is_alone and not re.search(r"(?i)date|time|mail", " ".join(self.labels)):
            trusted = trusted or fitting  # no survey tool wrote this, so 1, 2, 3 may well be ids
        chosen = [*by_name, *trusted][:1]
        clashes = ((places[at] >= 0) & (places[at] != places[chosen[0]]) for at in trusted)
        if not chosen or any(clash.mean() > 0.1 for clash in clashes):
            why = f"Values in {self._names(ranked)} may be the log's ids by chance"
            why = why if ranked else f"None holds ids as the log writes them ({self.ids[0]!r})"
            raise self.refusal(f"has no user column that is sure. {why}", "user:NAME")
        if key(self.labels[chosen[0]]) != "id" or _numbers_the_rows(texts[chosen[0]]):
            self._report_guess({"user": chosen[0]})
        return chosen

    def answer_columns(self) -> dict[str, int]:
        """The column of shares, or those of two counts, or both; and any of weights."""
        named = {role: self._named(role) for role in self.named if role != "user"}
        usual = {role: self._usual(role) for role in ROLE_NAMES if role not in named}
        found = {r: at for r, at in usual.items() if at is not None and at not in named.values()}
        if {"here", "of"} <= set(named):
            found.pop("share", None)
        vague = {r: at for r, at in found.items() if bare_key(self.table.header[at]) in VAGUE_NAMES}
        if "share" not in found | named and "of" not in vague and "of" in found | named:
            vague = {}  # beside visits_all, visits is plain enough
        sure = {role: at for role, at in found.items() if role not in vague} | named
        if _gives_shares(sure):
            return sure
        guessed: dict[str, int] = {}
        for role in (role for role in _QUESTIONS if role not in sure):
            fitting = [at for at in self._asking(role) if at not in (guessed | sure).values()]
            if len(fitting) == 1:
                guessed[role] = fitting[0]
            elif fitting and "share" not in guessed:
                what = f"has several columns that could be {role!r}: {self._names(fitting)}"
                raise self.refusal(what, f"{role}:NAME")
        if not _gives_shares(guessed | sure) and self._are_counts(vague):
            guessed = vague
        if not _gives_shares(guessed | sure):
            if not self.of_spend and any(re.search(OF_MONEY, label) for label in self.labels):
                what = "has no column of shares of visits. For answers in money, set share_of=spend"
                raise self.refusal(what, "share:NAME} or {here:NAME,of:NAME")
            raise self.refusal(
                "has no column of shares with answers in it", "share:NAME} or {here:NAME,of:NAME"
            )
        self._report_guess(guessed)
        return guessed | sure

    def refusal(self, what: str, option: str) -> InputError:
        return InputError(
            f"The panel ({self.table.name}) {what}. {columns.listing(self.table)} Choose with "
            f"panel_columns={{{option}}}."
        )

    def _named(self, role: str) -> int:
        name = self.named[role]
        if (at := columns.find(self.table, name)) is not None:
            return at
        below = [at for at in self.subheads if key(name) in map(key, map(str, self.subheads[at]))]
        if len(below) != 1:
            raise self.refusal(f"has no single column {name!r}", f"{role}:NAME")
        return below[0]

    def usual_names(self, role: str) -> tuple[str, ...]:
        """Those of what was asked for come first. Amounts are never taken for counts unbidden."""
        in_money = SPEND_NAMES.get(role, ())
        if self.of_spend:
            return (*in_money, *ROLE_NAMES[role])
        return (*ROLE_NAMES[role], *in_money) if role == "share" else ROLE_NAMES[role]

    def _usual(self, role: str) -> int | None:
        """The first column under one of this role's names that anybody filled in."""
        found = (columns.find(self.table, name) for name in self.usual_names(role))
        texts = ((at, as_text(self.cells[at]).fillna("")) for at in found if at is not None)
        # Weights that were lost must not pass for equal ones.
        return next((at for at, text in texts if role == "weight" or any(text.str.strip())), None)

    def _asking(self, role: str) -> list[int]:
        """The columns whose header asks for this, and whose cells could answer it."""
        return [
            at
            for at, label in enumerate(" ".join(text.lower().split()) for text in self.labels)
            if re.match(_QUESTIONS[role], label)
            and (self.of_spend or role == "share" or "how many" in label)
            and not re.search(_OTHER_TOPIC, label)
            and self.has_answers(at)
        ]

    def has_answers(self, at: int) -> bool:
        answers = parse_answers(self.cells[at], self.table)
        return bool(answers["low"].count() > answers["unreadable"].sum())

    def _are_counts(self, vague: Mapping[str, int]) -> bool:
        """A total with cents is money, and beside a question it is not the answer."""
        if "of" not in vague or self.of_spend:
            return True
        questions = [at for at, text in enumerate(self.labels) if re.search(r"\?|^Q\d", text)]
        has_cents = (parse_answers(self.cells[vague["of"]], self.table)["low"] % 1 > 0).any()
        return not has_cents and not any(map(self.has_answers, questions))

    def _names(self, positions: Sequence[int]) -> str:
        return " or ".join(repr(self.labels[at]) for at in positions[:8])

    def _report_guess(self, guessed: Mapping[str, int]) -> None:
        taken = (f"{self.labels[at]!r} as {role!r}" for role, at in guessed.items())
        self.table.warnings.append(
            Notice(
                "panel_columns_guessed",
                f"Guessed the panel's columns: took {' and '.join(taken)}. Set panel_columns to "
                "choose.",
            )
        )


def _gives_shares(roles: Mapping[str, int]) -> bool:
    return "share" in roles or {"here", "of"} <= set(roles)


def _distinct(positions: np.ndarray) -> int:
    return len(np.unique(positions[positions >= 0]))


def _numbers_the_rows(text: pd.Series) -> bool:
    """Whether these run 1, 2, 3, in any order, with gaps where responses were deleted."""
    numbers = pd.to_numeric(text.dropna(), errors="coerce")
    is_sorted = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    room = len(numbers) * (3 if is_sorted else 1)
    return bool(numbers.notna().all() and numbers.max() - numbers.min() < room)
