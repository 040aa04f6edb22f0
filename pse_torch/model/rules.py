"""Quadrature rules over three dimensions, for integrands close to the standard normal."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial.transform import Rotation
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
        points = self.points.flatten(0, 1).index_select(1, picks).unflatten(0, (3, -1))
        return Rule(points, self.log_weights[:, :1])


@cache
def product_rule(*orders: int) -> Rule:
    """Gauss-Hermite of the given order in each dimension, less the corners of no weight."""
    axes = [np.polynomial.hermite_e.hermegauss(order) for order in orders]
    points = torch.cartesian_prod(*(torch.tensor(nodes) for nodes, _ in axes))
    weights = torch.cartesian_prod(*(torch.tensor(w / w.sum()) for _, w in axes)).prod(1)
    kept = weights > 1e-8
    return Rule.for_normal(points[kept].T[:, :, None], weights[kept, None])


def fine_rule() -> Rule:
    """The reference rule. A light user's rate is skewed, and needs as many nodes as the logits."""
    return product_rule(7, 7, 7)


def random_rule(users: int, generator: torch.Generator) -> Rule:
    """15 nodes a user: a centre, an octahedron and a cube around it, turned at random.

    Any fixed small rule errs the same way for every user, and over thousands of users that shifts
    and narrows the posterior. This one is exact to degree 9 on average, so its errors cancel.
    """
    return _turned_shells()._replace(picks=torch.randint(POOL, (users,), generator=generator))


@cache
def _turned_shells() -> Rule:
    # Gauss-Radau for the squared radius, which is chi-squared with 3 degrees of freedom.
    inner, outer = 7 - 14**0.5, 7 + 14**0.5
    far = (5 - inner) / (outer - inner)
    shell_weights = [(1 - far) * 3 / inner / 6] * 6 + [far * 3 / outer / 8] * 8
    weights = torch.tensor([1 - sum(shell_weights), *shell_weights], dtype=torch.float64)
    octahedron = inner**0.5 * torch.cat([torch.eye(3), -torch.eye(3)])
    cube = (outer / 3) ** 0.5 * torch.cartesian_prod(*[torch.tensor([-1.0, 1.0])] * 3)
    points = torch.cat([torch.zeros(1, 3), octahedron, cube])
    turns = Rotation.random(POOL, rng=np.random.default_rng(0)).as_matrix()
    turned = torch.tensor(turns) @ points.double().T
    return Rule.for_normal(turned.permute(1, 2, 0).contiguous(), weights[:, None])


def scatter_rule(sets: int, nodes: int, widen: float = 1.15) -> Rule:
    """Sobol points, other ones for each set. Pooled, they are dense enough for quantiles."""
    uniform = torch.quasirandom.SobolEngine(3, scramble=True, seed=0).draw(sets * nodes)
    points = torch.special.ndtri(uniform.clamp(1e-6, 1 - 1e-6)).T.reshape(3, sets, nodes, 1)
    rule = Rule.for_normal(points, torch.tensor(widen**3 / nodes))
    return rule._replace(points=widen * rule.points)
