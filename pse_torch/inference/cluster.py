"""A process's place in its run. The options decide it, not whatever job the run is inside."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch.distributed as distributed
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.utilities import rank_zero_only

from pse_torch.errors import InputError, SamplingError
from pse_torch.options import TrainerOptions
from pse_torch.runtime import variables
from pse_torch.stopping import LAUNCHER, stop_with_launcher


class ProcessLostError(SamplingError):
    """Another process of the run has ended, or cannot be reached."""


class _Alone(LightningEnvironment):
    def teardown(self) -> None:
        """Lightning's would remove WORLD_SIZE, which here belongs to the caller's own job."""


def environment(options: TrainerOptions) -> ClusterEnvironment | None:
    """Who starts the processes, and numbers them. None leaves it to Lightning to find out."""
    if options.processes == 1:
        return _Alone()
    if TorchElasticEnvironment.detect():
        return None
    # A batch script has SLURM_NTASKS too, but only srun, which sets this, starts the tasks.
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    each_host = os.environ.get("SLURM_NTASKS_PER_NODE")
    if tasks == options.processes and each_host == str(options.devices):
        return SLURMEnvironment(auto_requeue=False)
    if tasks > 1 and "NODE_RANK" not in os.environ:
        raise InputError(
            f"srun started {tasks} tasks, and not as trainer.devices and trainer.num_nodes ask. "
            f"Give it --nodes={options.num_nodes} --ntasks-per-node={options.devices}."
        )
    if "SLURM_NTASKS" not in os.environ and (LSFEnvironment.detect() or MPIEnvironment.detect()):
        return None
    if options.num_nodes > 1 and "MASTER_PORT" not in os.environ:
        raise InputError(
            f"trainer.num_nodes={options.num_nodes} needs MASTER_ADDR, MASTER_PORT and NODE_RANK "
            "set on each host, or srun."
        )
    return LightningEnvironment()


def is_first(options: TrainerOptions) -> bool:
    """Whether this process will write the run's results. It is known before the others start."""
    if options.processes == 1:
        return True
    launchers = (TorchElasticEnvironment, LSFEnvironment, MPIEnvironment)
    cluster = environment(options) or next(kind() for kind in launchers if kind.detect())
    return cluster.node_rank() == cluster.local_rank() == 0


@contextmanager
def own_rank(options: TrainerOptions) -> Iterator[None]:
    """Make a lone process the one that writes. Lightning reads a rank from Slurm on import."""
    if options.processes > 1:  # the trainer numbers these
        yield
        return
    before, rank_zero_only.rank = rank_zero_only.rank, 0  # type: ignore[attr-defined]
    try:
        yield
    finally:
        rank_zero_only.rank = before  # type: ignore[attr-defined]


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
