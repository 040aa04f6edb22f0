"""Start a run. A lone process does so without Lightning, which is slower to import than torch."""

from collections.abc import Iterator
from contextlib import contextmanager

from pse_torch.inference.cluster import with_others
from pse_torch.options import TrainerOptions
from pse_torch.processes import WHOLE, Part
from pse_torch.runtime import torch_defaults, worker_threads


@contextmanager
def running(options: TrainerOptions) -> Iterator[None]:
    """All that fitting and scoring need of their process, for this block only."""
    with torch_defaults(), worker_threads(options.threads), with_others(options):
        yield


@contextmanager
def started(options: TrainerOptions) -> Iterator[Part]:
    """Start the run's processes now, before the log is read."""
    if options.processes == 1:
        yield WHOLE
        return
    from pse_torch.inference.engine import launch

    with with_others(options):
        yield launch(options)


def is_first(options: TrainerOptions) -> bool:
    """Whether this process prints, and writes the run's results."""
    if options.processes == 1:
        return True
    from pse_torch.inference.engine import is_first_launched

    return is_first_launched(options)
