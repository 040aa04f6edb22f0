"""Quadrature rules over three dimensions, for integrands close to the standard normal."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

POOL = 2**14


class Rule(NamedTuple):
    """Nodes, and log weights for a plain integral that leaves out the normal's constant."""

    points: Tensor  # [3, ..., nodes, variants]
    log_weights: Tensor  # [..., nodes, variants]
    picks: Tensor | None = None  # each user's variant, where there is more than one

    @classmethod
    def for_normal(cls, points: Tensor, weights: Tensor) -> "Rule":
        """From the weights of an expectation under the standard normal."""
        return cls(points.float(), (weights.log() + 0.5 * points.square().sum(0)).float())

    @property
    def nodes(self) -> int:
        """Likelihood evaluations for each user and population."""
        return self.points.shape[-2]

    def take(self, index: Tensor) -> "Rule":
        """The nodes of some users."""
        if self.picks is None:
            return self
        picks = self.picks[index.cpu()]
        return Rule(self.points[..., picks], self.log_weights[..., picks])


@cache
def product_rule(*orders: int) -> Rule:
    """Gauss-Hermite of the given order in each dimension, less the corners of no weight."""
    axes = [np.polynomial.hermite_e.hermegauss(order) for order in orders]
    points = torch.cartesian_prod(*(torch.tensor(nodes) for nodes, _ in axes))
    weights = torch.cartesian_prod(*(torch.tensor(w / w.sum()) for _, w in axes)).prod(1)
    kept = weights > 2e-6
    return Rule.for_normal(points[kept].T[:, :, None], weights[kept, None])


def fine_rule() -> Rule:
    """The reference rule. Given the logits, the rate is nearly normal and needs fewer nodes."""
    return product_rule(7, 7, 4)


def random_rule(users: int, generator: torch.Generator) -> Rule:
    """13 nodes a user: a centre and an icosahedron, turned and sized at random.

    Any fixed small rule errs the same way for every user, and over thousands of users that shifts
    and narrows the posterior. This one is exact to degree 9 on average, so its errors cancel.
    """
    return _icosahedra()._replace(picks=torch.randint(POOL, (users,), generator=generator))


@cache
def _icosahedra() -> Rule:
    golden = (1 + 5**0.5) / 2
    signs = itertools.product((1, -1), repeat=2)
    corners = np.array([np.roll([0, a, b * golden], k) for a, b in signs for k in range(3)])
    directions = torch.tensor(corners / math.hypot(1, golden)).T
    noise = torch.randn(POOL, 3, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    turns, triangle = torch.linalg.qr(noise)
    turns = turns * triangle.diagonal(dim1=1, dim2=2).sign()[:, None]
    # The two free nodes of the Gauss-Radau rule for a chi-squared radius with 3 degrees of freedom.
    inner, outer = 7 - 14**0.5, 7 + 14**0.5
    squared = torch.full((POOL,), inner, dtype=torch.float64)
    squared[: round(POOL * (5 - inner) / (outer - inner))] = outer
    shell = (turns @ directions).permute(1, 2, 0) * squared.sqrt()
    points = torch.cat([shell.new_zeros(3, 1, POOL), shell], dim=1)
    weights = torch.cat([(1 - 3 / squared)[None], (0.25 / squared).expand(12, POOL)])
    return Rule.for_normal(points, weights)


def scatter_rule(sets: int, nodes: int, widen: float = 1.15) -> Rule:
    """Sobol points, other ones for each set. Pooled, they are dense enough for quantiles."""
    uniform = torch.quasirandom.SobolEngine(3, scramble=True, seed=0).draw(sets * nodes)
    points = torch.special.ndtri(uniform.clamp(1e-6, 1 - 1e-6)).T.reshape(3, sets, nodes, 1)
    rule = Rule.for_normal(points, torch.tensor(widen**3 / nodes))
    return rule._replace(points=widen * rule.points)
