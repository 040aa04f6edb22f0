"""The default sampler: SGLD on the posterior with each user's effects integrated out."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import torch
from torch import Tensor

from pse_torch.data.loader import Batch
from pse_torch.inference.anchors import Anchors, anchor_points
from pse_torch.inference.chains import Chains
from pse_torch.inference.optimizers import SGLD
from pse_torch.inference.posterior import Evaluation
from pse_torch.inference.start import LARGE, Laplace, find_mode
from pse_torch.inference.tuning import is_near_normal, refit_curvature
from pse_torch.model.effects import Guide
from pse_torch.model.guides import widen_guide
from pse_torch.model.quadrature import Plan
from pse_torch.model.rules import QUADRATURES, Tier
from pse_torch.model.users import Users
from pse_torch.runtime import stream, stream_seed

CHECKED = 4000  # users on whom the quadrature's error is measured
REPEATS, SMALL_ERROR = (1, 4, 16), 0.15  # turns of the fine rules, until their error is this small
GROUND = 1.7  # covered in a step, as a plain step's size, where a pass is two batches or one
ARMS = 4  # anchors beyond the centre, on a log of many batches
PLAIN_STEP, LONG_STEP, SHORT_STEP = 0.9, 0.6, 0.3  # the first has no momentum


class SGLDChains(Chains):
    """Preconditioned Langevin steps on mini-batch gradients, which `Anchors` correct."""

    @property
    def is_format_1(self) -> bool:
        """A run that began under that format keeps the batches and steps that it had."""
        return "format" not in self.memory

    @property
    def is_large(self) -> bool:
        """Whether passes over the users are dear, and `find_mode` stops short of the mode."""
        return self.total_users > LARGE

    @property
    def batch_size(self) -> int:
        parts, most = (4, 2048) if self.is_format_1 else (2, 4096)
        return self.options.batch_size or min(max(self.total_users // parts, 256), most)

    @property
    def stride(self) -> tuple[float, float]:
        """The step size and the momentum.

        A long step is unstable where a ridge bends, so short ones cover the same ground with
        momentum. Batch noise grows with the ground covered, and cancels best between two halves.
        """
        if self.options.step_size or self.is_format_1:
            return self.options.step_size or PLAIN_STEP, 0.0
        step = LONG_STEP if self.memory.get("near_normal") else SHORT_STEP
        ground = GROUND if self.total_users < 2.5 * self.batch_size else PLAIN_STEP
        return step, (ground - step) / (ground + step)

    @property
    def tiers(self) -> Sequence[Tier]:
        tiers = QUADRATURES[self.options.quadrature]
        return tiers[1:] if "began" in self.memory else tiers

    def configure_optimizers(self) -> SGLD:
        return SGLD(self.hierarchy.parameters(), self.stride[0], torch.Generator())

    def on_train_start(self) -> None:
        if self.step:
            self._prepare_at(self.memory.get("guide_point", self.memory["anchor_points"][0]))
            return
        start = find_mode(self.posterior, self.users, self.total_users, self.seed, self.tiers)
        self.hierarchy.move_to(start.draw(self.options.chains, stream(self.seed, "chains")))
        self.memory.update(root=start.root, gradients=[], positions=[], start=list(start))
        self._anchor_at(start.position, exact=self.burn_in < 2)

    def training_step(self, batch: Batch) -> None:
        memory, shard = self.memory, self.posterior.shard
        rule = self.plan.take(batch.index).rules(stream(self.seed, "nodes", shard.rank, self.step))
        position = self.hierarchy.position
        anchors = Anchors(*(memory[f"anchor_{name}"] for name in Anchors._fields))
        evaluation = self.posterior(
            torch.cat([position, anchors.points]),
            batch.users,
            self.guide.take(batch.index),
            rule,
            scale=len(self.users) / len(batch.users),
        )
        log_likelihood, gradient = anchors.correct(position, evaluation)

        parts = self.hierarchy.split(-gradient)
        for parameter, part in zip(self.hierarchy.parameters(), parts, strict=True):
            parameter.grad = part.contiguous()
        optimizer = cast(SGLD, self.trainer.optimizers[0])
        optimizer.root = memory["root"]
        optimizer.param_groups[0]["lr"], optimizer.momentum = self.stride
        if optimizer.momentum and self.age >= self.burn_in // 2:
            # Far from where the rules were chosen, their errors would carry a chain off for good.
            optimizer.home = anchors.points[0]
        # The same noise in every process keeps their chains identical.
        optimizer.generator.manual_seed(stream_seed(self.seed, "noise", self.step))
        self.optimizers().step()  # type: ignore[union-attr]
        memory["rejected"] = optimizer.rejected
        if memory["kept"] and optimizer.lost.any():  # where a chain was lost is no draw
            memory["kept"][-1][optimizer.lost] = self.population().packed().cpu()[optimizer.lost]
        if self.age < self.burn_in:
            self._adapt(position, gradient)
        self.finish_step(log_likelihood, step_size=optimizer.param_groups[0]["lr"])

    def start_over(self) -> bool:
        """Chains lost or far apart have followed a rule's error, so drop the cheapest, once."""
        if len(self.tiers) == 1 or "began" in self.memory:
            return False
        start = Laplace(*self.memory["start"])
        self.memory.update(root=start.root, kept=[], began=self.step, near_normal=False)
        self.hierarchy.move_to(start.draw(self.options.chains, stream(self.seed, "over")))
        self._anchor_at(start.position, exact=True)
        return True

    def _adapt(self, position: Tensor, gradient: Tensor) -> None:
        """Three windows retune the preconditioner.

        After the first, chains start again, in case a poor first guess threw them out. After the
        second, the anchors move to the chains. The third shows whether the posterior is near
        normal, where steps can be long, and half as many may do.
        """
        memory = self.memory
        memory["gradients"].append(gradient)
        memory["positions"].append(position)
        ends = [self.burn_in // 5, self.burn_in // 2, self.burn_in]
        if self.age + 1 not in ends:
            return
        # The batches of one pass sum to the whole, so over a short pass their noise cancels.
        noise = 3 * min(1, 4 * self.batch_size / self.total_users)
        positions = torch.cat(memory["positions"]).to(position)
        gradients = torch.cat(memory["gradients"]).to(gradient)
        memory["root"] = refit_curvature(memory["root"], positions, gradients, noise)
        if self.age + 1 == ends[0]:
            start = Laplace(memory["anchor_points"][0], memory["root"])
            self.hierarchy.move_to(start.draw(self.options.chains, stream(self.seed, "restart")))
        if self.age + 1 == ends[1]:
            self._anchor_at(positions.median(0).values, exact=True)
        if self.age + 1 == ends[2] and is_near_normal(memory["root"], gradients):
            memory["near_normal"] = True
            if self.options.steps is None and self.options.burn_in <= 0.25:
                memory["steps"] = self.steps - self.options.first_steps // 2
        memory.update(gradients=[], positions=[])

    def _prepare_at(self, centre: Tensor) -> None:
        self.memory["guide_point"] = centre
        self.guide = self.posterior.guide(centre, self.users)
        self.plan = self.posterior.plan(self.tiers, centre, self.users, self.guide, self.seed)
        # A large log's Omega has no tail to reach, and chains that were lost reach too far.
        if not (self.is_large or self.is_format_1 or "began" in self.memory):
            population, likelihood = self.hierarchy(centre[None]), self.posterior.likelihood
            widen_guide(self.guide, self.plan.on_lattices(), population, likelihood, self.users)

    def _anchor_at(self, centre: Tensor, exact: bool) -> None:
        """``exact`` pays for the fine rule. Without it, a small log's centre must be the mode."""
        # A large log's posterior is too narrow for its guides to go stale, and they are dear.
        if not self.is_large or self.age == 0:
            self._prepare_at(centre)
        evaluate = partial(self.posterior, users=self.users, guide=self.guide)
        # A small log's posterior is too wide and curved to extrapolate along arms.
        arms = ARMS if self.total_users > 8 * self.batch_size else 0
        points = anchor_points(centre, self.memory["root"], arms)
        turns = stream(self.seed, "anchors", self.posterior.shard.rank, self.step)
        value, _, gradient = evaluate(points, rule=self.plan.rules(turns))
        if exact or not self.is_large:
            gradient = gradient - gradient[0]
        if exact:
            # A rule that the user chose stays as it is, and a large log's passes are dear.
            for repeats in REPEATS if len(self.tiers) > 1 and not self.is_large else [1]:
                self.memory["quadrature_error"] = self._quadrature_error(centre, repeats)
                if self.memory["quadrature_error"] < SMALL_ERROR:
                    break
            fine = self._finely(centre, self.users, self.guide, self.plan, turns, repeats)
            value, gradient = value - value[0] + fine.log_likelihood, gradient + fine.gradient
        self.memory.update(
            anchor_points=points, anchor_log_likelihood=value, anchor_gradient=gradient
        )

    def _finely(
        self, at: Tensor, users: Users, guide: Guide, plan: Plan, turns: torch.Generator, count: int
    ) -> Evaluation:
        """The mean over ``count`` turns of the fine rules."""
        found = [
            self.posterior(at[None], users, guide, plan.rules(turns, fine=True))
            for _ in range(count)
        ]
        return Evaluation(*(torch.stack(parts).mean(0) for parts in zip(*found, strict=True)))

    def _quadrature_error(self, centre: Tensor, repeats: int) -> float:
        """How far the posterior moves, in its widths, under another turn of the best rules.

        A large log is judged by a sample, as if the rules' errors were all of the random kind.
        """
        turns = stream(self.seed, "error", self.posterior.shard.rank)
        index = torch.randperm(len(self.users), generator=turns)[:CHECKED].to(self.device)
        users, guide = self.users.take(index), self.guide.take(index)
        finest = Plan(self.tiers, self.plan.places[index])
        if len(self.tiers) == 1:
            finest = self.posterior.plan(QUADRATURES["auto"], centre, users, guide, self.seed)
        used, other = (
            self._finely(centre, users, guide, plan, turns, repeats).gradient[0]
            for plan in (self.plan.take(index), finest)
        )
        checked = self.posterior.shard.total(used.new_tensor(len(index)))
        miss = ((used - other) @ self.memory["root"]).square().mean()
        return float((miss * self.total_users / checked).sqrt())
