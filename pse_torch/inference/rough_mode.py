"""A point near the posterior's mode, for a small log whose totals are all that is wanted."""

from functools import partial

import torch
from torch import Tensor

from pse_torch.inference.posterior import Posterior
from pse_torch.inference.start import (
    MAX_ROUNDS,
    Laplace,
    climb,
    inverse_root_curvature,
    neutral_position,
)
from pse_torch.model.rules import random_rule
from pse_torch.model.users import Users
from pse_torch.runtime import stream

FEW = 500  # users, for a curvature that only steers the climb
NEAR = 3.0  # the last step's root mean square, in widths of the posterior


def rough_mode(posterior: Posterior, users: Users, start: Tensor | None = None) -> Tensor:
    """The climb begins at ``start``, if that has the same parameters."""
    position = neutral_position(posterior, users)
    if start is not None and start.shape == position.shape:
        position = start
    generator = stream(0, "start")
    rule = random_rule(len(users), generator)
    few = torch.randperm(len(users), generator=generator)[:FEW]
    scale = float(users.weights.sum() / users.weights[few].sum())
    for _ in range(MAX_ROUNDS):
        guide = posterior.guide(position, users)
        some = partial(posterior, users=users.take(few), guide=guide.take(few), scale=scale)
        root = inverse_root_curvature(some, position, random_rule(len(few), generator))
        everyone = partial(posterior, users=users, guide=guide, rule=rule)
        step = climb(everyone, Laplace(position, root), None)
        position = position + root @ step
        if step.square().mean() < NEAR**2:
            break
    return position
