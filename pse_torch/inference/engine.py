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

from pse_torch.errors import InputError
from pse_torch.inference.cluster import environment, own_rank, with_others
from pse_torch.options import TrainerOptions
from pse_torch.processes import WHOLE, Part
from pse_torch.runtime import torch_defaults, worker_threads
from pse_torch.stopping import kill_on_stop


@contextmanager
def running(options: TrainerOptions) -> Iterator[None]:
    """All that a trainer needs of its process, for this block only."""
    with (
        torch_defaults(),
        worker_threads(options.threads),
        own_rank(options),
        with_others(options),
        _hushed(),
        _plain_interrupts(),
    ):
        yield


@contextmanager
def started(options: TrainerOptions) -> Iterator[Part]:
    """Start the run's processes now, before the log is read."""
    with own_rank(options), with_others(options):
        if options.processes == 1:
            yield WHOLE
            return
        with _hushed():
            trainer = make_trainer(options)
            assert trainer.strategy.launcher is not None
            trainer.strategy.launcher.launch(trainer.strategy.setup_environment)
        yield Part(trainer.global_rank, trainer.world_size)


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
