"""The Python calls. They need no Hydra, and write no file unless asked to."""

import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

from pse_torch.data.sources import load_log
from pse_torch.errors import InputError
from pse_torch.fitted.model import Model
from pse_torch.options import FitOptions
from pse_torch.options.checks import plain
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.runtime import torch_defaults
from pse_torch.training import train

READING = {"min_visits", *(item.name for item in fields(ReadOptions))}


def fit(
    log: Source, *, run_dir: str | Path | None = None, progress: bool = False, **options: Any
) -> Model:
    """Fit a log, and estimate the share of every user in it.

    ``log`` is a frame from `read_log`, any other DataFrame, or a path. ``options`` are those of
    the command, and of `read_log`; a group takes a name or a dict, as in ``sampler="mcmc"`` or
    ``sampler={"steps": 2000}``. With ``run_dir``, the command's run folder is written there.
    Each of ``model.metrics["warnings"]`` is also issued as a Python warning.
    """
    return _fit(log, options, run_dir, progress)


def _fit(log: Source, options: dict[str, Any], run_dir: str | Path | None, progress: bool) -> Model:
    options = plain(options)
    reading = {name: options.pop(name) for name in READING & set(options)}
    settings = FitOptions.from_keywords(options)
    dataset = load_log(log, {**reading, "groups": settings.groups}, compact=True)
    with torch_defaults():
        if run_dir is None:
            run = train(dataset, settings, progress=progress)
        else:
            from pse_torch.run_folder import train_into  # late: it brings matplotlib

            run = train_into(Path(run_dir).expanduser(), dataset, settings, progress)
    assert run is not None  # every process holds the whole log here
    for message in run.model.metrics["warnings"]:
        warnings.warn(message, stacklevel=3)
    return run.model


def estimate_shares(log: Source, **options: Any) -> Model:
    """`fit` with ``sampler="none"``: ``.users``, ``.groups`` and ``.metrics`` in a moment.

    There is no timing model, so no gaps and no forecast.
    """
    if options.setdefault("sampler", "none") != "none":
        raise InputError("estimate_shares runs no sampler. Leave that option out, or call fit.")
    return _fit(log, options, options.pop("run_dir", None), options.pop("progress", False))


def load(path: str | Path) -> Model:
    """Open a model saved by `Model.save`, or a run folder's model.pt."""
    return Model.load(path)
