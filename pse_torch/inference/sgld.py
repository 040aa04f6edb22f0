"""The default sampler: SGLD on the posterior with each user's effects integrated out."""

from typing import cast

import torch
from torch import Tensor

from pse_torch.data.loader import Batch
from pse_torch.inference.chains import Chains
from pse_torch.inference.optimizers import SGLD
from pse_torch.inference.start import find_mode, rewhiten
from pse_torch.model.rules import Rule, fine_rule, random_rule
from pse_torch.runtime import stream, stream_seed


class SGLDChains(Chains):
    """Mini-batch gradients with a control variate.

    At one point, the anchor, the gradient is computed for all users with a fine rule. A step adds
    the batch's difference between the chain and the anchor, on the same few nodes. That cancels
    most of the batch's noise, and most of the small rule's error.
    """

    @property
    def batch_size(self) -> int:
        return self.options.batch_size or min(max(self.total_users // 4, 256), 4096)

    def configure_optimizers(self) -> SGLD:
        return SGLD(self.hierarchy.parameters(), self.options.step_size or 0.9, torch.Generator())

    def on_train_start(self) -> None:
        if self.step:
            self.guide = self.posterior.guide(self.memory["anchor"], self.users)
            return
        start = find_mode(self.posterior, self.users, self.total_users, self.seed)
        self.hierarchy.move_to(start.draw(self.options.chains, stream(self.seed, "chains")))
        self.memory.update(root=start.root, gradients=[], positions=[])
        # Burn-in will move this anchor, so it need not be exact.
        rough = random_rule(len(self.users), stream(self.seed, "anchor", self.posterior.shard.rank))
        self._anchor_at(start.position, rough if self.burn_in >= 2 else fine_rule())

    def training_step(self, batch: Batch) -> None:
        memory, shard = self.memory, self.posterior.shard
        rule = random_rule(len(batch.users), stream(self.seed, "nodes", shard.rank, self.step))
        position = self.hierarchy.position
        log_likelihood, _, gradient = self.posterior(
            torch.cat([position, memory["anchor"][None]]),
            batch.users,
            self.guide.take(batch.index),
            rule,
            scale=len(self.users) / len(batch.users),
        )
        gradient = gradient[:-1] - gradient[-1] + memory["anchor_gradient"]
        log_likelihood = log_likelihood[:-1] - log_likelihood[-1] + memory["anchor_value"]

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
        """Three windows retune the preconditioner; the second moves the anchor to the chains."""
        memory = self.memory
        memory["gradients"].append(gradient)
        memory["positions"].append(position)
        ends = [self.burn_in // 5, self.burn_in // 2, self.burn_in]
        if self.step + 1 not in ends:
            return
        # The batches of one pass sum to the whole, so over a short pass their noise cancels.
        allowance = 1 + 3 * min(1, 4 * self.batch_size / self.total_users)
        gradients = torch.cat(memory["gradients"]).to(gradient)
        memory["root"] = rewhiten(memory["root"], gradients, allowance)
        if self.step + 1 == ends[1]:
            self._anchor_at(torch.cat(memory["positions"]).mean(0).to(position), fine_rule())
        memory.update(gradients=[], positions=[])

    def _anchor_at(self, position: Tensor, rule: Rule) -> None:
        self.guide = self.posterior.guide(position, self.users)
        value, _, gradient = self.posterior(position[None], self.users, self.guide, rule)
        self.memory.update(anchor=position, anchor_value=value[0], anchor_gradient=gradient[0])
