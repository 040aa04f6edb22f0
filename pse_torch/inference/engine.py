"""Lightning trainers, set up to say nothing and write nothing unless asked."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import Logger, TensorBoardLogger

from pse_torch.errors import InputError
from pse_torch.options import TrainerOptions
from pse_torch.runtime import worker_threads


@contextmanager
def running(options: TrainerOptions) -> Iterator[None]:
    """Set the threads and hush Lightning's advice, for this block only."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings(), worker_threads(options.threads):
        warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_\w+)\b")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def tensorboard_logger(run_dir: Path) -> TensorBoardLogger:
    """Events go straight into the run folder, so TensorBoard names each run after it."""
    return TensorBoardLogger(run_dir, name="", version="", default_hp_metric=False)


def make_trainer(
    options: TrainerOptions, callbacks: Sequence[pl.Callback] = (), logger: Logger | None = None
) -> pl.Trainer:
    """A trainer that makes one pass over its loader."""
    if options.accelerator == "cuda" and torch.cuda.device_count() < options.devices:
        raise InputError(
            f"trainer.devices={options.devices} needs that many GPUs, and torch finds "
            f"{torch.cuda.device_count()}. Use trainer=default."
        )
    return pl.Trainer(
        accelerator=options.accelerator,
        devices=options.devices,
        num_nodes=options.num_nodes,
        strategy="ddp" if options.processes > 1 else "auto",
        use_distributed_sampler=False,
        max_epochs=1,
        callbacks=list(callbacks),
        logger=logger or False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        inference_mode=False,
    )
