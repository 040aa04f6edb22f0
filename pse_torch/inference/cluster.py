"""A process's device and its ties to the others. The options decide them, not an outer job."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
import torch.distributed as distributed

from pse_torch.errors import InputError, SamplingError
from pse_torch.options import TrainerOptions
from pse_torch.runtime import variables
from pse_torch.stopping import LAUNCHER, stop_with_launcher


class ProcessLostError(SamplingError):
    """Another process of the run has ended, or cannot be reached."""


def first_device(options: TrainerOptions) -> torch.device:
    """Where a lone process works. Raises `InputError` if the GPUs asked for are not there."""
    if options.accelerator == "cpu":
        return torch.device("cpu")
    if torch.cuda.device_count() < options.devices:
        raise InputError(
            f"trainer.devices={options.devices} needs that many GPUs, and torch finds "
            f"{torch.cuda.device_count()}. Use trainer=default."
        )
    return torch.device("cuda", 0)


@contextmanager
def with_others(options: TrainerOptions) -> Iterator[None]:
    """Tie this process to the run's others, if it has any."""
    if options.processes == 1:
        yield
        return
    # Where OMP_NUM_THREADS is unset, Lightning's launcher resets torch's threads.
    settings = {"OMP_NUM_THREADS": "1", LAUNCHER: os.environ.get(LAUNCHER, str(os.getpid()))}
    try:
        with stop_with_launcher(), variables(**settings):
            yield
    except RuntimeError as error:
        # Gloo's errors have no class of their own.
        if not isinstance(error, distributed.DistError) and "gloo" not in str(error).lower():
            raise
        raise ProcessLostError(
            "Another process of this run has stopped, or cannot be reached "
            f"({str(error).splitlines()[0].split('] ')[-1].split('. ')[0]})."
        ) from error
