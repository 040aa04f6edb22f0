"""Integrating the per-user effects out, by adaptive quadrature.

Each user gets a `Guide`: a normal stand-in for that user's likelihood. Times the hierarchy, it
gives a normal that follows the user's posterior wherever the population moves, and a `Placement`
lays standard normal points on it. Weights correct for the guide, which is never part of the model.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from pse_torch.model.gaps import Theta, log_share
from pse_torch.model.hierarchy import Population
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import Rule
from pse_torch.model.users import Users


class Guide(NamedTuple):
    """``exp(pull . d - d' precision d / 2)``, with ``d`` the parameters less ``centre``.

    Users come last in every tensor, and equations are in the hierarchy's order.
    """

    centre: Tensor  # [3, users]
    pull: Tensor  # [3, users]
    precision: Tensor  # [3, 3, users]
    tangent: Tensor  # [3, users]: log PSE is about t0 * d0 + t1 * d1 + t2

    def take(self, index: Tensor) -> "Guide":
        """The guides of some users."""
        return Guide(*(part[..., index] for part in self))


class Placement:
    """An invertible map from points ``z`` to users' parameters, each ``[sets, nodes, users]``."""

    def __init__(self, population: Population, guide: Guide, design: Tensor) -> None:
        factor = population.factor
        whiten = torch.linalg.solve_triangular(factor, torch.eye(3).to(factor), upper=False)
        prior = (whiten.mT @ whiten).to(design.dtype)
        self._whiten = whiten.to(design.dtype)
        self._centre = guide.centre
        self._offset = population.means(design) - guide.centre
        r0, r1, r2 = (prior @ self._offset + guide.pull)[:, :, None].unbind(1)
        p00, p01, p02, _, p11, p12, _, _, p22 = (
            (prior[..., None] + guide.precision).flatten(1, 2)[:, :, None].unbind(1)
        )
        # A Cholesky solve from the last variable to the first, written out: torch.linalg takes
        # many times as long on thousands of 3 x 3 matrices.
        v2 = p22.reciprocal()
        b0, b1 = p02 * v2, p12 * v2
        p01 = p01 - b0 * p12
        v1 = (p11 - b1 * p12).clamp(min=1e-4).reciprocal()
        a0 = p01 * v1
        v0 = (p00 - b0 * p02 - a0 * p01).clamp(min=1e-4).reciprocal()
        r1 = r1 - b1 * r2
        # The data fix log beta + log PSE, which curves: bend the rate as far as they hold it.
        held = guide.precision[2, 2] * v2
        t0, t1, t2 = guide.tangent
        self._means = (v0 * (r0 - b0 * r2 - a0 * r1), v1 * r1, v2 * r2 + held * t2)
        self._sds = (v0.sqrt(), v1.sqrt(), v2.sqrt())
        self._lambda_slope = -a0
        self._rate_slopes = (held * t0 - b0, held * t1 - b1, -held)
        log_determinant = self._whiten.diagonal(dim1=1, dim2=2).log().sum(1)[:, None, None]
        self._log_volume = 0.5 * (v0 * v1 * v2).log() + log_determinant

    def place(self, z: Tensor) -> tuple[Theta, Tensor]:
        """The parameters, and the hierarchy's log density in ``z``, less the normal's constant."""
        d0, d1, d2 = (
            torch.addcmul(mean, sd, point)
            for mean, sd, point in zip(self._means, self._sds, z, strict=True)
        )
        d1 = torch.addcmul(d1, self._lambda_slope, d0)
        logit_phi, logit_lambda = d0 + self._centre[0], d1 + self._centre[1]
        d2 = self._add_rate_slopes(d2, d0, d1, log_share(logit_phi, logit_lambda))
        effects = torch.stack([d0, d1, d2], dim=1) - self._offset[:, :, None]
        standard = self._whiten @ effects.flatten(2)
        distance = (standard * standard).sum(1).view_as(d2)
        theta = Theta(d2 + self._centre[2], logit_phi, logit_lambda)
        return theta, torch.add(self._log_volume, distance, alpha=-0.5)

    def locate(self, theta: Theta) -> Tensor:
        """The inverse of `place`."""
        parts = torch.stack([theta.logit_phi, theta.logit_lambda, theta.log_beta])
        d0, d1, d2 = parts - self._centre[:, None, None]
        share = log_share(theta.logit_phi, theta.logit_lambda)
        d2 = d2 - self._add_rate_slopes(torch.zeros_like(d2), d0, d1, share)
        residuals = torch.stack([d0, d1 - self._lambda_slope * d0, d2])
        return (residuals - torch.stack(self._means)) / torch.stack(self._sds)

    def _add_rate_slopes(self, total: Tensor, *terms: Tensor) -> Tensor:
        for slope, term in zip(self._rate_slopes, terms, strict=True):
            total = torch.addcmul(total, slope, term)
        return total


def weigh(
    population: Population, likelihood: Likelihood, users: Users, guide: Guide, rule: Rule
) -> tuple[Theta, Tensor]:
    """Parameters at the nodes, and log weights that sum to each user's marginal likelihood."""
    theta, log_density = Placement(population, guide, users.design).place(
        rule.points.to(users.span)
    )
    log_likelihood = likelihood(theta, users, population.lapse)
    return theta, log_likelihood + log_density + rule.log_weights.to(users.span)
