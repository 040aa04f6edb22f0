"""Files as bytes: compression and damage."""

import bz2
import csv
import gzip
import io
import lzma
import sqlite3
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError

from pse_torch.errors import InputError
from pse_torch.reading.limits import MAX_LINE, Allowance

BLOCK_BYTES = 1 << 23
_PACKINGS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
_UNPACKERS: dict[str, Callable[[Any], Any]] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, csv.Error, zlib.error, lzma.LZMAError),
    *(zipfile.BadZipFile, pa.ArrowException, CalamineError, OverflowError, sqlite3.Error),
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
            reason = f"a row passes the limit of {MAX_LINE:,} bytes: look for a quote not closed"
        raise InputError(
            f"{name} is damaged or cut short ({reason}). Export or copy it again."
        ) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # from Rust, and not to be imported
            raise
        raise InputError(f"{name} is damaged. Export or copy it again.") from None


@dataclass(frozen=True)
class File:
    """A file on disk, or one taken out of a zip."""

    name: str
    content: Path | pa.Buffer
    allowance: Allowance
    wal: "File | None" = None  # of a SQLite database: the file that holds its latest commits

    def raw(self) -> Any:
        if isinstance(self.content, Path):
            return self.content.open("rb")
        return io.BufferedReader(pa.BufferReader(self.content))

    def native(self) -> pa.NativeFile:
        """The bytes as a stream that never calls Python."""
        if isinstance(self.content, Path):
            return pa.OSFile(str(self.content))
        return pa.BufferReader(self.content)

    @cached_property
    def magic(self) -> bytes:
        """The first bytes, which tell the format: names are often wrong."""
        with self.raw() as stream:
            return stream.read(10)

    @cached_property
    def head(self) -> bytes:
        """More of the first bytes, once unpacked."""
        with open_bytes(self) as stream:
            return stream.read(4096)

    @property
    def is_zip(self) -> bool:
        return self.magic.startswith(b"PK\x03\x04")

    @property
    def packing(self) -> str | None:
        if self.magic.startswith(b"BZh") and self.magic.endswith(b"1AY&SY"):
            return "bz2"
        return next((kind for mark, kind in _PACKINGS.items() if self.magic.startswith(mark)), None)


def is_workbook(file: File) -> bool:
    if file.is_zip:
        with file.raw() as stream, zipfile.ZipFile(stream) as archive:
            return any(n.startswith("xl/") or n == "content.xml" for n in archive.namelist())
    return file.magic.startswith(b"\xd0\xcf\x11\xe0")


@contextmanager
def open_bytes(file: File) -> Iterator[Any]:
    """Open a file, unpacking it if it is packed."""
    if file.packing == "zstd":
        with pa.input_stream(file.native(), compression="zstd") as unpacked:
            yield unpacked
        return
    with file.raw() as stream:
        yield _UNPACKERS[file.packing](stream) if file.packing else stream


@contextmanager
def open_text(file: File, encoding: str) -> Iterator[io.TextIOWrapper]:
    marked = "utf-8-sig" if encoding == "utf-8" else encoding
    with open_bytes(file) as stream, io.TextIOWrapper(stream, encoding=marked, newline="") as text:
        yield text


def unpacked(file: File) -> io.BytesIO:
    """All of a file in memory."""
    data = io.BytesIO()
    with open_bytes(file) as stream:
        while block := stream.read(BLOCK_BYTES):
            file.allowance.spend(data.write(block) * bool(file.packing))
    data.seek(0)
    return data


def buffer_of(blocks: Iterable[bytes]) -> pa.Buffer:
    """The bytes in memory of Arrow's own."""
    sink = pa.BufferOutputStream()
    for block in blocks:
        sink.write(block)
    return sink.getvalue()


def rewritten(file: File, encoding: str, edit: Callable[[str], str]) -> File:
    """The text as UTF-8 in memory, with each line edited."""
    with open_text(file, encoding) as text:
        blocks = iter(lambda: text.readlines(1 << 20), [])
        return replace(file, content=buffer_of("".join(map(edit, b)).encode() for b in blocks))


def open_for_arrow(file: File, encoding: str) -> pa.NativeFile:
    """The text as UTF-8, in a stream that never calls Python.

    Arrow reads ahead on a thread of its own. Given a Python file, that thread can hang the
    interpreter at exit once a bad row has stopped the reading.
    """
    if encoding == "utf-8" and file.packing in (None, "gzip"):
        return pa.input_stream(file.native(), compression=file.packing)
    with open_text(file, encoding) as text:
        return pa.BufferReader(buffer_of(iter(lambda: text.read(BLOCK_BYTES).encode(), b"")))
