"""One writer to a folder at a time. The system frees a lock when its process ends, however."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pse_torch.errors import InputError
from pse_torch.files import check_writable

RUN_LOCK = ".run.lock"
SWEEP_LOCK = ".sweep.lock"  # apart, so that a sweep can be evaluated while it runs


@contextmanager
def locked(folder: Path, warn: Callable[[str], None], name: str = RUN_LOCK) -> Iterator[None]:
    """Refuse a folder that another run holds. Where no lock can be had, ``warn`` and go on."""
    check_writable(folder)
    with ExitStack() as held:
        try:
            # The fallback's lock is a file's mere presence, which can outlast a killed run.
            held.enter_context(FileLock(folder / name, blocking=False, fallback_to_soft=False))
        except Timeout:
            raise InputError(
                f"Another run is writing in {folder}. Wait for it to end, or choose another folder."
            ) from None
        except (OSError, NotImplementedError) as error:
            warn(f"{folder} cannot be locked ({error}). See that no other run writes there.")
        yield


def print_warning(text: str) -> None:
    """A command's way to warn."""
    print(f"Warning: {text}", flush=True)
