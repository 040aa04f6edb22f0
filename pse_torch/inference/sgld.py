"""The default sampler: SGLD on the posterior with each user's effects integrated out."""

from functools import partial
from typing import cast

import torch
from torch import Tensor

from pse_torch.data.loader import Batch
from pse_torch.inference.anchors import Anchors, anchor_points
from pse_torch.inference.chains import Chains
from pse_torch.inference.optimizers import SGLD
from pse_torch.inference.start import Laplace, find_mode
from pse_torch.inference.tuning import refit_curvature
from pse_torch.model.rules import QUADRATURES, Quadrature
from pse_torch.runtime import stream, stream_seed

ARMS = 4  # anchors beyond the centre, on a log of many batches


class SGLDChains(Chains):
    """Preconditioned Langevin steps on mini-batch gradients, which `Anchors` correct."""

    @property
    def batch_size(self) -> int:
        return self.options.batch_size or min(max(self.total_users // 4, 256), 2048)

    @property
    def rules(self) -> Quadrature:
        return QUADRATURES[self.options.quadrature]

    def configure_optimizers(self) -> SGLD:
        return SGLD(self.hierarchy.parameters(), self.options.step_size or 0.9, torch.Generator())

    def on_train_start(self) -> None:
        if self.step:
            self.guide = self.posterior.guide(self.memory["anchor_points"][0], self.users)
            return
        start = find_mode(self.posterior, self.users, self.total_users, self.seed, self.rules)
        self.hierarchy.move_to(start.draw(self.options.chains, stream(self.seed, "chains")))
        self.memory.update(root=start.root, gradients=[], positions=[])
        self._anchor_at(start.position, exact=self.burn_in < 2)

    def training_step(self, batch: Batch) -> None:
        memory, shard = self.memory, self.posterior.shard
        rule = self.rules.random(
            len(batch.users), stream(self.seed, "nodes", shard.rank, self.step)
        )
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
        # The same noise in every process keeps their chains identical.
        optimizer.generator.manual_seed(stream_seed(self.seed, "noise", self.step))
        self.optimizers().step()  # type: ignore[union-attr]
        memory["rejected"] = optimizer.rejected
        if self.step < self.burn_in:
            self._adapt(position, gradient)
        self.finish_step(log_likelihood, step_size=optimizer.param_groups[0]["lr"])

    def _adapt(self, position: Tensor, gradient: Tensor) -> None:
        """Three windows retune the preconditioner.

        After the first, chains start again, in case a poor first guess threw them out. After the
        second, the anchors move to the chains.
        """
        memory = self.memory
        memory["gradients"].append(gradient)
        memory["positions"].append(position)
        ends = [self.burn_in // 5, self.burn_in // 2, self.burn_in]
        if self.step + 1 not in ends:
            return
        # The batches of one pass sum to the whole, so over a short pass their noise cancels.
        noise = 3 * min(1, 4 * self.batch_size / self.total_users)
        positions = torch.cat(memory["positions"]).to(position)
        gradients = torch.cat(memory["gradients"]).to(gradient)
        memory["root"] = refit_curvature(memory["root"], positions, gradients, noise)
        if self.step + 1 == ends[0]:
            start = Laplace(memory["anchor_points"][0], memory["root"])
            self.hierarchy.move_to(start.draw(self.options.chains, stream(self.seed, "restart")))
        if self.step + 1 == ends[1]:
            self._anchor_at(positions.median(0).values, exact=True)
        memory.update(gradients=[], positions=[])

    def _anchor_at(self, centre: Tensor, exact: bool) -> None:
        """``exact`` pays for the fine rule. Without it, the centre must be the mode."""
        self.guide = self.posterior.guide(centre, self.users)
        evaluate = partial(self.posterior, users=self.users, guide=self.guide)
        # A small log's posterior is too wide and curved to extrapolate along arms.
        arms = ARMS if self.total_users > 8 * self.batch_size else 0
        points = anchor_points(centre, self.memory["root"], arms)
        turns = stream(self.seed, "anchors", self.posterior.shard.rank, self.step)
        value, _, gradient = evaluate(points, rule=self.rules.random(len(self.users), turns))
        gradient = gradient - gradient[0]
        if exact:
            fine = evaluate(centre[None], rule=self.rules.fine(len(self.users), turns))
            value, gradient = value - value[0] + fine.log_likelihood, gradient + fine.gradient
        self.memory.update(
            anchor_points=points, anchor_log_likelihood=value, anchor_gradient=gradient
        )
