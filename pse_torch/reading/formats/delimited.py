"""CSV and its relatives, read as text by Arrow with every row's line number kept."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.decoding import Text, survey_text
from pse_torch.reading.files import BLOCK_BYTES, File, open_for_arrow, open_text, rewritten
from pse_torch.reading.formats import margins
from pse_torch.reading.formats.aligned import aligned_as_tabs
from pse_torch.reading.formats.dialects import Dialect, first_lines, sniff, split_rows
from pse_torch.reading.layout import HeaderTest, Rows, Sieve, Table, check_names, check_size
from pse_torch.reading.options import ReadOptions


def open_delimited(file: File, text: Text, options: ReadOptions, is_header: HeaderTest) -> Table:
    lines = first_lines(file, text.encoding)
    dialect = sniff(file.name, lines, text.encoding, options, is_header)
    if aligned := aligned_as_tabs(file, lines, dialect, options, is_header):
        file, options = aligned, replace(options, separator="tab", encoding="utf-8")
        text, lines = survey_text(file, options), first_lines(file, "utf-8")
        dialect = sniff(file.name, lines, "utf-8", options, is_header)
    header, separator = options.columns or dialect.header, dialect.separator
    head = split_rows(lines[dialect.header_line :], separator)[0]
    if not is_header(header):
        margins.refuse_headings(file.name, header, head, options)

    tail = list(io.StringIO(text.tail, newline=""))[1:][-margins.TAIL_ROWS :]
    rows = [split_rows([line], separator)[0][0] for line in tail]
    start = len(tail) - margins.footer_length(header, rows, options)
    if any(line.count('"') % 2 for line in tail[start:]) or "\\\n" in "".join(tail[start - 1 :]):
        start = len(tail)  # it is the end of a cell of several lines
    if footer := "".join(tail[start:]).encode():
        whole = open_for_arrow(file, text.encoding).read_buffer()
        file = replace(file, content=whole[: -len(footer)])
        dialect = sniff(file.name, first_lines(file, "utf-8"), "utf-8", options, is_header)
    if options.columns:
        check_names(file.name, options.columns, len(dialect.header))
        dialect = replace(dialect, header=list(options.columns))
    dialect = replace(dialect, is_ruled=any(margins.is_rule("".join(row)) for row in head))

    def read(positions: list[int], sieve: Sieve | None = None) -> Rows:
        try:
            return _read(file, dialect, table, options.max_rows, positions, sieve)
        except (InputError, pa.ArrowInvalid):
            for other, escaped, how in _other_quotings(file, dialect):
                with suppress(InputError, pa.ArrowInvalid):
                    found = _read(other, escaped, table, options.max_rows, positions, sieve)
                    table.warnings.append(
                        Notice(
                            "quoting_guessed",
                            f"{file.name} was read with {how}, to make its rows fit.",
                        )
                    )
                    table.choices.general.append(table.warnings[-1])
                    return found
            raise

    table = Table(file.name, dialect.header, read, separator=separator, sift=read)
    margins.note_footer(table, rows[start:])
    if dialect.has_row_names:
        table.warnings.append(
            Notice(
                "row_names",
                f"Each row of {file.name} has one cell more than the header. The first was taken "
                "as a row name, as R writes them. If it is not, mend the header.",
            )
        )
    return table


def _other_quotings(file: File, dialect: Dialect) -> Iterator[tuple[File, Dialect, str]]:
    """Ways to read a file that is no standard CSV, each with words for it."""
    with open_text(file, dialect.encoding) as text:
        has_escapes = any("\\" in block for block in iter(partial(text.read, BLOCK_BYTES), ""))
    if has_escapes:
        # Arrow drops every backslash, so those that escape nothing, as in \N, are doubled.
        marks = re.compile(rf'(\\[\\"\r\n{re.escape(dialect.separator)}])|\\')
        file = rewritten(file, dialect.encoding, partial(marks.sub, lambda m: m[1] or r"\\"))
        dialect = replace(dialect, encoding="utf-8", escape="\\")
        yield file, dialect, "backslash escapes"
    if dialect.separator == "\t":
        how = "backslash escapes, and " * has_escapes + "quotes as plain text"
        yield file, replace(dialect, quote=False), how


def _read(
    file: File, dialect: Dialect, table: Table, limit: int, wanted: list[int], sieve: Sieve | None
) -> Rows:
    pieces, line_numbers, rows, blank = [], [], 0, 0
    rules: list[int] = []
    for batch, lines, skipped in _numbered_batches(file, dialect, rules):
        rows += len(lines) + skipped
        check_size(file.name, rows, limit)
        if dialect.is_ruled:
            joined = pc.binary_join_element_wise(*batch.columns, pa.scalar("", pa.large_string()))
            drawn = np.array([margins.is_rule(line) for line in joined.to_pylist()], bool)
            rules += lines[drawn].tolist()
            skipped += int(drawn.sum())
            trimmed = [pc.utf8_trim_whitespace(column) for column in batch.filter(~drawn).columns]
            batch, lines = pa.record_batch(trimmed, batch.schema), lines[~drawn]
        for extra in batch.columns[len(dialect.header) :]:
            if (filled := np.flatnonzero(~_is_empty(extra))).size:
                raise _ragged(file, lines[filled[0]], dialect.width, len(dialect.header))
        empty = _is_empty(batch.column(0))
        for column in batch.columns[1:]:
            if empty.any():
                empty &= _is_empty(column)
        blank += int(empty.sum()) + skipped
        kept, chosen = ~empty, batch.select(wanted)
        if sieve:
            kept &= sieve.passes(batch.select(sieve.positions).to_pandas().set_axis(lines))
        pieces.append(chosen if kept.all() else chosen.filter(kept))
        line_numbers.append(lines[kept])
    cells = pa.Table.from_batches(pieces).to_pandas().set_axis(wanted, axis=1)
    cells.index = pd.Index(np.concatenate(line_numbers))
    if rules:
        table.passed_over["rows_ruled"] = len(rules)
    return Rows(cells, blank - len(rules))


def _numbered_batches(
    file: File, dialect: Dialect, rules: list[int]
) -> Iterator[tuple[pa.RecordBatch, np.ndarray, int]]:
    """Yield rows, their line numbers, and a count of the blank lines and `rules` passed over."""
    passed_over: list[int] = []  # Arrow's row numbers, which ignore line breaks within quotes
    ragged: list[arrow_csv.InvalidRow] = []

    def on_wrong_width(row: arrow_csv.InvalidRow) -> str:
        if margins.is_rule(row.text):
            rules.append(row.number)
        elif row.text.replace(dialect.separator, "").strip(' \t"\x1a\xa0'):
            ragged.append(row)
        passed_over.append(row.number)
        return "skip"

    schema = pa.schema([(str(position), pa.large_string()) for position in range(dialect.width)])
    next_row, breaks_so_far = dialect.header_line + 1, 0

    def refuse_ragged(extra_lines: int) -> InputError:
        row = ragged[0]
        return _ragged(file, row.number + extra_lines, row.actual_columns, len(dialect.header))

    for batch in _batches(file, dialect, schema, on_wrong_width):
        numbers = np.arange(next_row, next_row + len(batch) + len(passed_over))
        numbers = numbers[~np.isin(numbers, passed_over)][: len(batch)]
        breaks = _line_breaks(batch)
        lines = numbers + breaks_so_far + np.cumsum(breaks) - breaks
        _check_quotes(file, dialect, batch.filter(breaks > 0), lines[breaks > 0])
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
    file: File, dialect: Dialect, schema: pa.Schema, on_wrong_width: object
) -> Iterator[pa.RecordBatch]:
    with open_text(file, dialect.encoding) as text:
        if next(islice(text, dialect.header_line, None), None) is None:
            return  # Arrow refuses a file with nothing below its header
    yield from arrow_csv.open_csv(
        open_for_arrow(file, dialect.encoding),
        arrow_csv.ReadOptions(
            column_names=schema.names,
            skip_rows=dialect.header_line,
            block_size=BLOCK_BYTES,
            use_threads=False,  # only then are bad rows numbered
        ),
        arrow_csv.ParseOptions(
            delimiter=dialect.separator,
            quote_char=dialect.quote,
            escape_char=dialect.escape,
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


def _check_quotes(file: File, dialect: Dialect, rows: pa.RecordBatch, lines: np.ndarray) -> None:
    """Refuse a quote left open, which would swallow the rows below it into one cell."""
    if not len(rows) or not dialect.quote:
        return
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
                f"{file.name}, line {lines[first]}: a quote is opened and not closed, so the rows "
                "below it would be lost. Close or remove the quote."
            )


def _ragged(file: File, line: int, found: int, expected: int) -> InputError:
    return InputError(
        f"{file.name}, line {line}: the header has {expected} cells and this row has {found}. "
        "Mend the row (a cell that holds the separator needs quotes round it), remove it if it is "
        "a note or footer, export the file again if it was cut short, or set data.separator."
    )
