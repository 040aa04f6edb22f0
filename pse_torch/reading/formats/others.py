"""Formats that a library reads whole, and those that are only named. All are told by content."""

import io
import re
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.files import BLOCK_BYTES, File, open_bytes
from pse_torch.reading.layout import HeaderTest
from pse_torch.reading.options import ReadOptions


def _read_stata(data: io.BytesIO) -> pd.DataFrame:
    try:
        return pd.read_stata(data)
    except ValueError:  # two values may share a label, which pandas refuses
        data.seek(0)
        return pd.read_stata(data, convert_categoricals=False)


_READERS = {
    r"<stata_dta>|[n-s][\x01\x02]\x01\x00": _read_stata,
    r"\x00{12}\xc2\xea\x81\x60": lambda data: pd.read_sas(
        data, format="sas7bdat", encoding="infer"
    ),
    r"HEADER RECORD\*{7}LIBRARY ": lambda data: pd.read_sas(
        data, format="xport", encoding="latin-1"
    ),
    r"ORC(?![ -~]{5})": lambda data: pd.read_orc(data, dtype_backend="numpy_nullable"),
}
_AS_CSV = "Export its rows as CSV or Parquet"
_UNREAD = {
    r"\x80[\x02-\x05]": ("a Python pickle, which could run code", "Save it with to_parquet"),
    r"RD[ABX]\d\n|X\n\x00\x00": ("an R data file", "Save it from R with write.csv"),
    r"\$FL[23]@": ("an SPSS file", "Save it from SPSS as CSV"),
    r"HEADER RECORD\*{7}|\*\*COMPRESSED": ("a SAS transport file", "Save it as CSV from SAS"),
    r"Obj\x01": ("an Avro file", _AS_CSV),
    r"\x89HDF|MATLAB \d|\x93NUMPY": ("an HDF5, MATLAB or NumPy file", _AS_CSV),
    r".{8}DUCK[^ -~]": ("a DuckDB database", "Export the table with COPY orders TO 'orders.csv'"),
    r".{4}Standard (?:Jet|ACE) DB": ("an Access database", _AS_CSV),
    r"PGDMP|(?:--[^\n]*\n|/\*[^\n]*\n|\s|[A-Z][^\n]*;\r?\n)*(?:CREATE TABLE|INSERT INTO) ": (
        "a database's SQL dump",
        "Restore it, and export the table as CSV",
    ),
    r"PAR1|ARROW1|PK\x03\x04": ("a binary file that was packed again", "Unpack it first"),
    r"%PDF-": ("a PDF", "Export the report again as CSV or xlsx"),
    r"7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \x00][ 0]": ("a 7z, RAR or tar archive", "Unpack it first"),
    r"(?:\S+ ){3,4}\[\d\d/\w{3}/\d{4}:|(?:#[^\n]*\n)*#Fields: ": (
        "a web server's access log",
        "Write each request's user and time to a CSV file; an IP address is not one person",
    ),
}


def read_other(file: File, options: ReadOptions, is_header: HeaderTest) -> pd.DataFrame | None:
    """None if the file is in none of these formats."""
    head = file.head.decode("latin-1")
    if head.startswith("SQLite format 3\0"):
        return _read_database(file, options, is_header)
    if read := next((read for start, read in _READERS.items() if re.match(start, head)), None):
        try:
            return read(_unpacked(file))
        except (LookupError, TypeError, AttributeError, StopIteration, struct.error) as error:
            raise ValueError(error) from None  # pandas trusts these files' own account of them
    for start, (kind, remedy) in _UNREAD.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{file.name} is {kind}, and is not read. {remedy}.")
    return None


def _unpacked(file: File) -> io.BytesIO:
    data = io.BytesIO()
    with open_bytes(file) as stream:
        while block := stream.read(BLOCK_BYTES):
            file.allowance.spend(data.write(block) * bool(file.packing))
    data.seek(0)
    return data


def _read_database(file: File, options: ReadOptions, is_header: HeaderTest) -> pd.DataFrame:
    """One of SQLite's tables. Views are left alone, since they would run the file's own SQL."""
    path = file.content if isinstance(file.content, Path) and not file.packing else None
    address = f"{path.resolve().as_uri()}?mode=ro" if path else ":memory:"
    with closing(sqlite3.connect(address, uri=True)) as database:
        if not path:
            database.deserialize(_unpacked(file).getbuffer())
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
