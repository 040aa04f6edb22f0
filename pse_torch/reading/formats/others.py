"""Formats that a library reads whole, and those that are only named. All are told by content."""

import io
import re
import struct

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.files import File, unpacked
from pse_torch.reading.formats.database import read_database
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
    r"(?:\S+ ){3,4}\[\d\d/\w{3}/\d{4}:": (
        "a web server's access log",
        "Write each request's user and time to a CSV file; an IP address is not one person",
    ),
}


def read_other(file: File, options: ReadOptions, is_header: HeaderTest) -> pd.DataFrame | None:
    """None if the file is in none of these formats."""
    head = file.head.decode("latin-1")
    if head.startswith("SQLite format 3\0"):
        return read_database(file, options, is_header)
    if read := next((read for start, read in _READERS.items() if re.match(start, head)), None):
        try:
            return read(unpacked(file))
        except (LookupError, TypeError, AttributeError, StopIteration, struct.error) as error:
            raise ValueError(error) from None  # pandas trusts these files' own account of them
    for start, (kind, remedy) in _UNREAD.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{file.name} is {kind}, and is not read. {remedy}.")
    return None
