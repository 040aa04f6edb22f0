"""Typed tables that Arrow reads: Parquet, Feather, and Arrow's and polars' own."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pse_torch.reading import limits
from pse_torch.reading.files import File, reporting_damage
from pse_torch.reading.layout import Rows, Sieve, Table, check_size

Leaf = tuple[str, tuple[int, ...]]  # a column's dotted name, and the way to it through structs


def open_arrow_file(file: File, max_rows: int) -> Table | None:
    """None if the file is in none of Arrow's formats."""
    if file.magic.startswith(b"PAR1"):
        return _open_parquet(file, max_rows)
    if file.magic.startswith(b"ARROW1"):
        open_reader = pa.ipc.open_file
    elif file.magic.startswith(b"\xff\xff\xff\xff"):
        open_reader = pa.ipc.open_stream
    else:
        return None
    with file.native() as stream:
        return _in_memory(file.name, open_reader(stream).read_all(), max_rows)


def open_arrow_frame(frame: Any, max_rows: int) -> Table:
    with reporting_damage("The table"):
        if not hasattr(frame, "__arrow_c_stream__"):
            frame = frame.collect()
        return _in_memory("DataFrame", pa.table(frame), max_rows)


def _in_memory(name: str, data: pa.Table, max_rows: int) -> Table:
    check_size(name, len(data), max_rows)
    return table_of_columns(name, data.schema, data.column)


def _open_parquet(file: File, max_rows: int) -> Table:
    options = {"page_checksum_verification": True, "coerce_int96_timestamp_unit": "us"}
    with file.native() as stream, pq.ParquetFile(stream, **options) as parquet:
        check_size(file.name, parquet.metadata.num_rows, max_rows)
        schema = parquet.schema_arrow
        # Spark's INT96 times are instants in UTC, though Arrow gives them no zone.
        instants = {column.path for column in parquet.schema if column.physical_type == "INT96"}

    def load(position: int) -> pa.ChunkedArray:
        name = schema.field(position).name
        with file.native() as stream, pq.ParquetFile(stream, **options) as parquet:
            data = parquet.read([name])
        return data.column(data.schema.get_all_field_indices(name)[0])

    return table_of_columns(file.name, schema, load, instants)


def table_of_columns(
    name: str,
    schema: pa.Schema,
    load: Callable[[int], pa.ChunkedArray],
    instants: set[str] | None = None,
) -> Table:
    """``load`` gives the column at a position of the schema."""
    limits.check_columns(name, len(schema))
    leaves = list(_leaves(name, schema, "", ()))

    def read(positions: list[int], sieve: Sieve | None = None) -> Rows:
        kept = sieve and sieve.passes(read(sieve.positions).cells)
        cells, one_field = {}, lru_cache(1)(load)  # a field's leaves are neighbours
        for position in positions:
            title, (top, *inner) = leaves[position]
            column = one_field(top)
            column.validate(full=True)  # reading does not check offsets, or that text is UTF-8
            column = pc.struct_field(column, inner) if inner else column
            if title in (instants or ()) and column.type.tz is None:
                column = column.cast(pa.timestamp("us", "UTC"))
            cells[position] = _to_pandas(column) if kept is None else _to_pandas(column)[kept]
        frame = pd.DataFrame(cells, copy=False)
        return Rows(frame.set_axis(frame.index + 1), 0)

    return Table(name, [title.strip() for title, _ in leaves], read, row_word="row", sift=read)


def _leaves(
    name: str, fields: Sequence[pa.Field], prefix: str, way: tuple[int, ...]
) -> Iterator[Leaf]:
    limits.check_nesting(name, len(way))
    for position, field in enumerate(fields):
        if pa.types.is_struct(field.type):
            yield from _leaves(name, field.type, f"{prefix}{field.name}.", (*way, position))
        else:
            yield prefix + field.name, (*way, position)


def _to_pandas(column: pa.ChunkedArray) -> pd.Series:
    kind = column.type
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):  # from polars
        column = column.cast(pa.dictionary(pa.int32(), pa.large_string()))
    elif pa.types.is_string_view(kind):
        column = column.cast(pa.large_string())
    elif pa.types.is_signed_integer(kind):
        size = max(abs(end or 0) for end in pc.min_max(column).as_py().values())
        column = column.cast(pa.from_numpy_dtype(np.min_scalar_type(-min(size + 1, 2**63))))
    return column.to_pandas(
        date_as_object=False,
        # Whole numbers with gaps would otherwise become floats, and long ids be rounded.
        # Given any mapper, Arrow makes a Python string of every cell of text.
        types_mapper=pd.ArrowDtype if pa.types.is_integer(column.type) else None,
    )
