"""The model.pt format: tensors and plain values, with a version and a checksum."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import torch

from pse_torch.analysis.state import State
from pse_torch.errors import InputError
from pse_torch.files import atomic
from pse_torch.legacy.models import upgraded

FORMAT = "pse-torch model"
VERSION = 4


def write_model(path: Path, model: State) -> None:
    """Save atomically."""
    state = model.to_dict()
    content = {"format": FORMAT, "version": VERSION, "checksum": _checksum(state), "model": state}
    torch.save(content, buffer := io.BytesIO())  # to a file, torch would hide a full disk's error
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def read_model(path: Path) -> State:
    """The saved state. Loading runs no code from the file."""
    if not path.is_file():
        raise InputError(f"The model {str(path)!r} is not a file. Give the path of a model.pt.")
    damaged = InputError(
        f"{path} is damaged, or is not a pse-torch model. Copy it again, or fit again."
    )
    try:
        with path.open("rb") as file:
            content = torch.load(file, map_location="cpu", weights_only=True)
        is_ours, is_newer = content["format"] == FORMAT, content["version"] > VERSION
        is_whole = is_newer or content["checksum"] == _checksum(content["model"])
    except PermissionError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    except Exception:  # torch raises many kinds on a damaged file
        raise damaged from None
    if not (is_ours and is_whole):
        raise damaged
    if is_newer:
        raise InputError(
            f"{path} was saved by a newer pse-torch: its format is version {content['version']}, "
            f"and this release reads up to {VERSION}. Upgrade pse-torch."
        )
    return State.from_dict(upgraded(content["model"], content["version"]))


def _checksum(state: dict[str, Any]) -> str:
    """torch.load does not notice a changed byte inside a tensor."""

    def digest(tensor: torch.Tensor) -> str:
        return hashlib.sha256(tensor.contiguous().numpy().tobytes()).hexdigest()

    return hashlib.sha256(json.dumps(state, sort_keys=True, default=digest).encode()).hexdigest()
