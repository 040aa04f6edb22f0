"""A console that never stops a run: not by a letter that it lacks, nor by a pipe that closes."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from tqdm.auto import tqdm


class _Forgiving:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:  # as after `| head`; what is still buffered goes nowhere too
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


@contextmanager
def forgiving_console() -> Iterator[None]:
    """Letters that cannot be shown are escaped, as Python does on stderr."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    out, errors = (cast(TextIO, _Forgiving(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(errors):
        yield


def progress_bar(description: str, total: int, unit: str, shown: bool, done: int = 0) -> tqdm:
    """One look for every bar."""
    return tqdm(
        desc=description, total=total, initial=done, unit=unit, disable=not shown, mininterval=1
    )
