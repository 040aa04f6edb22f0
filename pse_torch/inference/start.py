"""Where the chains start: the posterior's mode, and its curvature there."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from pse_torch.errors import SamplingError
from pse_torch.inference.posterior import Evaluation, Posterior
from pse_torch.model.hierarchy import BETA, Population
from pse_torch.model.lapse import usual_lapse
from pse_torch.model.quadrature import Plan
from pse_torch.model.rules import QUADRATURES, Parts, Rule, Tier
from pse_torch.model.users import Users
from pse_torch.runtime import stream

FIRST_SAMPLE = 4_000
SMALL_SAMPLE = 30_000  # enough users for the curvature, and for the small rule's error
LARGE = 200_000  # past this the climb stops at an eighth of the users, and burn-in does the rest
MAX_ROUNDS = 10
REACH = 12.0  # in widths of the posterior

Evaluator = Callable[..., Evaluation]


class Laplace(NamedTuple):
    """A normal approximation: ``position + root @ noise``."""

    position: Tensor
    root: Tensor

    def draw(self, chains: int, generator: torch.Generator) -> Tensor:
        """Starting points spread as the posterior is, so that R-hat can notice slow mixing."""
        noise = torch.randn(chains, len(self.position), dtype=torch.float64, generator=generator)
        return self.position + noise.to(self.root) @ self.root.T


def neutral_position(posterior: Posterior, users: Users) -> Tensor:
    """Even odds, no slopes, the prior's usual Omega and lapse, and the log's overall rate."""
    hierarchy, likelihood = posterior.hierarchy, posterior.likelihood
    totals = torch.stack([users.gap_count, likelihood.days_observed(users)]).double()
    gaps, days = posterior.part.add_up((totals * users.weights).sum(1))
    coefficients = torch.zeros_like(hierarchy.prior_sd)
    coefficients[BETA, 0] = (likelihood.shape * gaps / days / 0.5).log()
    variance = hierarchy.prior.omega_scale / max(hierarchy.prior.omega_df - 4, 1)
    factor = math.sqrt(variance) * torch.eye(3).to(coefficients)
    lapse = usual_lapse(likelihood.lapse_size).to(factor) if likelihood.lapse else None
    position = hierarchy.locate(Population(coefficients[None], factor[None], lapse))[0]
    if hierarchy.prior.omega and hierarchy.straighten:
        position[-6:] = hierarchy.prior.omega.centre()
    return position


def find_mode(
    posterior: Posterior,
    users: Users,
    total_users: int,
    seed: int,
    tiers: Sequence[Tier] = QUADRATURES["small"],
    start: Tensor | None = None,
    gives_up: Callable[[Laplace], bool] | None = None,
) -> Laplace:
    """Climb on growing random samples of users, so that few passes see them all.

    ``gives_up`` may end the climb wherever it has got to.
    """
    generator = stream(seed, "start", posterior.part.rank)
    order = torch.randperm(len(users), generator=generator).to(users.span.device)
    position = neutral_position(posterior, users) if start is None else start
    stages = max(0, math.ceil(math.log(total_users / FIRST_SAMPLE, 8)))
    near = False
    last = int(total_users > LARGE)
    for stage in range(stages, last - 1, -1):
        sample = users.take(order[: math.ceil(len(users) / 8**stage)]) if stage else users
        plan = Plan(tiers, torch.zeros_like(sample.span, dtype=torch.int8))
        rule = plan.rules(generator)
        fraction = min(1.0, SMALL_SAMPLE * 8**stage / total_users)
        few = torch.randperm(len(sample), generator=generator)[: math.ceil(fraction * len(sample))]
        for _ in range(MAX_ROUNDS):
            guide = posterior.guide(position, sample)
            if len(tiers) > 1:
                plan = posterior.plan(tiers, position, sample, guide, seed)
                rule = plan.rules(stream(seed, "climb", posterior.part.rank))
            some = partial(
                posterior, users=sample.take(few), guide=guide.take(few), scale=1 / fraction
            )
            root = inverse_root_curvature(some, position, plan.take(few).rules(generator))
            if gives_up and gives_up(Laplace(position, root)):
                return Laplace(position, root)
            # The small rule's error is slight for a user, but moves the mode of many users by
            # several widths. Its slope is known only nearby, so it waits until the climb is near.
            tilt = _rule_error(some, position, plan.take(few), generator) if near else None
            everyone = partial(posterior, users=sample, guide=guide, rule=rule)
            step = climb(everyone, Laplace(position, root), tilt)
            position = position + root @ step
            # Within the posterior's width, burn-in does the rest. The step to a larger sample is
            # longer by chance alone, and a round there is dear.
            if near and step.abs().max() < (1.5 if stage == stages else REACH / 2):
                break
            near = near or bool(step.square().mean() < 1)
        near = True
    return Laplace(position, root / 8 ** (last / 2))


def _rule_error(
    evaluate: Evaluator, position: Tensor, plan: Plan, generator: torch.Generator
) -> Tensor:
    """What the fine rule adds to the gradient, on average over the small rule's turns."""
    turns = [evaluate(position[None], rule=plan.rules(generator)) for _ in range(4)]
    rough = torch.cat([turn.gradient for turn in turns]).mean(0)
    fine = evaluate(position[None], rule=plan.rules(generator, fine=True))
    return (fine.gradient[0] - rough).nan_to_num(0, 0, 0)


def inverse_root_curvature(evaluate: Evaluator, position: Tensor, rule: Rule | Parts) -> Tensor:
    """A root of the covariance of the normal that curves as the posterior does here."""
    nudge = 1e-3
    nudges = nudge * torch.eye(len(position)).to(position)
    points = torch.cat([position[None], position + nudges])
    gradient = evaluate(points, rule=rule).gradient
    hessian = (gradient[1:] - gradient[0]) / nudge
    if not hessian.isfinite().all():
        raise SamplingError(
            "The posterior's curvature is not finite near its mode, so sampling cannot start. "
            "Try precision=64, or fewer features."
        )
    curvatures, axes = torch.linalg.eigh(-(hessian + hessian.T) / 2)
    return axes / curvatures.abs().clamp(min=1).sqrt()


def climb(evaluate: Evaluator, start: Laplace, tilt: Tensor | None) -> Tensor:
    """L-BFGS in units of the posterior's width; returns the step in those units."""
    size = len(start.root)
    slope = np.zeros(size) if tilt is None else (tilt @ start.root).cpu().numpy()

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        position = start.position + start.root @ torch.tensor(step).to(start.root)
        _, value, gradient = evaluate(position[None])
        if not (value.isfinite().all() and gradient.isfinite().all()):
            return 1e30, np.zeros_like(step)
        return -value.item() - slope @ step, -(gradient[0] @ start.root).cpu().numpy() - slope

    found = minimize(
        loss,
        np.zeros(size),
        jac=True,
        method="L-BFGS-B",
        bounds=None if tilt is None else [(-REACH, REACH)] * size,
        options={"maxiter": 15, "maxfun": 25, "gtol": 0.3, "ftol": 0},
    )
    return torch.tensor(found.x).to(start.root)
