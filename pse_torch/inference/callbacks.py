"""What happens around a sampler's steps: its length, its bar, TensorBoard and checkpoints."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pytorch_lightning as pl
import torch

from pse_torch.console import progress_bar
from pse_torch.files import atomic
from pse_torch.inference.chains import Chains
from pse_torch.inference.diagnostics import summarise
from pse_torch.inference.draws import DrawColumns
from pse_torch.inference.event_logger import EventLogger
from pse_torch.inference.events import FIRST
from pse_torch.inference.settling import has_settled

GOOD_RHAT, GOOD_ESS = 1.035, 200
TIMED_STEPS = 10
WORTH_TELLING = 5  # seconds


def _due(chains: Chains, times: int) -> bool:
    """Whether this step is one of about ``times`` in the run. The last always is."""
    steps = chains.history.steps
    return chains.step % max(10, math.ceil(steps / times)) == 0 or chains.step == chains.next_stop


class StopWhenSettled(pl.Callback):
    """Ends the run once the chains agree on the forecast.

    It changes no step, so the run can later be resumed, and go on to converge.
    """

    def on_train_batch_end(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any
    ) -> None:
        chains = cast(Chains, pl_module)
        if chains.step != chains.next_settling_check(chains.step):
            return
        posterior, draws = chains.posterior, chains.draws()
        chains.history.settled = has_settled(
            draws, chains.options.chains, posterior.likelihood, chains.users, posterior.part
        )
        if chains.step >= chains.next_stop:
            trainer.should_stop = True


class Lengthen(pl.Callback):
    """At the run's planned end, stops it if the chains agree, and otherwise adds half as much."""

    def __init__(self, columns: DrawColumns) -> None:
        self.columns = columns

    def on_train_batch_end(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any
    ) -> None:
        chains = cast(Chains, pl_module)
        if not chains.step == chains.history.steps < chains.most_steps:
            return
        # Stricter than the warning's limits, since stopping at the first pass flatters a run.
        found = summarise(self.columns.table(chains.draws(), chains.options.chains))
        if (found["rhat"] < GOOD_RHAT).all() and (found["ess"] > GOOD_ESS).all():
            trainer.should_stop = True
        else:
            chains.history.steps = min(chains.history.steps * 3 // 2, chains.most_steps)


def expected_wait(least: float, most: float) -> str:
    """In words, from seconds."""

    def spelled(seconds: float) -> str:
        return f"{seconds:.0f} seconds" if seconds < 100 else f"{seconds / 60:.0f} minutes"

    text = f"Sampling should take about {spelled(least)} more"
    if spelled(most) == spelled(least):
        return f"{text}."
    return f"{text}, or up to {spelled(most)} if the chains are slow to agree."


class Progress(pl.Callback):
    """A bar over the sampler's steps, and after the first few, how long the rest will take."""

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        chains = cast(Chains, pl_module)
        name, steps = chains.options.name, chains.next_stop
        self.bar = progress_bar(name, steps, " steps", trainer.is_global_zero, chains.step)
        self.bar.set_postfix_str("finding a start")  # minutes, on a large log
        self.first_step = chains.step + 1

    def on_train_batch_end(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any
    ) -> None:
        chains = cast(Chains, pl_module)
        self.bar.total = chains.next_stop
        self.bar.set_postfix_str("", refresh=False)
        self.bar.update()
        # The first step's time includes finding a start.
        if chains.step == self.first_step:
            self.seconds_before = chains.history.seconds
        if chains.step == self.first_step + TIMED_STEPS and trainer.is_global_zero:
            pace = (chains.history.seconds - self.seconds_before) / TIMED_STEPS
            least, most = (pace * (x - chains.step) for x in (chains.next_stop, chains.most_steps))
            if least > WORTH_TELLING:
                self.bar.write(expected_wait(least, most), sys.stderr)

    def on_train_end(self, *_: Any) -> None:
        self.bar.close()

    def on_exception(self, *_: Any) -> None:
        if hasattr(self, "bar"):
            self.bar.close()


class Watch(pl.Callback):
    """Sends the likelihood, the sampler's state and the chains' mean to the trainer's logger."""

    def __init__(self, columns: DrawColumns) -> None:
        self.columns = columns

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if isinstance(trainer.logger, EventLogger):
            trainer.logger.keep_until(cast(Chains, pl_module).step)

    def on_train_batch_end(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any
    ) -> None:
        chains = cast(Chains, pl_module)
        if trainer.logger and _due(chains, 80):
            means = self.columns.values(chains.population()).mean(0).tolist()
            tags = [name.replace("[", "/", 1).removesuffix("]") for name in self.columns.names]
            scalars = {**chains.watched, **dict(zip(tags, means, strict=True))}
            scalars[f"{FIRST}/negative_log_likelihood"] = scalars["negative_log_likelihood"]
            trainer.logger.log_metrics(scalars, chains.step)


def read_checkpoint(path: Path) -> dict[str, Any] | None:
    """None if there is none of ours that can be read."""
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
        return saved if "fingerprint" in saved and "step" in saved["memory"] else None
    except Exception:  # torch raises many kinds on a damaged file; all mean "start again"
        return None


@dataclass(eq=False)
class Checkpoints(pl.Callback):
    """Saves the run twenty times. ``fingerprint`` tells a later run whether it is the same one.

    Lightning's ModelCheckpoint waits for an optimizer to step, which MCMC's never does.
    """

    path: Path
    fingerprint: str
    version: int = 4  # of the format in which the run began

    def saved_step(self) -> int | None:
        """The step of a readable checkpoint of this same run, if there is one."""
        saved = read_checkpoint(self.path)
        return (
            saved["memory"]["step"] if saved and saved["fingerprint"] == self.fingerprint else None
        )

    def on_fit_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        chains = cast(Chains, pl_module)
        chains.posterior.part.check_alike(f"step {chains.step} with {chains.total_users:,} users")

    def on_train_batch_end(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any
    ) -> None:
        if _due(cast(Chains, pl_module), 20):
            if not trainer.is_global_zero:
                trainer.save_checkpoint(self.path)  # writes nothing, but all processes must call
                return
            with atomic(self.path) as scratch:
                trainer.save_checkpoint(scratch)

    def on_save_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["fingerprint"] = self.fingerprint
        checkpoint.setdefault("memory", {})["format"] = self.version
