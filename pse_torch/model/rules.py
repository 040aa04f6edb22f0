"""Quadrature rules over three dimensions, for integrands roughly like the standard normal."""

from collections.abc import Callable, Sequence
from functools import cache, partial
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
    def normal_weights(self) -> Tensor:
        """The inverse of `for_normal`."""
        return (self.log_weights - 0.5 * self.points.square().sum(0)).exp()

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
        shared = self.log_weights.shape[1] == 1
        return Rule(points, self.log_weights if shared else self.log_weights[:, picks])


# Users split among rules: each rule, with the positions of the users that it serves.
Parts = Sequence[tuple[Rule, Tensor]]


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
    rule = Rule.for_normal(turned.permute(1, 2, 0).contiguous(), weights[:, None])
    return rule._replace(log_weights=rule.log_weights[:, :1])


def lattice_rule(users: int, generator: torch.Generator, nodes: int, radius: float) -> Rule:
    """A lattice shifted at random for each user: right on average for any shape within reach."""
    rule = _lattices(nodes, radius, variants=2**17 // nodes)
    return rule._replace(picks=torch.randint(rule.points.shape[-1], (users,), generator=generator))


@cache
def _lattices(nodes: int, radius: float, variants: int) -> Rule:
    """Body-centred cubic lattices in a ball, stretched outward so that few nodes cover the tails.

    Nodes lie closer along logit phi, where a bursty user's posterior has a cliff and a plateau.
    """
    squeeze, bend = 1.8, 0.08
    cell = 4 / 3 * np.pi * radius**3 / nodes
    spacing = (2 * cell * squeeze) ** (1 / 3) * torch.tensor([1 / squeeze, 1, 1])
    corners = torch.cartesian_prod(*(torch.arange(-n, n + 1) for n in (radius / spacing + 2).int()))
    shifts = torch.quasirandom.SobolEngine(3, scramble=True, seed=0).draw(variants)
    sites = torch.cat([corners, corners + 0.5])
    sites = sites[((sites - 0.5) * spacing).norm(dim=1) < radius + spacing.norm()]  # within reach
    lattice = (sites.T[:, None] - shifts.T[:, :, None]) * spacing[:, None, None]
    squares, nearest = (found.T for found in lattice.square().sum(0).topk(nodes, largest=False))
    stretch = 1 + bend * squares
    points = lattice.mT.take_along_dim(nearest[None], 1) * stretch
    volumes = cell * stretch.square() * (1 + 3 * bend * squares)
    return Rule(points.contiguous(), (volumes / (2 * np.pi) ** 1.5).log().contiguous())


class Tier(NamedTuple):
    """A cheap rule for every step, and a fine one that corrects it."""

    random: Callable[[int, torch.Generator], Rule]
    fine: Callable[[int, torch.Generator], Rule]
    tolerance: float = float("inf")  # a user whose log-likelihood it leaves less sure moves up


def _lattice(nodes: int, radius: float) -> Callable[[int, torch.Generator], Rule]:
    return partial(lattice_rule, nodes=nodes, radius=radius)


QUADRATURES = {
    "auto": (
        Tier(random_rule, _lattice(128, 3.5), 0.03),
        Tier(_lattice(64, 3.2), _lattice(512, 3.9), 0.03),
        Tier(_lattice(256, 3.9), _lattice(2048, 4.3), 0.03),
        Tier(_lattice(1024, 4.3), _lattice(4096, 4.6)),
    ),
    "small": (Tier(random_rule, lambda *_: fine_rule()),),
    "wide": (Tier(_lattice(64, 3.2), _lattice(512, 3.9)),),
}


def scatter_rule(sets: int, nodes: int, widen: float = 1.15) -> Rule:
    """Sobol points, other ones for each set. Pooled, they are dense enough for quantiles."""
    uniform = torch.quasirandom.SobolEngine(3, scramble=True, seed=0).draw(sets * nodes)
    points = torch.special.ndtri(uniform.clamp(1e-6, 1 - 1e-6)).T.reshape(3, sets, nodes, 1)
    rule = Rule.for_normal(points, torch.tensor(widen**3 / nodes))
    return rule._replace(points=widen * rule.points)
