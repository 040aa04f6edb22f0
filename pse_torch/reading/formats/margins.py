"""What a report prints round its rows: ruled lines, a footer, and the headings of groups."""

import re
from collections.abc import Sequence
from itertools import pairwise

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns, names
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions

TAIL_ROWS = 30  # how far up a footer is looked for
_LABEL = re.compile(
    r"(?i)^[#*©]+(?:\s|$)|(?:^|\s)(?:(?:sub)?totals?|sum(?:me)?|gesamt\w*|totaal|totale|合計|rows?"
    r"|records?|generated|exported|printed|report|copyright|end of)(?:$|[\s:.()])"
)

Row = Sequence[str]


def is_rule(line: str) -> bool:
    return not line.strip("-=_+|:,; \t\r\n") and re.search("[-=_]{3}", line) is not None


def filled(row: Row) -> list[str]:
    """The cells that say something."""
    return [] if is_rule("".join(row)) else [cell.strip() for cell in row if cell.strip()]


def footer_length(header: Row, tail: Sequence[Row], options: ReadOptions) -> int:
    """How many of the last rows are notes or totals.

    A bad row must not pass for one. So a footer lies below the last date, and opens with a label
    such as "Total", with a sentence, or with a short row below a blank or ruled line.
    """
    dated, length = _dated(header, tail, options), 0
    for position in range(len(tail) - 1, dated[-1], -1) if dated else ():
        if not (cells := filled(tail[position])):
            continue
        is_short = len(tail[position]) < len(header) or len(cells) <= len(header) / 2
        is_sentence = len(cells) == 1 and len(cells[0].split()) > 2
        if _LABEL.search(cells[0]) or is_sentence or (is_short and not filled(tail[position - 1])):
            length = len(tail) - position
        elif not is_short:
            break
    return length


def note_footer(table: Table, footer: Sequence[Row]) -> None:
    if footer:
        table.passed_over["rows_footer"] = len(footer)
        table.warnings.append(
            Notice(
                "footer_left_out",
                f"Passed over a footer of {counted(len(footer), table.row_word)} at the end of "
                f"{table.name}, from {' '.join(filled(footer[0]))[:60]!r}. Check that it holds no "
                "sale.",
            )
        )


def refuse_headings(name: str, header: Row, rows: Sequence[Row], options: ReadOptions) -> None:
    """For a header that lacks the user. Headings may name users, but as well products or shops."""
    dated = set(_dated(header, rows, options))
    for position, (row, below) in enumerate(pairwise(rows)):
        is_heading = len(filled(row)) == 1 and row[0].strip() and position not in dated
        if is_heading and position + 1 in dated and not below[0].strip():
            raise InputError(
                f"{name} is a report grouped under headings, such as {row[0][:60]!r}. Export it "
                "without groups or subtotals, with the customer in a column of every row."
            )


def _dated(header: Row, rows: Sequence[Row], options: ReadOptions) -> list[int]:
    """The positions of the rows with something like a date, in any column named for one."""
    usual = (*names.TIME_NAMES, *names.SPARE_TIME_NAMES, *names.PERIOD_NAMES)
    wanted = set(map(names.key, columns.parts_of(options.time_column) or usual))
    times = [at for at, n in enumerate(header) if {names.key(n), names.bare_key(n)} & wanted]
    return [
        position
        for position, row in enumerate(rows)
        for cell in (row[at] for at in times if at < len(row))
        if sum(map(str.isdigit, cell)) >= 4 and not _LABEL.search(cell)
    ]
