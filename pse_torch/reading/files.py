"""Files as bytes: compression, damage and text encodings."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import charset_normalizer
import pyarrow as pa
from python_calamine import CalamineError

from pse_torch.errors import InputError
from pse_torch.reading.layout import HEAD_ROWS, check_size
from pse_torch.reading.options import ReadOptions

BLOCK_BYTES = 1 << 23
_MARKS = {  # UTF-32's mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1257)), "cp932", "cp949", "gbk", "cp950"]
_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, csv.Error, zlib.error, lzma.LZMAError),
    *(zipfile.BadZipFile, pa.ArrowException, CalamineError),
)


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"{name} may not be read. Check its permissions.") from None
    except UnicodeError as error:
        raise InputError(
            f"{name} is damaged, or in another encoding ({error}). Save it as UTF-8, or name "
            "its encoding, as in data.encoding=cp1252."
        ) from None
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0][:150]
        if "straddling object" in reason or "field larger" in reason:  # Arrow's and csv's words
            reason = "a cell runs on and on: look for a quote that is not closed"
        raise InputError(
            f"{name} is damaged or cut short ({reason}). Export or copy it again."
        ) from None


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:
            return any(n.startswith("xl/") or n == "content.xml" for n in archive.namelist())
    return magic == b"\xd0\xcf\x11\xe0"


def open_bytes(path: Path) -> Any:
    """Open a file, unpacking it if its first bytes say so: names are often wrong."""
    with path.open("rb") as file:
        magic = file.read(10)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
        return bz2.open(path)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(path)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.input_stream(str(path), compression="zstd")
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(members) != 1:
                raise InputError(f"{path.name} holds {len(members)} files. Unzip it and name one.")
            return archive.open(members[0])
    return path.open("rb")


def open_text(path: Path, encoding: str) -> io.TextIOWrapper:
    marked = "utf-8-sig" if encoding == "utf-8" else encoding
    return io.TextIOWrapper(open_bytes(path), encoding=marked, newline="")


def open_for_arrow(path: Path, encoding: str) -> pa.NativeFile:
    """The text as UTF-8, in a stream that never calls Python.

    Arrow reads ahead on a thread of its own. Given a Python file, that thread can hang the
    interpreter at exit once a bad row has stopped the reading.
    """
    with open_bytes(path) as file:
        kind = type(file)
    if encoding == "utf-8" and kind in (io.BufferedReader, gzip.GzipFile):
        return pa.input_stream(str(path), compression="gzip" if kind is gzip.GzipFile else None)
    unpacked = pa.BufferOutputStream()
    with open_text(path, encoding) as text:
        while block := text.read(BLOCK_BYTES):
            unpacked.write(block.encode())
    return pa.BufferReader(unpacked.getvalue())


def survey_text(path: Path, options: ReadOptions) -> tuple[str, list[str]]:
    """Find the encoding, in a quick pass that also meets damage and excess size early."""
    with open_bytes(path) as file:
        head = file.read(4096)
    encoding = _declared_encoding(head, options)
    try:
        _scan(path, encoding or "utf-8", options.max_rows)
        return encoding or "utf-8", []
    except UnicodeDecodeError:
        if encoding:
            raise
    encoding = _guess_code_page(path)
    _scan(path, encoding, options.max_rows)
    return encoding, [
        f"{path.name} is not UTF-8 and was read as {encoding}. If letters look wrong, save it "
        "as UTF-8 or, for the log, set data.encoding."
    ]


def _declared_encoding(head: bytes, options: ReadOptions) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if options.encoding:
        return codecs.lookup(options.encoding).name
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    return None


def _scan(path: Path, encoding: str, max_rows: int) -> None:
    lines, last_line = 0, ""
    with open_text(path, encoding) as file:
        while block := file.read(BLOCK_BYTES):
            if "\0" in block:
                raise InputError(
                    f"{path.name} is damaged, or is not a table: it holds zero bytes. Export it "
                    "again as CSV, Parquet, JSON Lines or xlsx."
                )
            lines += block.count("\n")
            check_size(path.name, lines - HEAD_ROWS, max_rows)
            last_line = (last_line + block[-10_000:])[-10_000:].rpartition("\n")[2]
    if last_line.count('"') % 2 and re.search(r'[,;\t|]"[^",;\t|\r][^"\r]*$', last_line):
        raise InputError(
            f"{path.name} is damaged or cut short: line {lines + 1} ends inside quotes. Export or "
            "copy it again."
        )


def _guess_code_page(path: Path) -> str:
    sample: list[bytes] = []
    with open_bytes(path) as file:
        while len(sample) < 1000 and (block := file.read(BLOCK_BYTES)):
            if not block.isascii():
                sample += [line for line in block.splitlines() if not line.isascii()]
    in_utf8 = [line.decode(errors="ignore").encode() == line for line in sample]
    if sum(in_utf8) >= len(sample) / 2:
        # One code page for the whole file would garble the UTF-8 lines, and could split users.
        odd = next((line for line, fits in zip(sample, in_utf8, strict=True) if not fits), b"")
        raise InputError(
            f"{path.name} mixes UTF-8 with other bytes, as in {odd[:80]!r}. Save it again as "
            "UTF-8 or, for the log, set data.encoding."
        )
    text = b"\n".join(sample[:1000])
    matches = charset_normalizer.from_bytes(text, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # Latin code pages cannot be told apart from a few accents; the Western one is commonest.
    if best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos + 0.05
        for match in matches
    ):
        return "cp1252"
    return best.encoding
