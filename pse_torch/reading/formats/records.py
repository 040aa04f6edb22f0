"""JSON Lines, and JSON arrays of records.

The standard library decodes them, since Arrow's reader rounds long ids, drops time zones and
refuses a field that is a number on one line and text on the next.
"""

import json
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.files import open_text
from pse_torch.reading.layout import Rows, Table, check_size

_BATCH_RECORDS = 50_000  # field names are taken from the first batch

Record = dict[str, Any]


def open_records(path: Path, encoding: str, max_rows: int, *, is_array: bool) -> Table:
    records = partial(_array_records if is_array else _line_records, path, encoding)
    header = list({key: 0 for record in islice(records(), _BATCH_RECORDS) for key in record})

    def read(positions: list[int]) -> Rows:
        pieces, rows = [], 0
        numbered = enumerate(records(), start=1)
        while batch := list(islice(numbered, _BATCH_RECORDS)):
            rows += len(batch)
            check_size(path.name, rows, max_rows)
            filled = {line: record for line, record in batch if record}
            if filled:
                pieces.append(pd.DataFrame({p: _field(filled, header[p]) for p in positions}))
        cells = pd.concat(pieces)
        return Rows(cells, rows - len(cells))

    return Table(path.name, header, read, row_word="record" if is_array else "line")


def _field(records: dict[int, Record], key: str) -> pd.Series:
    # Objects keep long whole numbers exact; text alone is stored more compactly.
    cells = pd.Series([record.get(key) for record in records.values()], list(records), object)
    return cells.astype("str") if pd.api.types.infer_dtype(cells) == "string" else cells


def _flatten(pairs: list[tuple[str, Any]]) -> Record:
    """Name nested fields as in `properties.time`."""
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a field is given twice")
    for key, value in pairs:
        if isinstance(value, dict):
            record.update({f"{key}.{inner}": cell for inner, cell in record.pop(key).items()})
    return record


_decode = json.JSONDecoder(object_pairs_hook=_flatten).decode


def _line_records(path: Path, encoding: str) -> Iterator[Record]:
    with open_text(path, encoding) as file:
        for number, line in enumerate(file, start=1):
            try:
                record = _decode(line) if line.strip() else {}
                if not isinstance(record, dict):
                    raise ValueError("it is not an object")
            except ValueError as error:
                raise InputError(
                    f"{path.name}, line {number} is not a JSON record "
                    f"({getattr(error, 'msg', error)}). Write one whole object a line, or export "
                    "the file again if it is damaged."
                ) from None
            yield record


def _array_records(path: Path, encoding: str) -> Iterator[Record]:
    with open_text(path, encoding) as file:
        records = _decode(file.read())
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f"{path.name} is not a list of JSON objects. Write one object a row.")
    return iter(records)
