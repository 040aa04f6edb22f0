"""A table of a SQLite database, with every committed row, and no file left beside it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.files import File, unpacked
from pse_torch.reading.layout import HeaderTest
from pse_torch.reading.options import ReadOptions

_WAL_MARK = slice(18, 20)  # in the header: 2, 2 in write-ahead (WAL) mode, else 1, 1


def read_database(file: File, options: ReadOptions, is_header: HeaderTest) -> pd.DataFrame:
    """Views are left alone, since they would run the file's own SQL."""
    with connected(file) as database:
        headers: dict[str, list[str]] = {}
        for name, column in database.execute(
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c "
            "WHERE t.type = 'table' AND t.rootpage AND t.name NOT GLOB 'sqlite_*'"
        ):
            headers.setdefault(name, []).append(column)
        fitting = [name for name in headers if is_header(headers[name])] or list(headers)
        chosen = fitting if options.sheet is None else [n for n in headers if n == options.sheet]
        if len(chosen) != 1:
            raise InputError(
                f"{file.name} is a SQLite database. Name the table to read with data.sheet: "
                f"{', '.join(headers) or 'it has none'}."
            )
        quoted = chosen[0].replace('"', '""')
        cursor = database.execute(f'SELECT * FROM "{quoted}" LIMIT {options.max_rows + 1}')
        names = [column[0] for column in cursor.description]
        return pd.DataFrame(cursor.fetchall(), columns=names, dtype=object)  # long ids stay exact


@contextmanager
def connected(file: File) -> Iterator[sqlite3.Connection]:
    """In WAL mode even a reader makes a -wal and a -shm file, unless both are there already."""
    path = file.content.resolve() if isinstance(file.content, Path) and not file.packing else None
    is_in_use = path and all(Path(f"{path}-{end}").exists() for end in ("wal", "shm"))
    if path and (is_in_use or file.head[_WAL_MARK] != b"\2\2"):
        with _open(path, "mode=ro") as database:
            yield database
    elif file.wal:
        with tempfile.TemporaryDirectory() as folder:
            for part, name in ((file, "copy"), (file.wal, "copy-wal")):
                _copy(part, Path(folder, name))
            with _open(Path(folder, "copy"), "mode=ro") as database:
                yield database
    elif path:
        changed = path.stat().st_mtime_ns
        with _open(path, "immutable=1") as database:  # which takes no lock
            yield database
        if path.stat().st_mtime_ns != changed:
            raise InputError(f"{file.name} was changed while it was read. Try again.")
    else:
        content = unpacked(file).getbuffer()
        content[_WAL_MARK] = b"\1\1"  # a database in memory cannot be in WAL mode
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(content)
            yield database


def _open(path: Path, how: str) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.as_uri()}?{how}", uri=True))


def _copy(file: File, target: Path) -> None:
    content = unpacked(file)
    try:
        with target.open("wb") as copy:
            shutil.copyfileobj(content, copy)
    except OSError as error:
        raise InputError(
            f"{file.name} is read from a copy, which cannot be written in {target.parent.parent}: "
            f"{error.strerror}. Make room there, or set TMPDIR."
        ) from None
