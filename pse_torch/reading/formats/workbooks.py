"""Workbooks: one sheet, or every sheet that has the log's header."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import limits
from pse_torch.reading.files import BLOCK_BYTES, File
from pse_torch.reading.formats import margins
from pse_torch.reading.formats.percent_cells import percent_cells
from pse_torch.reading.formats.stacks import has_columns_of, stacked
from pse_torch.reading.layout import (
    HEAD_ROWS,
    HeaderTest,
    Rows,
    Table,
    check_names,
    check_size,
    find_header,
)
from pse_torch.reading.options import ReadOptions

_CELL_PLACE = re.compile(
    rb"""<(?:\w{1,9}:)?c [^<>]{0,99}?\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>/]{0,99}>"""
)


def open_workbook(file: File, options: ReadOptions, is_header: HeaderTest) -> Table:
    if file.is_zip:
        _check_extent(file)
    with file.raw() as stream, CalamineWorkbook.from_filelike(stream) as book:
        names = _sheet_names(book, file, options.sheet)
        heads = {name: _head(book, name, options, is_header) for name in names}
        fitting = [name for name, (_, header) in heads.items() if is_header(header)]
        filled = [name for name, (_, header) in heads.items() if any(header)]
        first = (fitting or filled or names)[0]
        if not fitting:
            rows = _texts(book.get_sheet_by_name(first).to_python(False, nrows=HEAD_ROWS))
            margins.refuse_headings(file.name, heads[first][1], rows[heads[first][0] :], options)
        if options.sheet != "all":
            table = _open_sheet(book, file, first, *heads[first], options)
            if len(fitting) > 1:
                table.warnings.append(
                    Notice(
                        "one_sheet_read",
                        f"Only the sheet {first!r} of {file.name} was read, not "
                        f"{', '.join(fitting[1:])}. Set data.sheet to another, or to all.",
                        brief=f"Only one sheet of {file.name} was read, though others look like "
                        "it.",
                    )
                )
            return table
        alike = [n for n in fitting or filled if has_columns_of(heads[n][1], heads[first][1])]
        sheets = [
            replace(
                _open_sheet(book, file, n, *heads[n], options), name=f"{file.name}, sheet {n!r}"
            )
            for n in alike or [first]
        ]
    table = stacked(file.name, sheets, options.max_rows, is_header)
    if others := [name for name in filled if name not in alike]:
        table.warnings.append(
            Notice(
                "sheets_not_read",
                f"These sheets of {file.name} lack the header of {first!r}, and were not read: "
                f"{', '.join(others)}.",
            )
        )
    return table


def _head(
    book: CalamineWorkbook, name: str, options: ReadOptions, is_header: HeaderTest
) -> tuple[int, list[str]]:
    """The count of rows down to the header's, and the header."""
    head = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=HEAD_ROWS)
    texts = _texts(head) or [[]]
    if options.columns:
        fits = len(texts[0]) == len(options.columns)
        return 0, list(options.columns) if fits else texts[0]
    position = find_header(texts, is_header)
    return position + 1, texts[position]


def _texts(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    return [[str(cell).strip() for cell in row] for row in rows]


def _open_sheet(
    book: CalamineWorkbook,
    file: File,
    name: str,
    above: int,
    header: list[str],
    options: ReadOptions,
) -> Table:
    if options.columns:
        check_names(file.name, options.columns, len(header))
    body = book.get_sheet_by_name(name).to_python(skip_empty_area=False)[above:]
    check_size(file.name, len(body), options.max_rows)
    tail = _texts(body[-margins.TAIL_ROWS :])
    footer = tail[len(tail) - margins.footer_length(header, tail, options) :]
    del body[len(body) - len(footer) :]

    def read(positions: list[int]) -> Rows:
        lines = range(above + 1, above + 1 + len(body))
        grid = pd.DataFrame(body, lines, range(len(header)), object)
        grid = grid.mask(grid == "")
        blank = grid.isna().all(axis=1)
        return Rows(grid.loc[~blank, positions], int(blank.sum()))

    def percent_rows(position: int) -> list[int]:
        places = re.findall(rb"([A-Z]+)(\d+)", " ".join(percent_cells(file, name)).encode())
        return [int(row) for letters, row in places if _column_number(letters) == position + 1]

    table = Table(file.name, header, read, row_word="row", percent_rows=percent_rows)
    margins.note_footer(table, footer)
    return table


def _check_extent(file: File) -> None:
    """calamine allocates the whole rectangle round a sheet's cells, and aborts if it cannot."""
    with file.raw() as stream, zipfile.ZipFile(stream) as archive:
        file.allowance.spend(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if not name.endswith(".xml") or "sheet" not in name.lower():
                continue
            cells = height = width = 0
            rest = b""
            with archive.open(name) as sheet:
                while block := sheet.read(BLOCK_BYTES):
                    if places := _CELL_PLACE.findall(rest + block):
                        letters, rows = map(set, zip(*places, strict=True))
                        width = max(width, *map(_column_number, letters))
                        height = max(height, *map(int, rows))
                        cells += len(places)
                    rest = block[-300:]
            if height * width > max(limits.MAX_SHEET_SPAN, 100 * cells):
                raise limits.past_limit(
                    file.name,
                    f"a nearly empty sheet that spans more than {limits.MAX_SHEET_SPAN:,} cells",
                    f"Delete the stray cells, out to row {height:,} and column {width:,}.",
                )


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(reversed(letters.upper())))


def _sheet_names(book: CalamineWorkbook, file: File, wanted: str | int | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if names and (wanted is None or (wanted == "all" and wanted not in names)):
        return [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or names
    if str(wanted) in names:
        return [str(wanted)]
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return [names[wanted - 1]]
    raise InputError(
        f"{file.name} has no sheet {wanted!r}. Set data.sheet to one of: {', '.join(names)}."
    )
