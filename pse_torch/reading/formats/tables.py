"""Open any source as a table, telling formats apart by their content."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pse_torch.errors import InputError
from pse_torch.reading import columns
from pse_torch.reading.cells.text import read_ids
from pse_torch.reading.files import is_workbook, open_text, reporting_damage, survey_text
from pse_torch.reading.formats.delimited import open_delimited
from pse_torch.reading.formats.records import open_records
from pse_torch.reading.layout import HEAD_ROWS, HeaderTest, Rows, Table, check_size, find_header
from pse_torch.reading.options import ReadOptions, Source

FRAME_NAME = "pse_torch_name"  # the key in a DataFrame's attrs of what messages call it


def open_table(source: Source, options: ReadOptions, is_header: HeaderTest, what: str) -> Table:
    """Find the header of `source`. `what` names its role in messages, as in "log"."""
    if isinstance(source, pd.DataFrame):
        table = _open_frame(source, options.max_rows)
    else:
        path = _existing_file(source, what)
        with reporting_damage(path.name):
            table = _open_file(path, options, is_header)
    if not any(table.header):
        raise InputError(f"{table.name} is empty: it has no rows. Export the {what} again.")
    return table


def read_rows(table: Table, positions: Sequence[int]) -> Rows:
    with reporting_damage(table.name):
        rows = table.read(sorted(set(positions)))
    if rows.cells.empty:
        raise InputError(f"{table.name} has a header but no rows. Export it again with its rows.")
    return rows


def open_user_table(source: Source, what: str, options: ReadOptions) -> tuple[Table, pd.DataFrame]:
    """Read a small file with one row a user: `user_id` as text, other columns unconverted.

    The index is each row's line number. A row with no id is kept, with `user_id` missing.
    Where the file has no `options.user_column`, the usual names are tried.
    """
    names = [*filter(None, [options.user_column]), *columns.USER_NAMES, "id"]
    table = open_table(source, options, lambda row: columns.has_any(row, names), what)
    user = next((found for n in names if (found := columns.find(table, n)) is not None), None)
    if user is None:
        raise InputError(
            f"The {what} ({table.name}) has no user column. {columns.listing(table)} "
            "Name the column of ids user_id."
        )
    others = [position for position, name in enumerate(table.header) if name and position != user]
    for position in others:
        columns.find(table, table.header[position])  # refuses a repeated name
    others = [position for position in others if table.header[position] != "user_id"]
    cells = read_rows(table, [user, *others]).cells
    frame = cells[others].set_axis([table.header[position] for position in others], axis=1)
    frame.insert(0, "user_id", read_ids(cells[user], table))
    return table, frame


def _existing_file(source: object, what: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The {what} must be a path or a pandas DataFrame, not a {type(source).__name__}."
        )
    try:
        path = Path(source).expanduser()
        if path.is_file():
            return path
        problem = "is a folder or device, not a file" if path.exists() else "does not exist"
    except (OSError, RuntimeError, ValueError) as error:
        problem = f"cannot be opened ({error})"
    raise InputError(f"The {what} {os.fspath(source)!r} {problem}. Give the path of one file.")


def _open_file(path: Path, options: ReadOptions, is_header: HeaderTest) -> Table:
    with path.open("rb") as file:
        if file.read(4) == b"PAR1":
            return _open_parquet(path, options.max_rows)
    if is_workbook(path):
        return _open_workbook(path, options, is_header)
    encoding, warnings = survey_text(path, options)
    with open_text(path, encoding) as text:
        start = re.match(r'\s*(?:\{\s*["}]|(\[)\s*[{\]])', text.read(4096))
    if start:
        table = open_records(path, encoding, options.max_rows, is_array=bool(start[1]))
    else:
        table = open_delimited(path, encoding, options, is_header)
    return replace(table, warnings=warnings)


def _open_frame(frame: pd.DataFrame, max_rows: int) -> Table:
    check_size("The DataFrame", len(frame), max_rows)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels, allow_duplicates=True)

    def read(positions: list[int]) -> Rows:
        cells = frame.iloc[:, positions].set_axis(positions, axis=1)
        cells.index = pd.RangeIndex(1, len(frame) + 1)
        blank = frame.isna().all(axis=1).to_numpy()
        return Rows(cells[~blank] if blank.any() else cells, int(blank.sum()))

    title = frame.attrs.get(FRAME_NAME, "DataFrame")
    return Table(title, [str(name).strip() for name in frame.columns], read, row_word="row")


def _open_parquet(path: Path, max_rows: int) -> Table:
    with pq.ParquetFile(path) as file:
        check_size(path.name, file.metadata.num_rows, max_rows)
        names = file.schema_arrow.names

    def read(positions: list[int]) -> Rows:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            data = file.read([names[position] for position in positions])
        data.validate(full=True)  # reading does not check that text is valid UTF-8
        cells = data.to_pandas(
            ignore_metadata=True,
            date_as_object=False,
            # Whole numbers with gaps would otherwise become floats, and long ids be rounded.
            types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None,
        ).set_axis(positions, axis=1)
        return Rows(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), 0)

    return Table(path.name, [name.strip() for name in names], read, row_word="row")


def _open_workbook(path: Path, options: ReadOptions, is_header: HeaderTest) -> Table:
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        headers = {}
        for name in _sheet_names(book, path, options.sheet):
            head = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=HEAD_ROWS)
            texts = [[str(cell).strip() for cell in row] for row in head] or [[]]
            position = find_header(texts, is_header)
            headers[name] = (position, texts[position])
        fitting = [name for name, (_, header) in headers.items() if is_header(header)]
        sheet = (fitting or list(headers))[0]
        position, header = headers[sheet]
        body = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)[position + 1 :]
    check_size(path.name, len(body), options.max_rows)

    def read(positions: list[int]) -> Rows:
        first = position + 2
        grid = pd.DataFrame(body, range(first, first + len(body)), range(len(header)), object)
        grid = grid.mask(grid == "")
        blank = grid.isna().all(axis=1)
        return Rows(grid.loc[~blank, positions], int(blank.sum()))

    table = Table(path.name, header, read, row_word="row")
    if len(fitting) > 1:
        table.warnings.append(
            f"Only the sheet {sheet!r} of {path.name} was read, not {', '.join(fitting[1:])}. "
            "Set data.sheet to choose another."
        )
    return table


def _sheet_names(book: CalamineWorkbook, path: Path, wanted: str | int | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None and names:
        return [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or names
    if str(wanted) in names:
        return [str(wanted)]
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return [names[wanted - 1]]
    raise InputError(
        f"{path.name} has no sheet {wanted!r}. Set data.sheet to one of: {', '.join(names)}."
    )
