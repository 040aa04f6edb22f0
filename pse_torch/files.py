"""Writing results so that a crash leaves the old file or the new one, never half of either."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pse_torch.errors import InputError


@contextmanager
def together(folder: Path) -> Iterator[Callable[[str], Path]]:
    """Yield a function from a file's name to a scratch path.

    If the block ends without an error, the scratch files take their names, in the order asked for.
    """
    scratches: dict[Path, Path] = {}

    def scratch(name: str) -> Path:
        return scratches.setdefault(folder / name, folder / f".{name}.{os.getpid()}.part")

    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield scratch
        if len(scratches) > 1:  # the last file vouches for the set, so the old one goes first
            list(scratches)[-1].unlink(missing_ok=True)
        for path, written in scratches.items():
            written.replace(path)
    except OSError as error:
        names = ", ".join(path.name for path in scratches) or "Files"
        raise InputError(
            f"{names} cannot be written in {folder}: {error.strerror or error}."
        ) from None
    finally:
        for written in scratches.values():
            with suppress(OSError):
                written.unlink()


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` if the block ends without an error."""
    with together(path.parent) as scratch:
        yield scratch(path.name)


def check_writable(folder: Path) -> None:
    """Fail now, not after the sampling."""
    with together(folder):
        tempfile.TemporaryFile(dir=folder).close()
