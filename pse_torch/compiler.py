"""Build a C++ source into a library on first use, where this machine has a compiler."""

import ctypes
import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import torch

FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC", "-w")


def build(source: Path, headers: Sequence[Path]) -> ctypes.CDLL | None:
    """None if it cannot be built or loaded: callers then do the same work in torch."""
    compiler = shutil.which(os.environ.get("CXX") or "c++")
    if compiler is None or os.name == "nt":
        return None
    # Not -march=native: hosts of different kinds may share one cache.
    wide = torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")
    flags = [*FLAGS, *["-mavx2", "-mfma"] * wide]
    digest = hashlib.sha256(repr((flags, platform.machine(), platform.libc_ver())).encode())
    for path in (source, *headers):
        digest.update(path.read_bytes())
    name = f"{source.stem}-{digest.hexdigest()[:16]}.so"
    with suppress(OSError, RuntimeError):
        return ctypes.CDLL(str(_cache() / name))
    with suppress(OSError, subprocess.SubprocessError), tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / name
        command = [compiler, *flags, str(source), "-o", str(built)]
        subprocess.run(command, check=True, capture_output=True, timeout=120)
        _keep(built)
        return ctypes.CDLL(str(built))
    return None


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pse-torch"


def _keep(built: Path) -> None:
    """Whole or not at all, since another process may be loading it."""
    with suppress(OSError, RuntimeError):
        _cache().mkdir(parents=True, exist_ok=True)
        scratch = shutil.copy(built, _cache() / f".{built.name}.{platform.node()}.{os.getpid()}")
        Path(scratch).replace(_cache() / built.name)
