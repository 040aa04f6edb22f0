"""The LightningModule that every sampler builds on: it holds the chains and keeps their draws."""

import math
import time
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor
from torch.utils.data import DataLoader

from pse_torch.data.loader import Batch, UserBatches
from pse_torch.errors import SamplingError
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.settling import LAST_WITH_TWO_MODES, next_check
from pse_torch.inference.state import History
from pse_torch.model.hierarchy import Hierarchy, Population
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.users import Users
from pse_torch.options import SamplerOptions
from pse_torch.processes import Part

MAX_DRAWS = 1000  # for each chain; longer runs are thinned
MOST_LOST = 10  # steps of each chain


class Chains(pl.LightningModule):
    """Counts steps and records draws. Subclasses, or a callback, move the chains."""

    longest_first = math.inf  # of the steps that it first plans, where the user gave no number

    def __init__(
        self,
        hierarchy: Hierarchy,
        likelihood: Likelihood,
        users: Users,
        options: SamplerOptions,
        seed: int,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.hierarchy, self.options, self.seed = hierarchy, options, seed
        self.posterior = Posterior(hierarchy, likelihood)
        self.users, self.total_users = users, len(users)
        steps = options.steps or int(min(options.first_steps, self.longest_first))
        self.burn_in = int(steps * options.burn_in)
        self.thin = math.ceil((steps - self.burn_in) / MAX_DRAWS)
        self.history = History(steps, burn_in=self.burn_in)
        self.stops_when_settled = False
        self.memory: dict[str, Any] = {}  # of the checkpoint that was loaded, for samplers to read
        self.watched: dict[str, float] = {}
        self.clock = time.perf_counter()

    @property
    def step(self) -> int:
        """Steps done so far."""
        return self.history.step

    @property
    def age(self) -> int:
        """Steps since the chains last started."""
        return self.step - self.history.began

    @property
    def most_steps(self) -> int:
        """The length that the run may grow to."""
        return self.options.steps or self.options.max_steps

    @property
    def next_stop(self) -> int:
        """The step at which the run may next end. Once it has ended, that is this one."""
        if not self.stops_when_settled:
            return self.history.steps
        has_given_up = self.history.mode_levels and self.step >= self.burn_in + LAST_WITH_TWO_MODES
        if self.history.settled or has_given_up:
            return self.step
        return min(self.next_settling_check(self.step + 1), self.history.steps)

    def next_settling_check(self, step: int) -> int:
        """The first step, from this one on, at which the forecast is checked."""
        return self.burn_in + next_check(step - self.burn_in)

    @property
    def batch_size(self) -> int:
        """Users in a step, over all processes."""
        return self.total_users

    def setup(self, stage: str) -> None:
        part = Part(self.trainer.global_rank, self.trainer.world_size)
        self.posterior = Posterior(self.hierarchy, self.posterior.likelihood, part)
        if part.size > 1 and len(self.users) == self.total_users:  # not yet dealt
            self.users = self.users.take(part.positions(self.total_users))
        self.users = self.users.to(self.trainer.strategy.root_device)

    def train_dataloader(self) -> DataLoader[Batch]:
        part = self.posterior.part
        size = math.ceil(self.batch_size / part.size)
        steps = range(self.step, self.step if self.step >= self.next_stop else self.most_steps)
        return UserBatches(self.users, size, steps, (self.seed, part.rank)).loader()

    def configure_optimizers(self) -> Any:
        return None

    def training_step(self, batch: Batch) -> None:
        """Nothing: a sampler that is a callback does its work as the batch starts."""

    def companions(self) -> list[pl.Callback]:
        """The callbacks that are part of this sampler."""
        return []

    def set_gradient(self, gradient: Tensor) -> None:
        """Give each parameter its part, for the optimizer."""
        parts = self.hierarchy.split(gradient)
        for parameter, part in zip(self.hierarchy.parameters(), parts, strict=True):
            parameter.grad = part.contiguous()

    def population(self) -> Population:
        """The chains' present values."""
        return self.hierarchy(self.hierarchy.position)

    def finish_step(self, log_likelihood: Tensor, **watched: float) -> None:
        """Record the step just taken. ``watched`` values go to TensorBoard."""
        kept = self.age - self.burn_in
        if kept >= 0 and kept % self.thin == 0:
            self.history.kept.append(self.population().packed().cpu())
        loss = -log_likelihood.mean().item() / self.total_users
        self.watched = {"negative_log_likelihood": loss, **watched}
        if self.step % math.ceil(self.history.steps / 500) == 0:
            self.history.trace.append([self.step, loss])
        self.history.step += 1
        self.history.settled = False
        before, self.clock = self.clock, time.perf_counter()
        self.history.seconds += self.clock - before
        if self.history.rejected > self.options.chains * max(MOST_LOST, 0.05 * self.history.steps):
            raise SamplingError(
                f"Steps were still not finite by step {self.step}, however short, so the run was "
                "stopped. Try precision=64, or fewer features."
            )

    def draws(self) -> Population:
        """The kept draws, one chain after another."""
        every = math.ceil(len(self.history.kept) / MAX_DRAWS)
        kept = torch.stack(self.history.kept[::every], 1).flatten(0, 1)
        if not kept.isfinite().all():
            raise SamplingError(
                "The chains ran off to values that are not finite. "
                "Try a smaller sampler.step_size, or model=default."
            )
        return Population.unpacked(kept, self.hierarchy.used.shape[1])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # One tensor saves many times faster than a thousand.
        kept = self.history.kept
        self.history.save(checkpoint, kept=torch.stack(kept) if kept else [])

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        memory = {**checkpoint["memory"]}
        kept = list(memory.pop("kept"))  # these stay on the CPU
        self.memory = move_data_to_device(memory, self.trainer.strategy.root_device)
        self.history = self.history.restored({**self.memory, "kept": kept})
