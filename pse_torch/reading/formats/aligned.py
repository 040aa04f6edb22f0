"""Columns set apart by runs of spaces, rewritten with tabs so that they are read as any TSV."""

import re
from dataclasses import replace

from pse_torch.reading.files import File, rewritten
from pse_torch.reading.formats.dialects import Dialect, sniff
from pse_torch.reading.formats.margins import is_rule
from pse_torch.reading.layout import HeaderTest
from pse_torch.reading.limits import MAX_COLUMNS
from pse_torch.reading.options import ReadOptions

_CELLS = (
    re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*(?: [AP]M\b)?)?'),  # words; a date keeps its time
    re.compile(r'"[^"]*"|\S+(?: \S+)*'),  # phrases, two or more spaces apart
)


def aligned_as_tabs(
    file: File, lines: list[str], found: Dialect, options: ReadOptions, is_header: HeaderTest
) -> File | None:
    """The file with tabs, line for line, if spaces explain it better than the dialect found."""

    def merit(dialect: Dialect) -> tuple[bool, ...]:
        if options.columns:
            return len(dialect.header) == len(options.columns), dialect.is_even
        is_split = len(dialect.header) > 1
        return is_split and is_header(dialect.header), is_split and dialect.is_even

    if options.separator not in (None, " ") or all(merit(found)):
        return None
    if options.separator is None and len(found.header) > 1 and not options.columns:
        return None
    if any(len(line.split(maxsplit=MAX_COLUMNS)) > MAX_COLUMNS for line in lines[2:]):
        return None
    tabs = replace(options, separator="tab")
    merits = {
        cell: merit(sniff(file.name, [_tabbed(line, cell) for line in lines], "", tabs, is_header))
        for cell in _CELLS
    }
    best = max(merits, key=lambda cell: merits[cell])
    if merits[best] <= merit(found):
        return None
    return rewritten(file, found.encoding, lambda line: _tabbed(line, best))


def _tabbed(line: str, cell: re.Pattern[str]) -> str:
    return line if is_rule(line) else "\t".join(cell.findall(line)) + "\n"
