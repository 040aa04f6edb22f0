"""Read competitors' names and their shares of the whole market."""

import re

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.cells.answers import parse_answers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.formats.tables import open_table, read_rows
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions, Source

NAMES = ("competitor", "rival", "provider", "brand", "retailer", "company", "name")
SHARES = ("share", "market_share", "pse_agg", "value_share", "percent")
TOTAL = r"(grand )?total( market)?"
MOST_IN_ALL = 1.03  # published shares are rounded


def read_competitors(source: Source) -> tuple[dict[str, float], list[Notice]]:
    """Each name's share, as a fraction, and warnings."""
    known = [*NAMES, *SHARES]
    table = open_table(
        source, ReadOptions(), lambda row: columns.has_any(row, known), "table of competitors"
    )
    name_at, share_at = _columns(table)
    cells = read_rows(table, [name_at, share_at]).cells
    names = as_text(cells[name_at]).fillna("").str.strip()
    answers = parse_answers(cells[share_at], table)
    shares = (answers["low"] + answers["high"]) / 2
    # A competitor may be called Total too, but is not as large as all the others together.
    is_total = names.str.lower().str.fullmatch(TOTAL) & ~(shares < shares.sum() / 2 / MOST_IN_ALL)
    if is_total.any():
        text = f"Left out {counted(int(is_total.sum()), 'row')} of the competitors, as a total."
        table.warnings.append(Notice("competitors_total", text))
    is_kept = ~is_total & ((names != "") | answers["low"].notna() | answers["unreadable"])

    def refuse(wrong: pd.Series, at: int, what: str) -> None:
        if (wrong := wrong & is_kept).any():
            raise InputError(f"{table.locate(cells[at], int(np.argmax(wrong)))} {what}")

    refuse(names == "", share_at, "is a competitor's share with no name. Give it one.")
    refuse(names.str.casefold().duplicated(), name_at, "is among the competitors twice. Keep one.")
    is_share = np.isfinite(shares) & (shares >= 0)
    refuse(~is_share, share_at, "is no share of the market. Write each as 0.12 or 12%.")
    shares, full = shares[is_kept], answers["full"][is_kept]
    bare = shares[full.isna()]
    in_percent = bare.max() > 1 or ("%" in table.header[share_at] and bare.max() == 1)
    if in_percent and "%" not in table.header[share_at]:
        text = "Read the competitors' shares as percentages, since some are above 1."
        table.warnings.append(Notice("competitors_in_percent", text))
    shares = shares / full.fillna(100 if in_percent else 1)
    if not 0 < shares.sum() <= MOST_IN_ALL:
        raise InputError(
            f"The competitors' shares add up to {shares.sum():.0%}. Give each one's share of the "
            "whole market, as 0.12 or 12%, with no row for a subtotal."
        )
    return dict(zip(names[is_kept], shares.tolist(), strict=True)), table.warnings


def _columns(table: Table) -> tuple[int, int]:
    """Those of the names and of the shares. Of two columns, one that is known settles both."""
    name, share = columns.first(table, NAMES), columns.first(table, SHARES)
    worded = [at for at, head in enumerate(table.header) if re.search("(?i)share|%", head)]
    if share is None and len(worded) == 1:
        share = worded[0]
    if len(table.header) == 2 and name is not None:
        share = 1 - name
    elif len(table.header) == 2 and share is not None:
        name = 1 - share
    if name is None or share is None:
        raise InputError(
            f"The table of competitors ({table.name}) needs the columns 'competitor' and 'share'. "
            f"{columns.listing(table)}"
        )
    return name, share
