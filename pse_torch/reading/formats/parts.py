"""The files behind a path: one file, a folder, a pattern, or a zip."""

import glob
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.passwords import hidden
from pse_torch.reading.files import BLOCK_BYTES, File, buffer_of, is_workbook, reporting_damage
from pse_torch.reading.limits import Allowance, check_nesting

_NOTES = re.compile(r"(?i)^(?:readme|licen[cs]e|manifest)|\.(?:md|pdf|html?|png|jpe?g|crc|md5)$")
_PACKED = ("", ".gz", ".bz2", ".xz", ".zst")
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


@dataclass(frozen=True)
class Parts:
    name: str
    files: list[File]
    warnings: list[Notice]

    @staticmethod
    def constants(file: File) -> dict[str, str]:
        """Columns that Spark and Hive keep in the names of folders, as in `date=2024-01-31/`."""
        pairs = (folder.partition("=") for folder in file.name.split("/")[:-1])
        return {
            name: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
            for name, is_pair, value in pairs
            if is_pair
        }


def find_parts(source: str | os.PathLike[str], what: str) -> Parts:
    """Every file of the source, with zips opened. `what` names its role in messages."""
    path, found = _on_disk(source, what)
    with reporting_damage(path.name):
        found |= _wal_files(found)
        allowance = Allowance(path.name, sum(file.stat().st_size for file in found.values()))
        files = [
            inner
            for name, file in found.items()
            for inner in _unzipped(File(name, file, allowance))
        ]
    files = _with_wal_files(files)
    notes = [file.name for file in files if _NOTES.search(PurePosixPath(file.name).name)]
    if len(notes) in (0, len(files)):
        return Parts(path.name, files, [])
    warning = Notice(
        "files_not_read",
        f"These files of {path.name} were not read as data: {', '.join(notes[:10])}.",
    )
    passed_over = set(notes)
    return Parts(path.name, [file for file in files if file.name not in passed_over], [warning])


def listed_parts(sources: Sequence[str | os.PathLike[str]], what: str) -> Parts:
    """The files of several sources, as the parts of one."""
    seen: set[Path] = set()
    for source in sources:
        paths = {path.resolve() for path in _on_disk(source, what)[1].values()}
        if twice := paths & seen:
            raise InputError(f"{min(twice)} is in the list of files twice. Name each file once.")
        seen |= paths
    found = [find_parts(source, what) for source in sources]
    return Parts(
        found[0].name if len(found) == 1 else f"{found[0].name} and {len(found) - 1} more",
        [file for parts in found for file in parts.files],
        [warning for parts in found for warning in parts.warnings],
    )


def _unpacked_name(name: str) -> str:
    stem, suffix = os.path.splitext(name)  # noqa: PTH122
    return stem if suffix in _PACKED else name


def _wal_files(found: dict[str, Path]) -> dict[str, Path]:
    """The -wal files of any SQLite databases among these."""
    beside = {}
    for name, path in found.items():
        plain = Path(_unpacked_name(str(path.resolve())))
        # Beside an unpacked database, an unpacked -wal file is that one's, and not its backup's.
        is_backup = plain != path.resolve() and plain.exists()
        for suffix in _PACKED[is_backup:] if plain != path.resolve() else [""]:
            if os.path.isfile(wal := f"{plain}-wal{suffix}"):  # noqa: PTH113 (False if too long)
                beside[f"{_unpacked_name(name)}-wal{suffix}"] = Path(wal)
    return beside


def _with_wal_files(files: list[File]) -> list[File]:
    """SQLite's -wal and -shm files are no parts: they belong to their database."""
    named = {_unpacked_name(file.name): file for file in files}
    helpers = {f"{name}-{end}" for name in named for end in ("wal", "shm")}
    return [
        replace(file, wal=named.get(f"{_unpacked_name(file.name)}-wal"))
        for file in files
        if _unpacked_name(file.name) not in helpers
    ]


def _on_disk(source: str | os.PathLike[str], what: str) -> tuple[Path, dict[str, Path]]:
    """The path, and its files by their names within it."""
    try:
        path = Path(source).expanduser()
        if path.is_file():
            return path, {path.name: path}
        if path.is_dir() and os.fspath(source):
            path = root = path.resolve()
            matched, problem = [path], "is a folder with no files to read"
        elif path.exists():
            root, matched, problem = path, [], "is not a file or folder"
        else:
            root = next(folder for folder in path.parents if folder.is_dir())
            pattern = str(path.relative_to(root))
            # Unlike Path.glob, this takes a pattern with `**` anywhere in it.
            matched = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207
            problem = "matches no file" if "*" in pattern else "does not exist"
        files = {file for match in matched for file in _files_under(match)}
        for folder in {folder for file in files for folder in file.absolute().parents}:
            if (folder / "_delta_log").is_dir():
                raise _delta_table(folder.name)
        named = {file.relative_to(root).as_posix(): file for file in sorted(files)}
        if found := {name: file for name, file in named.items() if not _is_bookkeeping(name)}:
            return path, found
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        problem = f"cannot be opened ({error})"
    raise InputError(
        f"The {what} {hidden(os.fspath(source))!r} {problem}. Give the path of a file, or a "
        "folder or pattern of part files."
    )


def _delta_table(name: str) -> InputError:
    return InputError(
        f"{name} is a Delta table, whose files keep rows that have been deleted or changed. "
        "Export its rows as Parquet or CSV."
    )


def _files_under(path: Path) -> Iterator[Path]:
    return (file for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file())


def _is_bookkeeping(name: str) -> bool:
    """Such as `_SUCCESS`, `.DS_Store`, `__MACOSX/` and the lock file of an open workbook."""
    steps = PurePosixPath(name).parts
    return any(step.startswith(("_", ".", "~$")) and "=" not in step for step in steps)


def _unzipped(file: File, depth: int = 0) -> Iterator[File]:
    if not file.is_zip or is_workbook(file):
        yield file
        return
    check_nesting(file.allowance.name, depth)
    with file.raw() as stream, zipfile.ZipFile(stream) as archive:
        if any("_delta_log" in re.split(r"[/\\]", name) for name in archive.namelist()):
            raise _delta_table(file.name)
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        members = [m for m in members if not _is_bookkeeping(m.filename)] or members
        file.allowance.spend(sum(member.file_size for member in members))
        for member in sorted(members, key=lambda member: member.filename):
            if member.flag_bits & 1 or member.compress_type not in _ZIP_METHODS:
                method = "Deflate64" if member.compress_type == 9 else "an unusual method"
                raise InputError(
                    f"{file.name} is zipped with {'a password' if member.flag_bits & 1 else method}"
                    ", which cannot be read here. Unzip it, and give the files that it holds."
                )
            with archive.open(member) as packed:
                content = buffer_of(iter(partial(packed.read, BLOCK_BYTES), b""))
            is_alone = len(members) == 1 and not depth
            name = file.name if is_alone else f"{file.name}/{member.filename}"
            yield from _unzipped(File(name, content, file.allowance), depth + 1)
