"""JSON Lines, JSON arrays of records, and records inside a field of a JSON document.

The standard library decodes them, since Arrow's reader rounds long ids, drops time zones and
refuses a field that is a number on one line and text on the next.
"""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import limits
from pse_torch.reading.files import File, open_text
from pse_torch.reading.layout import HeaderTest, Rows, Table, check_size

_BATCH_RECORDS = 50_000  # field names are taken from the first batch
_MORE_PAGES = ("has_more", "hasNextPage")

Record = dict[str, Any]
Records = Callable[[], Iterator[Record]]


def open_records(file: File, encoding: str, max_rows: int, is_header: HeaderTest) -> Table:
    records: Records = partial(_line_records, file, encoding)
    row_word, warnings = "line", []
    if not _has_a_record_a_line(file, encoding):
        whole = _document_records(file, encoding)
        records, row_word = lambda: iter(whole), "record"
    header = _header(records)
    if holder := _holder(records, is_header, is_header(header)):
        if _is_first_page(records):
            warnings.append(
                Notice(
                    "more_pages",
                    f"{file.name} says that more pages follow it. Export them too.",
                    brief="The export is incomplete: more pages follow it.",
                )
            )
        records, row_word = partial(_inner_records, file.name, records, holder), "record"
        header = _header(records)

    def read(positions: list[int]) -> Rows:
        pieces, rows = [], 0
        numbered = enumerate(records(), start=1)
        while batch := list(islice(numbered, _BATCH_RECORDS)):
            rows += len(batch)
            check_size(file.name, rows, max_rows)
            filled = {line: record for line, record in batch if record}
            if filled:
                pieces.append(pd.DataFrame({p: _field(filled, header[p]) for p in positions}))
        cells = pd.concat(pieces) if pieces else pd.DataFrame(columns=positions)
        return Rows(cells, rows - len(cells))

    return Table(file.name, header, read, row_word=row_word, warnings=warnings, fixed_header=False)


def json_frame(file: File, encoding: str, is_header: HeaderTest) -> pd.DataFrame | None:
    """A lone document laid out by column, by index or "split", as pandas writes them."""
    with open_text(file, encoding) as stream:
        text = stream.readline() + stream.read(4096)
        if not re.match(r'\s*\{\s*"[^"]*"\s*:\s*[{[]', text) or re.search(r"\}\s*\n\{", text):
            return None
        text += stream.read()
    _check_nesting(file.name, text)
    try:
        document = json.loads(text, object_pairs_hook=_unique)
    except ValueError:
        return None
    if document.keys() - {"index"} == {"columns", "data"}:
        names, rows = document["columns"], document["data"]
        if isinstance(names, list) and isinstance(rows, list) and _are_alike([names, *rows]):
            return pd.DataFrame(rows, columns=names, dtype=object)
    if len(document) < 2 or not _are_alike(list(document.values())):
        return None
    frame = pd.DataFrame(document, dtype=object)
    if any(isinstance(cell, dict | list) for cell in frame.head(1).to_numpy().flat):
        return None
    by_index = is_header(list(map(str, frame.index[:1000]))) or all(map(str.isdigit, document))
    return frame.T if by_index else frame


def _are_alike(parts: list[Any]) -> bool:
    """Whether all are lists of one length, or all are objects with the same fields."""
    shape = len if isinstance(parts[0], list) else frozenset
    return len(set(map(type, parts))) == 1 and len(set(map(shape, parts))) == 1


def _header(records: Records) -> list[str]:
    return list({key: 0 for record in islice(records(), _BATCH_RECORDS) for key in record})


def _field(records: dict[int, Record], key: str) -> pd.Series:
    # Objects keep long whole numbers exact; text alone is stored more compactly.
    cells = pd.Series([record.get(key) for record in records.values()], list(records), object)
    return cells.astype("str") if pd.api.types.infer_dtype(cells) == "string" else cells


def _holder(records: Records, is_header: HeaderTest, could_be_log: bool) -> str | None:
    """The field whose list holds the log, as `orders` does in `{"orders": [...]}`."""
    outer = list(islice(filter(None, records()), 2))
    if could_be_log and len(outer) > 1:
        return None
    lists = {
        name: value
        for name, value in (outer[0] if outer else {}).items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    }
    fitting = [name for name, inner in lists.items() if is_header(list(inner[0]))]
    if len(fitting) > 1:
        raise InputError(
            f"The fields {fitting[0]!r} and {fitting[1]!r} both hold a list that could be the log. "
            "Save the right one as a file of its own."
        )
    # With unusual names, only a lone document is surely a wrapper.
    choices = fitting or (list(lists) if len(outer) == 1 and not could_be_log else [])
    return max(choices, key=lambda name: len(lists[name]), default=None)


def _is_first_page(records: Records) -> bool:
    outer = list(islice(filter(None, records()), 2))
    return len(outer) == 1 and any(
        name.endswith(_MORE_PAGES) and value is True for name, value in outer[0].items()
    )


def _inner_records(name: str, records: Records, holder: str) -> Iterator[Record]:
    for outer in filter(None, records()):
        yield from _checked(f"The field {holder!r} of {name}", outer.get(holder))


def _checked(name: str, records: Any) -> list[Record]:
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(
            f"{name} is not a list of JSON objects. Write one a row, as orient='records' does."
        )
    return records


def _unique(pairs: list[tuple[str, Any]]) -> Record:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("a field is given twice")
    return record


def _flatten(name: str, pairs: list[tuple[str, Any]]) -> Record:
    """Name nested fields as in `properties.time`."""
    record = _unique(pairs)
    for key, value in pairs:
        if isinstance(value, dict):
            longest = len(key) + max(map(len, value), default=0)
            if longest > limits.MAX_CELL or len(record) + len(value) > limits.MAX_COLUMNS:
                limits.check_columns(name, len(record) + len(value))
                limits.check_header(name, [key + max(value, key=len, default="")])
            record.update({f"{key}.{inner}": cell for inner, cell in record.pop(key).items()})
    return record


def _check_nesting(name: str, text: str) -> None:
    if text.count("{") + text.count("[") <= limits.MAX_NESTING:
        return
    unquoted = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    marks = np.frombuffer(unquoted.encode(), np.uint8) | 0x20  # [ and ] become { and }
    brackets = marks[(marks == ord("{")) | (marks == ord("}"))]
    limits.check_nesting(name, np.where(brackets == ord("{"), 1, -1).cumsum().max(initial=0))


def _decoder(name: str) -> json.JSONDecoder:
    return json.JSONDecoder(object_pairs_hook=partial(_flatten, name))


def _has_a_record_a_line(file: File, encoding: str) -> bool:
    with open_text(file, encoding) as text:
        lines = [line.strip() for line in islice(filter(str.strip, text), 2)]
    # A damaged first line is still JSON Lines if the second is a whole record too.
    return lines[0].startswith("{") and (
        lines[0].endswith("}")
        or (lines[-1][0] == "{" and lines[-1][-1] == "}" and lines[0][-1] != "[")
    )


def _line_records(file: File, encoding: str) -> Iterator[Record]:
    decode = _decoder(file.name).decode
    with open_text(file, encoding) as text:
        for number, line in enumerate(text, start=1):
            _check_nesting(file.name, line)
            try:
                record = decode(line) if line.strip() else {}
                if not isinstance(record, dict):
                    raise ValueError("it is not an object")
            except InputError:
                raise
            except ValueError as error:
                raise InputError(
                    f"{file.name}, line {number} is not a JSON record "
                    f"({getattr(error, 'msg', error)}). Write one whole object a line, or export "
                    "the file again if it is damaged."
                ) from None
            yield record


def _document_records(file: File, encoding: str) -> list[Record]:
    """The records of one or more documents, each an object or a list of them."""
    with open_text(file, encoding) as stream:
        text = stream.read()
    _check_nesting(file.name, text)
    decode, filled = _decoder(file.name).raw_decode, re.compile(r"\S")
    records, end = [], 0
    while start := filled.search(text, end):
        value, end = decode(text, start.start())
        records += _checked(file.name, [value] if isinstance(value, dict) else value)
    return records
