"""Build the kernels on first use, where this machine has a compiler, and say whom they serve."""

import ctypes
import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import torch

from pse_torch.model.gaps import FocalGap
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.users import Users

LANES = 8
FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC", "-w")

_building = Lock()  # the first callers may be several worker threads


def can_fuse(likelihood: Likelihood, users: Users, name: str = "integrate") -> bool:
    """Whether a compiled pass serves these users."""
    suits = name in likelihood.distribution.kernels and users.span.is_cpu
    if not suits or users.span.dtype != torch.float32 or os.environ.get("PSE_TORCH_COMPILE") == "0":
        return False
    with _building:
        return _built(likelihood.shape) is not None


def kernel(name: str, distribution: type[FocalGap]) -> Any:
    """One distribution's compiled pass, for callers that `can_fuse`."""
    return getattr(_built(distribution.shape), name)


def fields_of(kind: type, names: str) -> list[tuple[str, type]]:
    """Fields of one type, for a C structure."""
    return [(name, kind) for name in names.split()]


@cache
def _built(shape: int) -> ctypes.CDLL | None:
    return build(Path(__file__).with_name("exports.cpp"), f"-DGAP_SHAPE={shape}")


def build(source: Path, *definitions: str) -> ctypes.CDLL | None:
    """None if it cannot be built or loaded: callers then do the same work in torch."""
    compiler = shutil.which(os.environ.get("CXX") or "c++")
    if compiler is None or os.name == "nt":
        return None
    # Not -march=native: hosts of different kinds may share one cache.
    wide = torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")
    flags = [*FLAGS, *definitions, *["-mavx2", "-mfma"] * wide]
    digest = hashlib.sha256(repr((flags, platform.machine(), platform.libc_ver())).encode())
    for path in (source, *sorted(source.parent.glob("*.h"))):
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
