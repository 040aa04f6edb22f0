"""Build the kernels on first use, where this machine has a compiler, and say whom they serve."""

import ctypes
import hashlib
import os
import platform
import shlex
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

# Not -march=native: hosts of different kinds may share one cache.
WIDTHS = {"AVX512": (16, "-mavx512f -mavx512dq -mavx512vl -mfma"), "AVX2": (8, "-mavx2 -mfma")}
LANES, VECTOR_FLAGS = WIDTHS.get(torch.backends.cpu.get_cpu_capability(), (4, ""))
FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC", "-w")

_building = Lock()  # the first callers may be several worker threads


def can_fuse(likelihood: Likelihood, users: Users, name: str = "integrate") -> bool:
    """Whether a compiled pass serves these users."""
    return _is_wanted(likelihood, users, name) and not failure(likelihood, users)


def failure(likelihood: Likelihood, users: Users) -> str | None:
    """Why a compiled pass that would serve these users cannot be had."""
    with _building:
        built = _built(likelihood.shape) if _is_wanted(likelihood, users, "integrate") else None
    return built if isinstance(built, str) else None


def _is_wanted(likelihood: Likelihood, users: Users, name: str) -> bool:
    suits = name in likelihood.distribution.kernels and users.span.is_cpu
    return (
        suits and users.span.dtype == torch.float32 and os.environ.get("PSE_TORCH_COMPILE") != "0"
    )


def kernel(name: str, distribution: type[FocalGap]) -> Any:
    """One distribution's compiled pass, for callers that `can_fuse`."""
    return getattr(_built(distribution.shape), name)


def fields_of(kind: type, names: str) -> list[tuple[str, type]]:
    """Fields of one type, for a C structure."""
    return [(name, kind) for name in names.split()]


@cache
def _built(shape: int) -> ctypes.CDLL | str:
    return build(Path(__file__).with_name("exports.cpp"), f"-DGAP_SHAPE={shape}")


def build(source: Path, *definitions: str) -> ctypes.CDLL | str:
    """The library, or why there is none: callers then do the same work in torch."""
    if os.name == "nt":
        return "it is not built on Windows"
    flags = [*FLAGS, *VECTOR_FLAGS.split(), f"-DLANES={LANES}", *definitions]
    digest = hashlib.sha256(repr((flags, platform.machine(), platform.libc_ver())).encode())
    for path in (source, *sorted(source.parent.glob("*.h"))):
        digest.update(path.read_bytes())
    stem = f"{source.stem}-{digest.hexdigest()[:16]}"
    with suppress(OSError, RuntimeError):
        for path in _cache().glob(f"{stem}-*.so"):
            if path.name == _name(stem, path):  # loading one that was cut short kills the process
                return ctypes.CDLL(str(path))
    compiler = os.environ.get("CXX") or "c++"
    try:
        with tempfile.TemporaryDirectory() as folder:
            built = Path(folder) / f"{stem}.so"
            command = [compiler] if Path(compiler).is_file() else shlex.split(compiler)
            command += [*flags, str(source), "-o", str(built)]
            subprocess.run(command, check=True, capture_output=True, timeout=300)
            return ctypes.CDLL(str(_kept(built, _name(stem, built))))
    except FileNotFoundError:
        return f"the C++ compiler {compiler!r} was not found"
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace").strip().partition("\n")[0]
        return f"{compiler} failed ({said[:200]})"
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        return f"it could not be built or loaded ({error})"


def _name(stem: str, library: Path) -> str:
    return f"{stem}-{hashlib.sha256(library.read_bytes()).hexdigest()[:16]}.so"


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pse-torch"


def _kept(built: Path, name: str) -> Path:
    """In the cache if it can be, whole or not at all, since another process may be loading it."""
    with suppress(OSError, RuntimeError):
        _cache().mkdir(parents=True, exist_ok=True)
        scratch = shutil.copy(built, _cache() / f".{name}.{platform.node()}.{os.getpid()}")
        return Path(scratch).replace(_cache() / name)
    return built
