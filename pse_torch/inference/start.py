"""Where the chains start: the posterior's mode, and its curvature there."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from pse_torch.errors import SamplingError
from pse_torch.inference.posterior import Posterior
from pse_torch.model.effects import Guide
from pse_torch.model.hierarchy import BETA, Population
from pse_torch.model.rules import Rule, random_rule
from pse_torch.model.users import Users
from pse_torch.runtime import stream

FIRST_SAMPLE = 4_000
CURVATURE_SAMPLE = 30_000
MAX_ROUNDS = 8


class Laplace(NamedTuple):
    """A normal approximation: ``position + root @ noise``."""

    position: Tensor
    root: Tensor

    def draw(self, chains: int, generator: torch.Generator) -> Tensor:
        """Starting points spread as the posterior is, so that R-hat can notice slow mixing."""
        noise = torch.randn(chains, len(self.position), dtype=torch.float64, generator=generator)
        return self.position + noise.to(self.root) @ self.root.T


def neutral_position(posterior: Posterior, users: Users) -> Tensor:
    """Even odds, no slopes, Omega at its prior mean or so, and the log's overall rate."""
    hierarchy, likelihood = posterior.hierarchy, posterior.likelihood
    totals = torch.stack([users.gap_count, likelihood.days_observed(users)]).double().sum(1)
    gaps, days = posterior.shard.total(totals)
    coefficients = torch.zeros_like(hierarchy.prior_sd)
    coefficients[BETA, 0] = (likelihood.shape * gaps / days / 0.5).log()
    variance = hierarchy.prior.omega_scale / max(hierarchy.prior.omega_df - 4, 1)
    factor = math.sqrt(variance) * torch.eye(3).to(coefficients)
    return hierarchy.locate(Population(coefficients[None], factor[None]))[0]


def find_mode(posterior: Posterior, users: Users, total_users: int, seed: int) -> Laplace:
    """Climb on growing random samples of users, so that few passes see them all."""
    generator = stream(seed, "start", posterior.shard.rank)
    order = torch.randperm(len(users), generator=generator).to(users.span.device)
    position = neutral_position(posterior, users)
    stages = max(0, math.ceil(math.log(total_users / FIRST_SAMPLE, 8)))
    for stage in range(stages, -1, -1):
        sample = users.take(order[: math.ceil(len(users) / 8**stage)]) if stage else users
        rule = random_rule(len(sample), generator)
        part = min(1.0, CURVATURE_SAMPLE * 8**stage / total_users)
        few = torch.randperm(len(sample), generator=generator)[: math.ceil(part * len(sample))]
        for _ in range(MAX_ROUNDS):
            guide = posterior.guide(position, sample)
            root = _inverse_root_curvature(
                posterior, position, sample.take(few), guide.take(few), rule.take(few), 1 / part
            )
            step = _climb(posterior, Laplace(position, root), sample, guide, rule)
            position = position + root @ step
            # Within the posterior's own width, the samplers' burn-in does the rest.
            if step.square().mean() < 1 or (stage < stages and step.abs().max() < 20):
                break
    return Laplace(position, root)


def _inverse_root_curvature(
    posterior: Posterior, position: Tensor, users: Users, guide: Guide, rule: Rule, scale: float
) -> Tensor:
    nudge = 1e-3
    nudges = nudge * torch.eye(len(position)).to(position)
    rule = rule._replace(picks=torch.arange(len(users)))
    points = torch.cat([position[None], position + nudges])
    gradient = posterior(points, users, guide, rule, scale).gradient
    hessian = (gradient[1:] - gradient[0]) / nudge
    if not hessian.isfinite().all():
        raise SamplingError(
            "The posterior's curvature is not finite near its mode, so sampling cannot start. "
            "Try precision=64, or fewer features."
        )
    curvatures, axes = torch.linalg.eigh(-(hessian + hessian.T) / 2)
    return axes / curvatures.abs().clamp(min=1).sqrt()


def _climb(posterior: Posterior, start: Laplace, users: Users, guide: Guide, rule: Rule) -> Tensor:
    """L-BFGS in units of the posterior's width; returns the step in those units."""

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        position = start.position + start.root @ torch.tensor(step).to(start.root)
        _, value, gradient = posterior(position[None], users, guide, rule)
        if not (value.isfinite().all() and gradient.isfinite().all()):
            return 1e30, np.zeros_like(step)
        return -value.item(), -(gradient[0] @ start.root).cpu().numpy()

    options = {"maxiter": 15, "maxfun": 25, "gtol": 0.3, "ftol": 0}
    found = minimize(loss, np.zeros(len(start.root)), jac=True, method="L-BFGS-B", options=options)
    return torch.tensor(found.x).to(start.root)


def rewhiten(root: Tensor, gradients: Tensor, allowance: float = 1.0) -> Tensor:
    """Adjust a preconditioner so that these ``[draws, size]`` gradients have unit covariance.

    That covariance is the posterior's mean curvature plus any mini-batch noise, so steps shrink
    both where the posterior is stiff and where batches disagree. Variances from 1 up to
    ``allowance`` are left as they are.
    """
    whitened = gradients[gradients.isfinite().all(1)] @ root
    if len(whitened) <= len(root):
        return root
    # A few wild gradients must not set everyone's step.
    norms = whitened.norm(dim=1, keepdim=True)
    whitened = whitened * (2 * norms.median() / norms.clamp(min=1e-12)).clamp(max=1)
    # Successive gradients are alike: hold on to the old estimate unless there are many.
    trust = len(whitened) / (len(whitened) + 4 * len(root))
    variances, axes = torch.linalg.eigh(whitened.T.cov())
    variances = trust * variances.clamp(min=0) + 1 - trust
    return root @ axes / (variances / variances.clamp(1, allowance)).sqrt()
