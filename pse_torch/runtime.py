"""Threads, torch's modes and random streams: what makes a run quick and repeatable."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def torch_defaults() -> Iterator[None]:
    """Torch's own default dtype, device and grad mode in this block, and the caller's after it."""
    dtype = torch.get_default_dtype()
    # A device context slows every operation, so it is entered only to undo the caller's.
    device = nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
    torch.set_default_dtype(torch.float32)
    try:
        with device, torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        torch.set_default_dtype(dtype)


@contextmanager
def variables(**values: str) -> Iterator[None]:
    """Set environment variables for this block only."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def worker_threads(threads: int | None = None) -> Iterator[None]:
    """Spread `map_chunks` over threads, each with a single-threaded torch.

    Torch's own threads spin while they wait, which on busy cores is many times slower than one
    thread. Whole chunks do not wait, and the result is the same for any number of threads.
    """
    threads = threads or min(4, _cores())
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    # Freeing one large block makes glibc keep smaller ones for reuse, instead of returning each
    # temporary tensor to the system.
    torch.empty(31 * 2**20, dtype=torch.uint8)
    with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        token = _pool.set(pool if threads > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)
            torch.set_num_threads(before)


def _cores() -> int:
    """Those that this process may use: a scheduler grants a few of its host's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_chunks(function: Callable[[Item], Result], chunks: Sequence[Item]) -> list[Result]:
    """``function`` of each chunk, in order."""
    pool = _pool.get()
    if pool is None or len(chunks) == 1:
        return [function(chunk) for chunk in chunks]
    return list(pool.map(function, chunks))


def stream_seed(*key: int | str) -> int:
    """A seed for the random stream with this name, such as ``(seed, "noise", step)``.

    Streams named by step need no saved state to resume, and agree between processes.
    """
    return int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=8).digest()) >> 1


def stream(*key: int | str) -> torch.Generator:
    """A generator for the stream with this name."""
    return torch.Generator().manual_seed(stream_seed(*key))
