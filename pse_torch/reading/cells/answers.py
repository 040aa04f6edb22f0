"""Answers as people give them: `35%`, `3 of 10`, `26 to 50 %`, `about half`, `Don't know`."""

import re
import unicodedata

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.numbers import read_numbers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.layout import Table, counted

MAX_ANSWER = 100  # characters; anything longer is a comment
MANY_ONES = 8  # answers of 1, beside which real people would have given a 0
_CODES = (
    "A survey tool's codes start at 1, so a choice of 0 is written as 1. If so here, export the "
    "choices' text instead."
)
_NO_ANSWER = re.compile(
    r"(n'?t|not) (know|remember|recall|say|sure|applicable|answer|to say|to answer)"
    r"|no (idea|answer|response|opinion)|^(unsure|unknown|dk|idk|refused|skipped|\?+|-+)$"
)
_REWORDINGS = (
    (r"[\u2010-\u2015]", "-"),
    (r"^\D*\((.*\d.*)\)$|^(\d+) ?[-=:(] ?[a-z ]+\)?$", r"\1\2"),  # Most (51-75%), and 10 = All
    (r"^(about|around|roughly|approx\w*\.?|maybe|between|~) ?| of (them|the time|my \w+)$", ""),
    (r" ?(%|per ?cent)", "%"),
    (r"^(none|never)$", "0%"),
    (r"^(all|always)$", "100%"),
    (r"\bhalf\b", "50%"),
    (r"^(?:less than|fewer than|under|below|up to|<=?|≤) ?(.+)|(.+) or (?:less|fewer)$", r"0-\1\2"),
    (r"^(?:more than|over|above|at least|>=?|≥) ?(.+)|(.+?) ?(?:\+|or more)(%?)$", r"\1\2\3-inf"),
)
_BAND = re.compile(r"(\d*\.?\d+)%?(?: ?(?:-|to|and) ?(\d*\.?\d+|inf)%?)?")
_COUNT = re.compile(r"(\d+)\s*(?:/|out of|of|in)(?: the| my)?(?: last)?\s*(\d+)")
_SCALE = re.compile(
    r"(last|out of(?: every)?|\b0 ?(?:-|\u2013|to)) ?(\d+|ten)\b(?! (?:day|week|month|year))"
)


def parse_answers(cells: pd.Series, table: Table) -> pd.DataFrame:
    """Each cell as a band from `low` to `high`, which are missing where there is no answer.

    `full` is what a full share would be, if the cell says: 100 for `35%`, and 10 for `3 of 10`.
    """
    # An answer has no thousands, so a comma can only be the decimal mark.
    text = as_text(cells).fillna("").str.strip().str.replace(",", ".")
    values, worded = read_numbers(text, table, ".")
    is_none = (text.str.lower() == "none").to_numpy()
    full = np.where(text.str.endswith("%"), 100, np.nan)
    parts = np.column_stack([values, values, full, np.full(len(text), np.inf)])
    unreadable = np.isinf(values)
    for row in np.flatnonzero(worded | is_none):
        found = _parse_words(text.iloc[row])
        parts[row], unreadable[row] = found or np.nan, found is None
    answers = pd.DataFrame(parts, cells.index, ["low", "high", "full", "trials"])
    return answers.assign(unreadable=unreadable, is_none=is_none)


def _parse_words(text: str) -> tuple[float, float, float, float] | None:
    if len(text) > MAX_ANSWER:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".").split())
    has_figure = re.search(r"%|\d", text.lstrip("-0123456789"))  # past any code, as in 99 - Unsure
    if _NO_ANSWER.search(text.replace("\u2019", "'")) and not has_figure:
        return np.nan, np.nan, np.nan, np.inf
    for pattern, replacement in _REWORDINGS:
        text = re.sub(pattern, replacement, text)
    if count := _COUNT.fullmatch(text):
        here, total = map(float, count.groups())
        return here, here, total, total
    if band := _BAND.fullmatch(text):
        low, high = float(band[1]), float(band[2] or band[1])
        return (low, high, 100 if "%" in text else np.nan, np.inf) if low <= high else None
    return None


def read_counts(cells: pd.Series, table: Table) -> tuple[pd.Series, pd.Series]:
    """Counts of visits, and a mask of the cells that are filled with something else."""
    answers = parse_answers(cells, table)
    counts = (answers["low"] + answers["high"]) / 2
    has_scale = answers["full"].notna() & ~answers["is_none"]
    wrong = answers["unreadable"] | has_scale | (counts < 0) | np.isinf(counts)
    return counts.mask(wrong), wrong


def read_shares(
    cells: pd.Series, table: Table, label: str, scale: int | None, is_usual: bool
) -> tuple[pd.Series, pd.Series]:
    """Shares and their trials. `label` is the column's header, with any question below it."""
    answers = parse_answers(cells, table)
    low, high = answers["low"], answers["high"]
    is_bare = answers["full"].isna() & low.notna()
    stated = _SCALE.search(label.lower().replace("_", " "))
    out_of = float(stated[2].replace("ten", "10")) if stated else None
    bare = high.where(np.isfinite(high), low)[is_bare]
    bare_scale = scale or _find_scale(cells, bare, table, label, out_of, is_usual)
    full = answers["full"].fillna(bare_scale).where(lambda full: full > 0)
    high = high.mask(np.isinf(high), full)
    shares = (low + high) / 2 / full
    if (wrong := answers["unreadable"] | (low < 0) | (np.maximum(low, high) > full)).any():
        first = int(np.argmax(wrong))
        hint = "Write shares as 0.35, 35%, 26-50% or 3 of 10, and leave no answer empty."
        if is_bare.iloc[first] and bare_scale > 1 and _may_be_codes(bare, bare_scale):
            hint = _CODES
        elif is_bare.iloc[first] and 1 < (value := high.iloc[first]) <= 100:
            hint = (
                f"If it is a percentage, write {value:g}% or {value / 100:g}. If all of {label!r} "
                "is out of 10 or 100, set panel_scale to that."
            )
        raise InputError(
            f"{table.locate(cells, first)} is not a share between 0 and 1 "
            f"({counted(int(wrong.sum()), 'such row')} in the panel). {hint}"
        )
    if bare_scale > 1 and _may_be_codes(bare, bare_scale) and (bare == 1).sum() >= MANY_ONES:
        finding = (
            f"No answer in the survey is 0, though {(bare == 1).sum():,} are 1. They may be the "
            f"codes of its choices, which would add {1 / bare_scale:.0%} to every share."
        )
        table.warnings.append(Notice.for_director("panel_choice_codes", finding, _CODES))
    # Among plain fractions, None is how a program writes an empty cell.
    if bare_scale == 1 and (is_bare | low.isna() | answers["is_none"]).all():
        shares = shares.mask(answers["is_none"])
    for found, reading in (
        (high > low, "the midpoint of a band"),
        (is_bare & (scale == 100) & (high > 0) & (high < 1), "under 1%, as panel_scale is 100"),
        (answers["is_none"] & shares.notna(), "a share of 0"),
    ):
        if found.any():
            table.warnings.append(
                Notice(
                    "panel_answers_read",
                    f"Read {counted(int(found.sum()), 'answer')} of the panel as {reading}; the "
                    f"first is {table.locate(cells, int(np.argmax(found)))}.",
                )
            )
    counts_last = stated is not None and stated[1] == "last" and bare_scale == out_of
    return shares, answers["trials"].mask(is_bare & counts_last, bare_scale)


def _may_be_codes(bare: pd.Series, scale: float) -> bool:
    """Whether these could be the choices from 0 to ``scale``, numbered from 1."""
    return bool(scale < 100 and (bare % 1 == 0).all() and bare.between(1, scale + 1).all())


def _find_scale(
    cells: pd.Series,
    bare: pd.Series,
    table: Table,
    label: str,
    out_of: float | None,
    is_usual: bool,
) -> float:
    """What a full share is written as, among numbers that have no sign of their own."""
    top, is_fraction = bare.max(), (bare > 0) & (bare < 1)
    in_percent = re.search(r"(?i)%|per ?cent", label)
    remedy = "Set panel_scale to what a full share is written as: 1, 10 or 100."

    def doubt(what: str, reading: str) -> None:
        # A column named share was made for this program. Any other is a survey tool's own.
        if not is_usual:
            raise InputError(f"The panel's column {label!r} {what}. {remedy}")
        table.warnings.append(
            Notice(
                "panel_scale_doubtful",
                f"The panel's column {label!r} {what}, so {reading}. {remedy}",
                brief="The survey's answers may have been read on the wrong scale.",
            )
        )

    if not top > 0:
        return out_of or (100 if in_percent else 1)
    if out_of and not in_percent and (top > 1 or not is_fraction.any()):
        return out_of
    if top <= 1:
        if not is_fraction.any() and len(bare) > cells.count() / 2:
            doubt("has only 0 and 1", "1 is read as 100%")
        elif in_percent:
            table.warnings.append(
                Notice(
                    "panel_scale_guessed",
                    f"The panel's column {label!r} has no value above 1, so 0.35 is read as 35%.",
                )
            )
        return 1
    if not in_percent:
        if is_fraction.any() or bare[bare > 0].median() <= 10:
            return 1  # which refuses the first number above 1
        table.warnings.append(
            Notice(
                "panel_scale_guessed", f"Read the panel's column {label!r} as percentages. {remedy}"
            )
        )
    elif is_fraction.any():
        place = table.locate(cells[bare.index], int(np.argmax(is_fraction)))
        value = bare[is_fraction].iloc[0]
        mixes = f"may mix percentages with fractions: {place} is {value:g}% or {100 * value:g}%"
        # True percentages below 1 come with others a little above it.
        if is_fraction.sum() > max(1, bare.between(1, 5, "right").sum()):
            raise InputError(f"{label!r} {mixes}. Write all alike, or set panel_scale=100.")
        table.warnings.append(
            Notice("panel_scale_mixed", f"{label!r} {mixes}. It was read as {value:g}%.")
        )
    elif top <= 10 and (bare % 1 == 0).all():
        doubt("has only whole numbers up to 10, which may be the codes of choices", "3 is 3%")
    return 100
