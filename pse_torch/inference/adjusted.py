"""SGLD on a log small enough for one batch: every step then gets a Metropolis test.

Each user's nodes stay where they are for the whole run, so the chains sample one smooth density.
Warm-up measures how far that lies from the fine rules' across the posterior, and mends it.
"""

import math
from typing import Any, cast

import pytorch_lightning as pl
import torch
from torch import Tensor

from pse_torch.data.loader import Batch
from pse_torch.inference.chains import Chains
from pse_torch.inference.level import levels
from pse_torch.inference.modes import find_modes
from pse_torch.inference.optimizers import AdjustedSGLD
from pse_torch.inference.state import AdjustedState
from pse_torch.inference.tuning import balance
from pse_torch.model.guides import widen_guide
from pse_torch.model.rules import QUADRATURES
from pse_torch.runtime import stream, stream_seed

MOST_USERS = 12_000  # with different histories
FEW_USERS = 1100  # with eight gaps counted as one more: so few can do without the cheapest rule
SLACK = 4  # times the usual error for one user, until that of all together proves too great
FIRST_STEP, ACCEPTANCE = 0.4, 0.85
BEARABLE = 0.3  # the sd of log importance weights, which bounds any mean's error in its own sds


class AdjustedChains(Chains):
    """Its users are `condensed`."""

    longest_first = 400

    @property
    def optimizer(self) -> AdjustedSGLD:
        return cast(AdjustedSGLD, self.trainer.optimizers[0])

    def setup(self, stage: str) -> None:
        super().setup(stage)
        self.users = self.users.condensed()

    def configure_optimizers(self) -> AdjustedSGLD:
        return AdjustedSGLD(self.hierarchy.parameters(), FIRST_STEP, torch.Generator())

    def companions(self) -> list[pl.Callback]:
        return [AdjustedWarmUp()]

    def on_train_start(self) -> None:
        self.state, self.tiers = (
            AdjustedState().restored(self.memory),
            QUADRATURES[self.options.quadrature],
        )
        if self.step:
            self.place_nodes(self.state.guide_point)
            return
        distinct = self.posterior.part.total(len(self.users))
        rows = self.posterior.part.total(len(self.users.gaps.time))
        self.state.finer = int(distinct + rows / 8 <= FEW_USERS)
        start, *others = find_modes(self.posterior, self.users, distinct, self.seed, self.tiers)
        self.state.preconditioner, self.state.tilt = start.root, 0 * start.position
        positions = start.draw(self.options.chains, stream(self.seed, "chains"))
        for second in others:
            positions[1::2] = second.draw(self.options.chains // 2, stream(self.seed, "second"))
            peaks = torch.stack([start.position, second.position])
            self.history.mode_levels = levels(self.hierarchy(peaks)).tolist()
        self.hierarchy.move_to(positions)
        self.place_nodes(start.position)
        if self.burn_in < 2:
            self.mend_rules()

    def training_step(self, batch: Batch) -> None:
        """The batch is everyone."""
        optimizer = self.optimizer
        optimizer.root = self.state.preconditioner
        optimizer.generator.manual_seed(stream_seed(self.seed, "noise", self.step))
        self.optimizers().step(closure=self._loss)  # type: ignore[union-attr]
        watched = {"step_size": optimizer.param_groups[0]["lr"], "acceptance": optimizer.acceptance}
        position = self.hierarchy.position
        rest = self.hierarchy.log_prior(position, self.population()) + self._tilt(position)
        self.finish_step(-optimizer.memory["loss"] - rest, **watched)

    def place_nodes(self, centre: Tensor) -> None:
        posterior, self.state.guide_point = self.posterior, centre
        self.guide = posterior.guide(centre, self.users)
        slack = 1 if self.state.finer else SLACK
        tiers = [tier._replace(tolerance=slack * tier.tolerance) for tier in self.tiers]
        plan = posterior.plan(tiers, centre, self.users, self.guide, self.seed)
        self.plan, population = plan.finer(self.state.finer), self.hierarchy(centre[None])
        widen_guide(
            self.guide, self.plan.on_lattices(), population, posterior.likelihood, self.users
        )
        self.rules = self.plan.rules(stream(self.seed, "nodes", posterior.part.rank))

    def mend_rules(self) -> None:
        """Add the fine rules' mean extra slope, and drop the cheapest while much else is left."""
        state, positions = self.state, self.hierarchy.position
        while True:
            turns = stream(self.seed, "fine", self.posterior.part.rank, self.step)
            fine, cheap = (
                self.posterior(positions, self.users, self.guide, rules).gradient
                for rules in (self.plan.rules(turns, fine=True), self.rules)
            )
            errors = (fine - cheap).nan_to_num(0, 0, 0)
            # One turn of the fine rules has its own slope, which a turn for each chain evens out.
            turned = [
                self.posterior(
                    one, self.users, self.guide, self.plan.rules(turns, fine=True)
                ).gradient
                for one in positions.split(1)
            ]
            state.tilt = (torch.cat(turned) - cheap).nan_to_num(0, 0, 0).mean(0)
            # A quadratic's variance under the posterior is half that of its gradient.
            left = ((errors - errors.mean(0)) @ state.preconditioner).square().sum() / max(
                len(errors) - 1, 1
            )
            self.history.quadrature_error = math.sqrt(left / 2)
            if self.history.quadrature_error < BEARABLE or state.finer >= min(
                len(self.tiers) - 1, 2
            ):
                break
            state.finer += 1
            self.place_nodes(state.guide_point)
        self.optimizer.memory.clear()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        self.state.save(checkpoint)

    def _loss(self) -> Tensor:
        position = self.hierarchy.position
        found = self.posterior(position, self.users, self.guide, self.rules)
        self.set_gradient(-found.gradient - self.state.tilt)
        return -found.log_posterior - self._tilt(position)

    def _tilt(self, position: Tensor) -> Tensor:
        return (position - self.state.guide_point) @ self.state.tilt


class AdjustedWarmUp(pl.Callback):
    """Tunes the step size throughout burn-in, and the rest at the ends of three windows."""

    def on_train_batch_end(self, trainer: pl.Trainer, chains: Any, *_: Any) -> None:
        state, optimizer, step = chains.state, chains.optimizer, chains.step
        if step > chains.burn_in:
            return
        optimizer.param_groups[0]["lr"] *= math.exp(
            (optimizer.acceptance - ACCEPTANCE) * 1.5 / (1 + step) ** 0.5
        )
        state.positions.append(position := optimizer.position)
        state.gradients.append(optimizer.memory["gradient"])
        ends = [chains.burn_in * percent // 100 for percent in (20, 50, 85)]
        if step not in ends:
            return
        state.preconditioner = balance(
            state.preconditioner, torch.cat(state.positions), torch.cat(state.gradients)
        )
        state.positions, state.gradients, loss = [], [], optimizer.memory["loss"]
        # A chain that began in a far tail would spend the whole run coming back.
        is_far = loss > loss.median() + 2 * position.shape[1]
        chains.hierarchy.move_to(torch.where(is_far[:, None], position[loss.argmin()], position))
        optimizer.memory.clear()
        if step == ends[1]:
            chains.place_nodes(chains.hierarchy.position.median(0).values)
            chains.mend_rules()
