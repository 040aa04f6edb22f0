"""Writing results so that a crash leaves the old file or the new one, never half of either."""

import errno
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pse_torch.errors import InputError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_renaming = threading.RLock()
_unfinished: set[Path] = set()


class CannotReplaceError(InputError):
    """The old files stay: a new one found no room, or could not take its name."""


@contextmanager
def together(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Callable[[str], Path]]:
    """Yield a function from a file's name to a scratch path.

    If the block ends without an error, the scratch files take their names, in the order asked for.
    If one of them cannot, the old files all stay. The ``outdated`` files go with them.
    """
    scratches: dict[Path, Path] = {}

    def scratch(name: str) -> Path:
        path = scratches.setdefault(folder / name, _beside(folder / name, "part"))
        path.parent.mkdir(exist_ok=True)
        with _renaming:
            _unfinished.add(path)
        return path

    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield scratch
        with _renaming:
            _replace_all(scratches, [folder / name for name in outdated])
    except OSError as error:
        last = next((path.name for path in reversed(scratches)), "Files")
        raise _not_written(last, folder, error) from None
    finally:
        with _renaming:
            remove(scratches.values())
            _unfinished.difference_update(scratches.values())


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` if the block ends without an error."""
    if path in _unfinished:  # itself a scratch, whose own block answers for it
        yield path
        return
    with together(path.parent) as scratch:
        yield scratch(path.name)


def write_texts(scratch: Callable[[str], Path], texts: Mapping[str, str]) -> None:
    """Add files, by name, to the set of a `together`."""
    for name, text in texts.items():
        scratch(name).write_text(text, "utf-8", "backslashreplace")


def append(path: Path, content: bytes) -> None:
    """Add all of ``content`` to a file, or none of it."""
    size = path.stat().st_size if path.exists() else 0
    try:
        with _renaming, path.open("ab") as file:
            file.write(content)
    except OSError as error:
        with suppress(OSError):
            os.truncate(path, size)
        raise _not_written(path.name, path.parent, error) from None


def check_writable(folder: Path) -> None:
    """Fail now, not after the sampling."""
    with together(folder):
        tempfile.TemporaryFile(dir=folder).close()


def abandon_writes() -> None:
    """Just before the process ends: let a set of renames finish, and allow no more."""
    _renaming.acquire()
    remove(_unfinished)


def _not_written(name: str, folder: Path, error: OSError) -> InputError:
    text = f"{name} cannot be written in {folder}: {error.strerror or error}."
    if error.errno in NO_ROOM:
        return CannotReplaceError(f"{text} Make room there, or choose another disk.")
    return InputError(text)


def _replace_all(scratches: dict[Path, Path], outdated: list[Path]) -> None:
    """Old files step aside before any new one comes, so that they can be put back."""
    aside = {path: _beside(path, "old") for path in (*outdated, *scratches) if len(scratches) > 1}
    renamed: list[tuple[Path, Path]] = []
    try:
        for path in reversed(aside):  # the last file vouches for the set, so the old one goes first
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            if os.path.lexists(path):
                renamed.append((path.replace(aside[path]), path))
        for path, written in scratches.items():
            renamed.append((written.replace(path), written))
    except BaseException as error:
        for now, before in reversed(renamed):
            now.replace(before)
        if not isinstance(error, OSError):
            raise
        raise CannotReplaceError(
            f"{path} cannot be written: {error.strerror or error}. Nothing there was replaced. "
            "If a program such as Excel has it open, close it."
        ) from None
    remove(aside.values())


def _beside(path: Path, kind: str) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.{kind}")


def remove(paths: Iterable[Path]) -> None:
    """Those that can be. Windows keeps a file that a program has open."""
    for path in paths:
        with suppress(OSError):
            path.unlink()
