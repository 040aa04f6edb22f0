"""Lightning trainers, set up to say nothing and write nothing unless asked."""

import logging
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.utilities import rank_zero_only

from pse_torch.errors import InputError
from pse_torch.inference.cluster import first_device
from pse_torch.options import TrainerOptions
from pse_torch.processes import Part
from pse_torch.stopping import kill_on_stop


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


def is_first_launched(options: TrainerOptions) -> bool:
    """Of several processes. It is known before the others start."""
    launchers = (TorchElasticEnvironment, LSFEnvironment, MPIEnvironment)
    cluster = environment(options) or next(kind() for kind in launchers if kind.detect())
    return cluster.node_rank() == cluster.local_rank() == 0


def launch(options: TrainerOptions) -> Part:
    """Start the run's other processes, and give this one's place among them."""
    with _hushed():
        trainer = make_trainer(options)
        assert trainer.strategy.launcher is not None
        trainer.strategy.launcher.launch(trainer.strategy.setup_environment)
    return Part(trainer.global_rank, trainer.world_size)


@contextmanager
def under_lightning(options: TrainerOptions) -> Iterator[None]:
    """What a trainer needs of its process, for this block only."""
    with _own_rank(options), _hushed(), _plain_interrupts():
        yield


@contextmanager
def _own_rank(options: TrainerOptions) -> Iterator[None]:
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
def _hushed() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_\w+)\b")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """Lightning turns Ctrl-C into an exit, and ignores every later one."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
    finally:
        if signal.getsignal(signal.SIGINT) != handler:
            signal.signal(signal.SIGINT, handler)


def make_trainer(
    options: TrainerOptions, callbacks: Sequence[pl.Callback] = (), logger: Logger | None = None
) -> pl.Trainer:
    """A trainer that makes one pass over its loader."""
    first_device(options)
    cluster = environment(options)
    trainer = pl.Trainer(
        accelerator=options.accelerator,
        devices=options.devices,
        num_nodes=options.num_nodes,
        strategy="ddp" if options.processes > 1 else "auto",
        plugins=cluster,
        # Under Slurm, Lightning would resume from any hpc_ckpt_*.ckpt in this folder.
        default_root_dir=os.devnull,
        use_distributed_sampler=False,
        max_epochs=1,
        callbacks=list(callbacks),
        logger=logger or False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        inference_mode=False,
    )
    # Lightning's SIGTERM handler waits on the other processes, and scoring never heeds it. Its
    # teardown resets every signal, faulthandler's among them. No option turns it off.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    if trainer.strategy.launcher is not None:
        kill_on_stop(trainer.strategy.launcher.kill)
    return trainer


def on_devices(
    options: TrainerOptions, work: Callable[[torch.device, Part], torch.Tensor]
) -> torch.Tensor:
    """Call ``work`` in each of the trainer's processes, with its device and its place."""
    module = _Work(work)
    with under_lightning(options):
        make_trainer(options).predict(module, return_predictions=False)
    return module.result


class _Work(pl.LightningModule):
    result: torch.Tensor

    def __init__(self, work: Callable[[torch.device, Part], torch.Tensor]) -> None:
        super().__init__()
        self.work = work
        # DistributedDataParallel refuses a module with nothing to train.
        self.placeholder = torch.nn.Parameter(torch.zeros(1))

    def predict_dataloader(self) -> Iterator[torch.Tensor]:
        return iter([torch.zeros(1)])

    def predict_step(self, _: torch.Tensor) -> None:
        among = Part(self.trainer.global_rank, self.trainer.world_size)
        self.result = self.work(self.device, among)
