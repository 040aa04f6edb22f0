"""Which rule each user gets. Nodes go to the users whose integrals are found to need them."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from pse_torch.model.effects import Guide
from pse_torch.model.hierarchy import Population
from pse_torch.model.kernels.library import can_fuse
from pse_torch.model.kernels.marginal import weigh_quickly
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import Parts, Rule, Tier, random_rule
from pse_torch.model.users import Users
from pse_torch.runtime import map_chunks

TURNS = 4
ROUNDING = 3e-6
MANY_ROUGH, FEW_GAPS = 0.02, 5


class Plan(NamedTuple):
    """Each user's place among the tiers."""

    tiers: Sequence[Tier]
    places: Tensor

    def take(self, index: Tensor) -> "Plan":
        """The plan for some users."""
        return Plan(self.tiers, self.places[index])

    def on_lattices(self) -> Tensor:
        """The positions of the users whose posteriors are not taken to be near normal."""
        return (self.places >= (self.tiers[0].random is random_rule)).nonzero()[:, 0]

    def finer(self, steps: int) -> "Plan":
        """With nobody on the first so many tiers."""
        return Plan(self.tiers, self.places.clamp(min=min(steps, len(self.tiers) - 1)))

    def rules(self, generator: torch.Generator, fine: bool = False) -> Parts:
        """A fresh turn of each tier's cheap rule, or of its fine one."""
        parts = []
        for place, tier in enumerate(self.tiers):
            if len(index := (self.places == place).nonzero()[:, 0]):
                parts.append(
                    ((tier.fine if fine else tier.random)(len(self.places), generator), index)
                )
        return parts


def make_plan(
    tiers: Sequence[Tier],
    population: Population,
    likelihood: Likelihood,
    users: Users,
    guide: Guide,
    generator: torch.Generator,
) -> Plan:
    """A rule's error for a user is the spread of its answers, turned a few ways at random."""
    places = torch.zeros(len(users), dtype=torch.int8, device=users.span.device)
    index = torch.arange(len(users), device=places.device)

    def spread(job: tuple[Tensor, list[Rule]]) -> Tensor:
        some = users.take(job[0]), guide.take(job[0])
        weighed = (weigh_quickly(population, likelihood, *some, rule)[1] for rule in job[1])
        found = torch.cat([log_weights.logsumexp(1) for log_weights in weighed])
        # No rule mends rounding, and copies of one user all err alike.
        return (found.std(0) - ROUNDING * found[0].abs()) * some[0].weights.sqrt()

    for tier in tiers[:-1]:
        if not len(index):
            break
        chunks = users.chunks(
            tier.random(0, generator).nodes, index, not can_fuse(likelihood, users)
        )
        jobs = [
            (some, [tier.random(len(some), generator) for _ in range(TURNS)]) for some in chunks
        ]
        rough = ~(torch.cat(map_chunks(spread, jobs)) <= tier.tolerance)
        if tier is tiers[0] and users.copies is None and rough.float().mean() > MANY_ROUGH:
            # Light users' tails are then out of its reach too. Every turn misses them alike, so the
            # spread does not show it, and over many users it drives the chains off.
            rough |= users.gap_count < FEW_GAPS
        index = index[rough]
        places[index] += 1
    return Plan(tiers, places)
