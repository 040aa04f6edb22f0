"""A W3C extended log, as IIS and CloudFront write, rewritten line for line as CSV."""

import csv
import io
import re
from dataclasses import replace

from pse_torch.errors import InputError
from pse_torch.reading.files import File, buffer_of, open_text

_FIELDS = "#Fields:"
_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


def w3c_as_csv(file: File, encoding: str, head: str) -> File | None:
    """None if it is no such log. A server that restarts names its fields again, perhaps others."""
    if not re.match(rf"\s*(?:#[^\r\n]*[\r\n]+)*{_FIELDS}", head):
        return None
    with open_text(file, encoding) as text:
        named = (_names(line) for line in text if line.startswith(_FIELDS))
        names = list(dict.fromkeys(name for fields in named for name in fields))
    header = [f"{name} (UTC)" if name == "time" else name for name in names]  # as W3C lays down
    writer = csv.writer(out := io.StringIO())
    fields: list[str] = []
    has_commas = False
    with open_text(file, encoding) as text:
        for number, line in enumerate(text, 1):
            if line.startswith(_FIELDS):
                fields, has_commas = _names(line), "," in line
            if not fields or not line.strip():
                writer.writerow([])
            elif line.startswith("#"):  # after the first, each is counted as the header again
                writer.writerow(header)
            elif len(cells := _cells(line, has_commas)) == len(fields):
                row = {name: cell for name, cell in zip(fields, cells, strict=True) if cell != "-"}
                writer.writerow([row.get(name, "") for name in names])
            else:
                raise InputError(
                    f"{file.name}, line {number}: {_FIELDS} names {len(fields)} cells and this row "
                    f"has {len(cells)}. Mend the row, or copy the file again if it was cut short."
                )
    return replace(file, content=buffer_of([out.getvalue().encode()]))


def _names(line: str) -> list[str]:
    return line.removeprefix(_FIELDS).replace(",", " ").split()


def _cells(line: str, has_commas: bool) -> list[str]:
    if has_commas:
        return next(csv.reader([line]))
    if "\t" in line:
        return line.rstrip("\r\n").split("\t")
    return [bare or quoted.replace('""', '"') for quoted, bare in _CELL.findall(line)]
