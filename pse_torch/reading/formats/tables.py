"""Open any source as a table, telling formats apart by their content."""

import os
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading import columns, limits
from pse_torch.reading.cells.text import joined_ids
from pse_torch.reading.decoding import survey_text
from pse_torch.reading.files import File, is_workbook, open_text, reporting_damage
from pse_torch.reading.formats.arrow import open_arrow_file, open_arrow_frame
from pse_torch.reading.formats.delimited import open_delimited
from pse_torch.reading.formats.markup import html_as_csv
from pse_torch.reading.formats.others import read_other
from pse_torch.reading.formats.parts import Parts, find_parts, listed_parts
from pse_torch.reading.formats.queries import QUERY_OPTIONS, open_query
from pse_torch.reading.formats.records import json_frame, open_records
from pse_torch.reading.formats.stacks import stacked, with_constants
from pse_torch.reading.formats.w3c import w3c_as_csv
from pse_torch.reading.formats.workbooks import open_workbook
from pse_torch.reading.layout import HeaderTest, Rows, Table, check_names, check_size
from pse_torch.reading.names import SPARE_USER_NAMES
from pse_torch.reading.option_checks import is_database, is_file_list
from pse_torch.reading.options import ReadOptions, Source, is_frame

FRAME_NAME = "pse_torch_name"  # the key in a DataFrame's attrs of what messages call it

Cut = Callable[[Table, ReadOptions], Table]


def open_table(
    source: Source,
    options: ReadOptions,
    is_header: HeaderTest,
    what: str,
    cut: Cut | None = None,
    header_only: bool = False,
) -> Table:
    """Find the header of `source`. `what` names its role in messages, as in "log".

    `cut` is applied to each file. `header_only` spares a database the sending of its rows.
    """
    if is_database(source):
        table = open_query(source, options.query, what, options.max_rows, header_only)
        table = _named(table, options)
    elif options.query is not None:
        raise InputError(
            f"{QUERY_OPTIONS[what]} needs a database. Give its URL as the path, as in "
            "postgresql://user@host/shop or sqlite:///shop.db."
        )
    elif isinstance(source, str | os.PathLike):
        table = _open_parts(find_parts(source, what), options, is_header, cut)
    elif is_file_list(source):
        table = _open_parts(listed_parts(source, what), options, is_header, cut)
    elif isinstance(source, pd.DataFrame):
        table = _named(_open_frame(source, options.max_rows), options)
    elif is_frame(source):
        table = _named(open_arrow_frame(source, options.max_rows), options)
    else:
        raise InputError(
            f"The {what} must be a path, a pandas or polars DataFrame or an Arrow table, a list of "
            f"paths, or SQLAlchemy's engine or connection, not a {type(source).__name__}."
        )
    if not any(table.header):
        raise InputError(f"{table.name} is empty: it has no rows. Export the {what} again.")
    limits.check_header(table.name, table.header)
    return table


def read_rows(table: Table, positions: Sequence[int]) -> Rows:
    with reporting_damage(table.name):
        rows = table.read(sorted(set(positions)))
    if rows.cells.empty:
        raise InputError(f"{table.name} has a header but no rows. Export it again with its rows.")
    return rows


def check_cells(table: Table, cells: pd.DataFrame, positions: Iterable[Hashable]) -> None:
    """Refuse a cell past the limit in the columns that will be parsed."""
    for position in positions:
        if (row := limits.first_long_cell(cells[position])) is not None:
            raise limits.past_limit(
                table.locate(cells[position], row), f"more than {limits.MAX_CELL:,} characters"
            )


def open_user_table(source: Source, what: str, options: ReadOptions) -> tuple[Table, pd.DataFrame]:
    """Read a small file with one row a user: `user_id` as text, other columns unconverted.

    The index is each row's line number. A row with no id is kept, with `user_id` missing.
    Where the file has no `options.user_column`, the usual names are tried.
    """
    given = columns.parts_of(options.user_column)
    usual = [*columns.USER_NAMES, *SPARE_USER_NAMES, "id"]
    table = open_table(source, options, lambda row: columns.has_any(row, [*given, *usual]), what)
    choices = [given, *usual] if given else usual
    name = next((name for name in choices if columns.find(table, name) is not None), None)
    if name is None:
        raise InputError(
            f"The {what} ({table.name}) has no user column. {columns.listing(table)} "
            "Name the column of ids user_id."
        )
    user = columns.named(table, "user", name)
    others = [at for at, name in enumerate(table.header) if name and at not in user]
    for position in others:
        columns.find(table, table.header[position])  # refuses a repeated name
    others = [position for position in others if table.header[position] != "user_id"]
    cells = read_rows(table, [*user, *others]).cells
    check_cells(table, cells, user)
    frame = cells[others].set_axis([table.header[position] for position in others], axis=1)
    frame.insert(0, "user_id", joined_ids([cells[position] for position in user], table))
    return table, frame


def _open_parts(
    parts: Parts, options: ReadOptions, is_header: HeaderTest, cut: Cut | None
) -> Table:
    tables = []
    for file in parts.files:
        with reporting_damage(file.name):
            table = _open_file(file, options, is_header)
        limits.check_header(table.name, table.header)
        if any(table.header):  # Spark writes a part even where it has no rows for it
            table = cut(table, options) if cut else table
            tables.append(with_constants(table, parts.constants(file)))
    table = stacked(parts.name, tables, options.max_rows, is_header)
    table.warnings += parts.warnings
    return table


def _open_file(file: File, options: ReadOptions, is_header: HeaderTest) -> Table:
    if table := open_arrow_file(file, options.max_rows):
        return _named(table, options)
    if is_workbook(file):
        return open_workbook(file, options, is_header)
    if (frame := read_other(file, options, is_header)) is not None:
        return _named(_open_frame(frame, options.max_rows, file.name), options)
    text = survey_text(file, options)
    with open_text(file, text.encoding) as stream:
        head = stream.read(4096)
    if page := w3c_as_csv(file, text.encoding, head) or html_as_csv(file, text.encoding, head):
        as_csv = replace(options, separator=",", encoding="utf-8")
        table = open_delimited(page, survey_text(page, as_csv), as_csv, is_header)
    elif not re.match(r'\s*(?:\{\s*["}]|\[\s*[{\]\[])', head):
        table = open_delimited(file, text, options, is_header)
    elif (frame := json_frame(file, text.encoding, is_header)) is not None:
        table = _named(_open_frame(frame, options.max_rows, file.name), options)
    else:
        table = _named(open_records(file, text.encoding, options.max_rows, is_header), options)
    table.warnings[:0] = text.warnings
    return table


def _named(table: Table, options: ReadOptions) -> Table:
    """Where a format always names its columns, `data.columns` renames them."""
    if not options.columns:
        return table
    check_names(table.name, options.columns, len(table.header))
    return replace(table, header=list(options.columns))


def _open_frame(frame: pd.DataFrame, max_rows: int, name: str | None = None) -> Table:
    check_size(name or "The DataFrame", len(frame), max_rows)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels, allow_duplicates=True)

    def read(positions: list[int]) -> Rows:
        cells = frame.iloc[:, positions].set_axis(positions, axis=1)
        cells.index = pd.RangeIndex(1, len(frame) + 1)
        blank = frame.isna().all(axis=1).to_numpy()
        return Rows(cells[~blank] if blank.any() else cells, int(blank.sum()))

    title = name or frame.attrs.get(FRAME_NAME, "DataFrame")
    return Table(title, [str(name).strip() for name in frame.columns], read, row_word="row")
