"""The result of a SQL query as a table, fetched in chunks."""

import re
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from decimal import Decimal
from importlib.util import find_spec
from types import NoneType
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pse_torch.errors import InputError
from pse_torch.passwords import hidden
from pse_torch.reading import limits
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.formats.arrow import table_of_columns
from pse_torch.reading.layout import Rows, Table, check_size
from pse_torch.reading.option_checks import url_of

CELLS_AT_ONCE = 200_000  # held as Python objects, of about 100 bytes each
QUERY_OPTIONS = {"log": "data.query", "features file": "data.features_query"}
_TEXT = pa.large_string()
_QUOTED_OR_COMMENT = re.compile(
    r"""\bE'(?:\\.|[^'\\])*'|'[^']*'|"[^"]*"|`[^`]*`|\[[\w ]*\]|(\$\w*\$).*?\1"""
    r"|--[^\n]*|/\*.*?\*/",
    re.DOTALL,
)
_ONE_SELECT = re.compile(r"[\s(]*(?:select|with|values|table|from)\b[^;]*[;\s]*", re.IGNORECASE)
_WRITES = re.compile(r"(?<![.\w])(?:into|update|delete)\b", re.IGNORECASE)


def open_query(
    source: Any, query: str | None, what: str, max_rows: int, header_only: bool
) -> Table:
    """The query runs once, since a second run may give other rows, or another order."""
    name, option = hidden(url_of(source)), QUERY_OPTIONS.get(what)
    if option is None:
        raise InputError(f"The {what} cannot be read from {name}. Give a file or a DataFrame.")
    if query is None:
        raise InputError(
            f'To read a database, give {option} too, as in {option}="SELECT * FROM my_table". '
            f"If {name} is a file, download it first."
        )
    _check_reads_only(query, option)
    if find_spec("sqlalchemy") is None:
        raise InputError(
            "A database needs the sql extra. In the checkout, run: "
            'pip install -c constraints.txt -e ".[sql]"'
        )
    from pse_torch.reading.formats.connections import reading_from

    name = name if what == "log" else f"{option} on {name}"
    # With no parameters, a % or a colon in the query is only itself.
    how = {"stream_results": True, "no_parameters": True}
    with (
        reading_from(source, option) as connection,
        closing(connection.exec_driver_sql(query, execution_options=how)) as result,
    ):
        header = list(result.keys())
        limits.check_header(name, header)
        columns: list[list[pa.Buffer]] = [[] for _ in header]
        blanks, count = [np.zeros(0, bool)], 0
        while not header_only and (rows := result.fetchmany(CELLS_AT_ONCE // len(header))):
            check_size(name, count := count + len(rows), max_rows)
            arrays = [_as_array(cells) for cells in zip(*rows, strict=True)]
            blanks.append(np.all([np.asarray(array.is_null()) for array in arrays], axis=0))
            for column, array in zip(columns, arrays, strict=True):
                column.append(_packed(array))
    if not count and not header_only:
        raise InputError(
            f"{option} gave no rows on {hidden(url_of(source))}. Check its conditions."
        )
    return _table(name, header, columns, np.concatenate(blanks))


def _check_reads_only(query: str, option: str) -> None:
    """A guard against slips, which also covers databases with no read-only transactions."""
    bare = _QUOTED_OR_COMMENT.sub(" ", query)
    if not _ONE_SELECT.fullmatch(bare) or _WRITES.search(bare):
        raise InputError(
            f'{option} must be one SELECT that changes nothing, as in "SELECT * FROM my_table".'
        )


def _table(
    name: str, header: list[str], columns: list[list[pa.Buffer]], blank: np.ndarray
) -> Table:
    schema = pa.schema([(title, pa.null()) for title in header])  # only its names are used
    table = table_of_columns(name, schema, lambda position: _unpacked(columns[position]))

    def read(positions: list[int]) -> Rows:
        cells = table.read(positions).cells
        return Rows(cells[~blank] if blank.any() else cells, int(blank.sum()))

    return replace(table, read=read, sift=None)


def _as_array(cells: Sequence[Any]) -> pa.Array:
    """Numbers keep their type. The rest, times too, become the text that an export would hold."""
    kinds = set(map(type, cells)) - {NoneType}
    if kinds == {str}:
        return pa.array(cells, _TEXT)
    if kinds and kinds <= {bytes, bytearray, memoryview}:
        return pa.array(cells, pa.large_binary())
    if kinds <= {int, float} or kinds == {bool}:
        with suppress(pa.ArrowInvalid, OverflowError):  # a whole number that would be rounded
            return pa.array(cells)
    if kinds & {float, bytes}:  # SQLite lets a column mix types
        return pa.array(as_text(pd.Series(cells, dtype=object)), _TEXT)
    text = pa.array([None if cell is None else str(cell) for cell in cells], _TEXT)
    return _decimals(text) if kinds == {Decimal} else text


def _decimals(text: pa.Array) -> pa.Array:
    """Whole ones may be ids, so they stay exact."""
    whole = pc.replace_substring_regex(text, r"\.0*$", "")
    if not pc.all(pc.match_substring_regex(whole, r"^-?\d+$")).as_py():
        return text.cast(pa.float64())
    with suppress(pa.ArrowInvalid):
        return whole.cast(pa.int64())
    return whole


def _packed(array: pa.Array) -> pa.Buffer:
    """Which columns will be used is not known yet, so each is kept, compressed."""
    batch, sink = pa.record_batch([array], ["cells"]), pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
        writer.write_batch(batch)
    return sink.getvalue()


def _unpacked(chunks: list[pa.Buffer]) -> pa.ChunkedArray:
    """One column, in a type that holds all of its chunks."""
    arrays = [pa.ipc.open_stream(chunk).read_next_batch()[0] for chunk in chunks]
    kinds = {array.type for array in arrays} - {pa.null()}
    if kinds == {pa.int64(), pa.float64()}:
        with suppress(pa.ArrowInvalid):
            return pa.chunked_array([array.cast(pa.float64()) for array in arrays])
    if len(kinds) == 1:
        return pa.chunked_array([array.cast(*kinds) for array in arrays])
    texts = (as_text(pd.Series(array.to_pylist(), dtype=object)) for array in arrays)
    return pa.chunked_array([pa.array(text, _TEXT) for text in texts], _TEXT)
