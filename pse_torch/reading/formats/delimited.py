"""CSV and its relatives, read as text by Arrow with every row's line number kept."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from pse_torch.errors import InputError
from pse_torch.reading.files import BLOCK_BYTES, open_for_arrow, open_text
from pse_torch.reading.layout import HEAD_ROWS, HeaderTest, Rows, Table, check_size, find_header
from pse_torch.reading.options import ReadOptions

_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class _Dialect:
    encoding: str
    separator: str
    header: list[str]
    header_line: int
    width: int  # more than the header's, where every row ends with a separator


def open_delimited(path: Path, encoding: str, options: ReadOptions, is_header: HeaderTest) -> Table:
    dialect = _sniff(path, encoding, options.separator, is_header)
    read = partial(_read, path, dialect, options.max_rows)
    return Table(path.name, dialect.header, read, separator=dialect.separator)


def _sniff(path: Path, encoding: str, given: str | None, is_header: HeaderTest) -> _Dialect:
    with open_text(path, encoding) as file:
        lines = [line[:100_000] for line in islice(file, HEAD_ROWS)]
    if not any(line.strip() for line in lines):
        raise InputError(f"{path.name} is empty: it has no rows. Export it again.")
    dialects = [_try(lines, encoding, separator, is_header) for separator in given or _SEPARATORS]
    return max(dialects, key=lambda d: (len(d.header) > 1, is_header(d.header), len(d.header)))


def _try(lines: list[str], encoding: str, separator: str, is_header: HeaderTest) -> _Dialect:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    rows, last_lines = [], []
    for row in reader:
        rows.append(row)
        last_lines.append(reader.line_num)
    position = find_header(rows, is_header)
    header = [cell.strip() for cell in rows[position]]
    body = [row for row in rows[position + 1 :] if "".join(row).strip()]
    width = len(header)
    if body:
        fewest = min(len(row) for row in body)
        if not "".join(header[fewest:] + [cell for row in body for cell in row[width:]]).strip():
            width = fewest
    return _Dialect(encoding, separator, header[:width], last_lines[position], width)


def _read(path: Path, dialect: _Dialect, max_rows: int, positions: list[int]) -> Rows:
    pieces, line_numbers, rows, blank = [], [], 0, 0
    for batch, lines, skipped in _numbered_batches(path, dialect):
        rows += len(lines) + skipped
        check_size(path.name, rows, max_rows)
        for extra in batch.columns[len(dialect.header) :]:
            if (filled := np.flatnonzero(~_is_empty(extra))).size:
                raise _ragged(path, lines[filled[0]], dialect.width, len(dialect.header))
        empty = _is_empty(batch.column(0))
        for column in batch.columns[1:]:
            if empty.any():
                empty &= _is_empty(column)
        blank += int(empty.sum()) + skipped
        chosen = batch.select(positions)
        pieces.append(chosen.filter(~empty) if empty.any() else chosen)
        line_numbers.append(lines[~empty])
    cells = pa.Table.from_batches(pieces).to_pandas().set_axis(positions, axis=1)
    cells.index = pd.Index(np.concatenate(line_numbers))
    return Rows(cells, blank)


def _numbered_batches(
    path: Path, dialect: _Dialect
) -> Iterator[tuple[pa.RecordBatch, np.ndarray, int]]:
    """Yield rows, their line numbers, and a count of the blank lines that Arrow passed over."""
    passed_over: list[int] = []  # Arrow's row numbers, which ignore line breaks within quotes
    ragged: list[arrow_csv.InvalidRow] = []

    def on_wrong_width(row: arrow_csv.InvalidRow) -> str:
        if row.text.replace(dialect.separator, "").strip(' \t"\x1a\xa0'):
            ragged.append(row)
        passed_over.append(row.number)
        return "skip"

    schema = pa.schema([(str(position), pa.large_string()) for position in range(dialect.width)])
    next_row, breaks_so_far = dialect.header_line + 1, 0

    def refuse_ragged(extra_lines: int) -> InputError:
        row = ragged[0]
        return _ragged(path, row.number + extra_lines, row.actual_columns, len(dialect.header))

    for batch in _batches(path, dialect, schema, on_wrong_width):
        numbers = np.arange(next_row, next_row + len(batch) + len(passed_over))
        numbers = numbers[~np.isin(numbers, passed_over)][: len(batch)]
        breaks = _line_breaks(batch)
        lines = numbers + breaks_so_far + np.cumsum(breaks) - breaks
        _check_quotes(path, dialect, batch.filter(breaks > 0), lines[breaks > 0])
        if len(batch):
            next_row = numbers[-1] + 1
        if ragged and ragged[0].number < next_row:
            raise refuse_ragged(breaks_so_far + breaks[numbers < ragged[0].number].sum())
        breaks_so_far += breaks.sum()
        yield batch, lines, 0
    if ragged:
        raise refuse_ragged(breaks_so_far)
    yield pa.RecordBatch.from_pylist([], schema), np.array([], np.int64), len(passed_over)


def _batches(
    path: Path, dialect: _Dialect, schema: pa.Schema, on_wrong_width: object
) -> Iterator[pa.RecordBatch]:
    with open_text(path, dialect.encoding) as text:
        if next(islice(text, dialect.header_line, None), None) is None:
            return  # Arrow refuses a file with nothing below its header
    yield from arrow_csv.open_csv(
        open_for_arrow(path, dialect.encoding),
        arrow_csv.ReadOptions(
            column_names=schema.names,
            skip_rows=dialect.header_line,
            block_size=BLOCK_BYTES,
            use_threads=False,  # only then are bad rows numbered
        ),
        arrow_csv.ParseOptions(
            delimiter=dialect.separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=on_wrong_width,
        ),
        arrow_csv.ConvertOptions(column_types=schema, strings_can_be_null=False),
    )


def _is_empty(column: pa.Array) -> np.ndarray:
    return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy(zero_copy_only=False)


def _line_breaks(batch: pa.RecordBatch) -> np.ndarray:
    counts = (
        pc.count_substring_regex(column, r"\r\n|\r|\n").to_numpy()
        for column in batch.columns
        # Looking through the raw bytes first is far quicker, and most columns have none.
        if any(mark in bytes(column.buffers()[2] or b"") for mark in (b"\n", b"\r"))
    )
    return reduce(np.add, counts, np.zeros(len(batch), np.int64))


def _check_quotes(path: Path, dialect: _Dialect, rows: pa.RecordBatch, lines: np.ndarray) -> None:
    """Refuse a quote left open, which would swallow the rows below it into one cell."""
    separator = f"\\x{ord(dialect.separator):02x}"
    whole_row = rf"[\r\n](?:[^\r\n{separator}]*{separator}){{{min(dialect.width - 1, 50)}}}"
    dated_line = r"[\r\n][^\r\n]*(?:\d[-/.]\w+[-/.]\d|\d{8}|\d:\d\d)"
    for column in rows.columns:
        swallowed = pc.and_(
            pc.match_substring_regex(column, whole_row),
            pc.match_substring_regex(column, dated_line),
        )
        if (first := pc.index(swallowed, True).as_py()) >= 0:
            raise InputError(
                f"{path.name}, line {lines[first]}: a quote is opened and not closed, so the rows "
                "below it would be lost. Close or remove the quote."
            )


def _ragged(path: Path, line: int, found: int, expected: int) -> InputError:
    return InputError(
        f"{path.name}, line {line}: the header has {expected} cells and this row has {found}. "
        "Mend or remove the row (a cell that holds the separator needs quotes round it), export "
        "the file again if it was cut short, or set data.separator."
    )
