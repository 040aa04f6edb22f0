"""Find a text file's separator and header from its first lines."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass

from pse_torch.reading import limits
from pse_torch.reading.files import File, open_text
from pse_torch.reading.formats.margins import filled
from pse_torch.reading.layout import HEAD_ROWS, HeaderTest, find_header
from pse_torch.reading.options import ReadOptions

_SEPARATORS = ",;\t|"
_HEAD_CHARACTERS = 1_000_000  # a very wide file shows its layout in fewer lines


@dataclass(frozen=True)
class Dialect:
    encoding: str
    separator: str
    header: list[str]
    header_line: int  # 0 where there is no header
    width: int  # more than the header's, where every row ends with a separator
    has_row_names: bool = False
    is_even: bool = True  # whether the first rows are all as wide as `width`
    is_ruled: bool = False  # drawn for the eye, with lines between rows and padding in cells
    escape: str | bool = False
    quote: str | bool = '"'


def first_lines(file: File, encoding: str) -> list[str]:
    lines: list[str] = []
    size = 0
    with open_text(file, encoding) as text:
        while len(lines) < HEAD_ROWS and (size < _HEAD_CHARACTERS or len(lines) < 3):
            if not (line := text.readline(limits.MAX_LINE + 1)):
                break
            if len(line) > limits.MAX_LINE:
                limits.check_columns(file.name, max(map(line.count, _SEPARATORS)))
                raise limits.past_limit(file.name, f"a row of more than {limits.MAX_LINE:,} bytes")
            lines.append(line)
            size += len(line)
    return lines


def sniff(
    name: str, lines: list[str], encoding: str, options: ReadOptions, is_header: HeaderTest
) -> Dialect:
    """The dialect that gives a header with known names, else the most columns."""
    if not any(line.strip() for line in lines):
        return Dialect(encoding, ",", [], 0, 0)
    dialects = []
    for separator in options.separator or _SEPARATORS:
        rows, last_lines = split_rows(lines, separator)
        limits.check_columns(name, len(max(rows, key=len)))
        if options.columns:
            dialects.append(_headless(rows, encoding, separator, len(options.columns)))
        else:
            position = find_header(rows, is_header)
            dialects.append(_headed(rows[position:], encoding, separator, last_lines[position]))
    if options.columns:
        return max(dialects, key=lambda d: (len(d.header) == len(options.columns), len(d.header)))
    return max(dialects, key=lambda d: (len(d.header) > 1, is_header(d.header), len(d.header)))


def split_rows(lines: Sequence[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    rows, last_lines = [], []
    usual_limit = csv.field_size_limit(limits.MAX_LINE)
    try:
        for row in reader:
            rows.append(row)
            last_lines.append(reader.line_num)
    finally:
        csv.field_size_limit(usual_limit)
    return rows, last_lines


def _headless(rows: list[list[str]], encoding: str, separator: str, names: int) -> Dialect:
    body = list(filter(filled, rows)) or [[]]
    width = names if any(len(row) == names for row in body[:2]) else len(body[0])
    has_spare_end = width > names and not any("".join(row[names:]).strip() for row in body)
    header = [""] * (names if has_spare_end else width)
    return Dialect(encoding, separator, header, 0, width, is_even=_are_even(body, width))


def _headed(rows: list[list[str]], encoding: str, separator: str, line: int) -> Dialect:
    header, body = [cell.strip() for cell in rows[0]], list(filter(filled, rows[1:]))
    width = len(header)
    if body:
        fewest = min(len(row) for row in body)
        if not "".join(header[fewest:] + [cell for row in body for cell in row[width:]]).strip():
            width = fewest
        elif width > 1 and _are_even(body, width + 1) and _start_with_row_names(body, separator):
            return Dialect(encoding, separator, ["", *header], line, width + 1, has_row_names=True)
    return Dialect(encoding, separator, header[:width], line, width, is_even=_are_even(body, width))


def _are_even(rows: list[list[str]], width: int) -> bool:
    return all(len(row) == width for row in rows)


def _start_with_row_names(rows: list[list[str]], separator: str) -> bool:
    names = {row[0].strip() for row in rows}
    # Between commas, the spare cell is more likely the decimals of an unquoted amount.
    return len(names) == len(rows) > 1 and (separator != "," or all(map(str.isdigit, names)))
