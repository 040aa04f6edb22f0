"""The log posterior of the population's parameters, with the per-user effects integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pse_torch.model.effects import Guide, weigh
from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import Hierarchy, Population
from pse_torch.model.kernels.library import can_fuse
from pse_torch.model.kernels.marginal import log_marginal
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.quadrature import Plan, make_plan
from pse_torch.model.rules import Parts, Rule, Tier
from pse_torch.model.users import Users
from pse_torch.processes import WHOLE, Part
from pse_torch.runtime import map_chunks, stream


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
    part: Part = WHOLE

    def guide(self, position: Tensor, users: Users) -> Guide:
        """Guides fitted at one position."""
        return fit_guide(self.hierarchy(position[None]), self.likelihood, users)

    def plan(
        self, tiers: Sequence[Tier], position: Tensor, users: Users, guide: Guide, seed: int
    ) -> Plan:
        """The rules that these users need at one position."""
        population, turns = self.hierarchy(position[None]), stream(seed, "plan", self.part.rank)
        return make_plan(tiers, population, self.likelihood, users, guide, turns)

    @torch.enable_grad()
    def __call__(
        self, positions: Tensor, users: Users, guide: Guide, rule: Rule | Parts, scale: float = 1.0
    ) -> Evaluation:
        """Evaluate ``[sets, size]`` positions, counting each user ``scale`` times."""
        positions = positions.detach().requires_grad_()
        population = self.hierarchy(positions)
        everyone = torch.arange(len(users), device=users.span.device)
        parts = [(rule, everyone)] if isinstance(rule, Rule) else rule
        value = scale * log_likelihood_of(population, self.likelihood, users, guide, parts)
        log_prior = self.hierarchy.log_prior(positions, population)
        # Every process adds its part of the prior, so that one sum over them does for all.
        (gradient,) = torch.autograd.grad((value + log_prior / self.part.size).sum(), positions)
        terms = self.part.add_up(torch.cat([value.detach()[:, None], gradient], 1))
        return Evaluation(terms[:, 0], terms[:, 0] + log_prior.detach(), terms[:, 1:])


def log_likelihood_of(
    population: Population, likelihood: Likelihood, users: Users, guide: Guide, parts: Parts
) -> Tensor:
    """Each set's marginal log-likelihood of these users, by the compiled pass if there is one."""
    marginal = log_marginal if can_fuse(likelihood, users) else _log_marginal_in_torch
    return marginal(population, likelihood, users, guide, parts)


def _log_marginal_in_torch(
    population: Population, likelihood: Likelihood, users: Users, guide: Guide, parts: Parts
) -> Tensor:
    """Each chunk stops at the population, so the hierarchy's many small steps run only once."""

    def chunk_terms(chunk: tuple[Rule, Tensor]) -> Tensor:
        rule, index = chunk
        leaf = Population(*(part.detach().requires_grad_() for part in population))
        whole = len(index) == len(users)
        some, guides = (users, guide) if whole else (users.take(index), guide.take(index))
        log_weights = weigh(leaf, likelihood, some, guides, rule.take(index))[1]
        value = (log_weights.logsumexp(1) * some.weights).sum(1, dtype=torch.float64)
        slopes = torch.autograd.grad(value.sum(), list(leaf))
        return torch.cat([value.detach()[:, None], Population(*slopes).packed().flatten(1)], 1)

    packed = population.packed().flatten(1)
    chunks = [
        (rule, piece)
        for rule, index in parts
        for piece in users.chunks(len(packed) * rule.nodes, index)
    ]
    terms = torch.stack(map_chunks(chunk_terms, chunks)).sum(0)
    return terms[:, 0] + ((packed - packed.detach()) * terms[:, 1:]).sum(1)
