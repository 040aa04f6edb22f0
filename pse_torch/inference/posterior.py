"""The log posterior of the population's parameters, with the per-user effects integrated out."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
import torch.distributed as distributed
from torch import Tensor

from pse_torch.model.effects import Guide, weigh
from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import Hierarchy, Population
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import Rule
from pse_torch.model.users import Users
from pse_torch.runtime import map_chunks


class Shard(NamedTuple):
    """This process's place among those that share the users."""

    rank: int = 0
    size: int = 1

    def of(self, users: int) -> Tensor:
        """The positions of this process's users."""
        return torch.arange(users)[self.rank :: self.size]

    def total(self, value: Tensor) -> Tensor:
        """The sum over processes, in place."""
        if self.size > 1:
            distributed.all_reduce(value)
        return value


class Evaluation(NamedTuple):
    """One row for each position."""

    log_likelihood: Tensor
    log_posterior: Tensor
    gradient: Tensor


@dataclass(frozen=True)
class Posterior:
    """Ties the hierarchy to the likelihood, and sums over processes."""

    hierarchy: Hierarchy
    likelihood: Likelihood
    shard: Shard = Shard()  # noqa: RUF009 - immutable

    def guide(self, position: Tensor, users: Users) -> Guide:
        """Guides fitted at one position."""
        return fit_guide(self.hierarchy(position[None]), self.likelihood, users)

    @torch.enable_grad()
    def __call__(
        self, positions: Tensor, users: Users, guide: Guide, rule: Rule, scale: float = 1.0
    ) -> Evaluation:
        """Evaluate ``[sets, size]`` positions, counting each user ``scale`` times."""
        positions = positions.detach().requires_grad_()
        population = self.hierarchy(positions)

        # Each chunk stops at the population, so the hierarchy's many small steps run only once.
        def chunk_terms(index: Tensor) -> Tensor:
            leaf = Population(*(part.detach().requires_grad_() for part in population))
            whole = len(index) == len(users)
            some, guides = (users, guide) if whole else (users.take(index), guide.take(index))
            log_weights = weigh(leaf, self.likelihood, some, guides, rule.take(index))[1]
            value = log_weights.logsumexp(1).sum(1, dtype=torch.float64)
            slopes = torch.autograd.grad(value.sum(), list(leaf))
            return torch.cat([value.detach()[:, None], Population(*slopes).packed().flatten(1)], 1)

        chunks = users.chunks(len(positions) * rule.nodes)
        terms = self.shard.total(scale * torch.stack(map_chunks(chunk_terms, chunks)).sum(0))
        log_prior = self.hierarchy.log_prior(positions, population)
        chained = (population.packed().flatten(1) * terms[:, 1:]).sum()
        (gradient,) = torch.autograd.grad(chained + log_prior.sum(), positions)
        return Evaluation(terms[:, 0], terms[:, 0] + log_prior.detach(), gradient)
