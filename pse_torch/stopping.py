"""Ending all of a run's processes at once, wherever each of them is.

Python runs a signal's handler only between its own instructions, so not while a process waits for
another. A thread therefore does the stopping, and unwinds nothing: checkpoints and results are
whole at every moment.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from pse_torch.files import abandon_writes

LAUNCHER = "PSE_TORCH_LAUNCHER"  # the id of the process that starts this host's others
SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]

_kills: list[Callable[[int], None]] = []


def interrupt(number: int, _: object) -> NoReturn:
    """A handler that acts as Ctrl-C does, and keeps the signal's number."""
    raise KeyboardInterrupt(number)


def kill_on_stop(kill: Callable[[int], None]) -> None:
    """``kill`` sends a signal to processes that are not to outlive this one."""
    _kills.append(kill)


def kill_started() -> None:
    """End the processes that this one started."""
    while _kills:
        _kills.pop()(getattr(signal, "SIGKILL", signal.SIGTERM))


@contextmanager
def stop_on_signals(message: str) -> Iterator[None]:
    """In this block, Ctrl-C, SIGTERM or a hang-up ends the process with ``message``.

    A signal that is ignored, as under nohup, or that a launcher handles, is left so.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = (signal.SIG_DFL, signal.default_int_handler, interrupt)
    ours = [number for number in SIGNALS if signal.getsignal(number) in usual]
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch() -> None:
        while received := reader.recv(1):
            if received[0] in ours:
                _stop(received[0], message)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    wakeup = signal.set_wakeup_fd(writer.fileno())
    handlers = {number: signal.signal(number, lambda *_: None) for number in ours}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            # A started process is now all but done, and Lightning would answer its death by
            # killing the launcher, which is still writing.
            signal.signal(number, signal.SIG_IGN if _launcher() else handler)
        signal.set_wakeup_fd(wakeup)
        writer.close()
        watcher.join()
        reader.close()


@contextmanager
def stop_with_launcher() -> Iterator[None]:
    """In this block, a started process ends if its launcher does, even by SIGKILL."""
    launcher, done = _launcher(), threading.Event()

    def watch() -> None:
        while os.getppid() == launcher:
            if done.wait(0.5):
                return
        os._exit(1)

    if launcher is not None:
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def let_launcher_speak() -> None:
    """In a started process, wait a while: the launcher speaks for all, and ends this process."""
    if _launcher() == os.getppid():
        time.sleep(5)


def _launcher() -> int | None:
    """The process that started this one. Windows does not tell when a parent has gone."""
    launcher = int(os.environ.get(LAUNCHER, os.getpid()))
    return launcher if launcher != os.getpid() and os.name == "posix" else None


def _stop(number: int, message: str) -> NoReturn:
    try:
        if _launcher() == os.getppid():
            os.kill(os.getppid(), number)
        let_launcher_speak()
        abandon_writes()
        kill_started()
        with suppress(OSError):  # the console may be what has gone
            print(f"\n{message}", file=sys.stderr, flush=True)
    finally:
        os._exit(128 + number)
