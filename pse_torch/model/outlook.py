"""What lies ahead of each user, from weighted nodes of that user's posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from pse_torch.model.gaps import FocalGap, Theta
from pse_torch.model.kernels.library import can_fuse
from pse_torch.model.kernels.outlook import look_ahead
from pse_torch.model.lapse import chances_if_active, log_stays, relative_hazards
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.renewal import Future, Wait, count_transforms, inversion
from pse_torch.model.users import Users

FINE_STEPS = 2**20  # in the horizon, where a log has times of day
HALVINGS = 7


class Outlook(NamedTuple):
    """One value a user. All but ``active`` hold for a user who is still active."""

    active: Tensor  # the chance of that
    comes: Tensor  # the chance of a visit within the last horizon
    pairs: Tensor  # E[N (N - 1)] for the visits N within it
    median_wait: Tensor  # in days
    visits: Tensor  # [horizons, users]: E[N] within each


def outlook(
    likelihood: Likelihood,
    users: Users,
    theta: Theta,
    log_weights: Tensor,
    lapse: Tensor | None,
    horizons: Sequence[float],
    active_at_nodes: Tensor | None = None,
) -> Outlook:
    """``theta`` and its weights are ``[sets, nodes, users]``. ``horizons`` are days, rising.

    They should be some ten, evenly spaced, if users may leave between visits.
    """
    log_weights = log_weights.log_softmax(1)
    leaves = torch.zeros(1, 1, 1).to(log_weights)
    active = torch.ones_like(users.span)
    if lapse is not None:
        if active_at_nodes is None:
            log_weights = log_weights + likelihood.log_active(theta, users, lapse)
        else:
            log_weights = log_weights + active_at_nodes.clamp(min=1e-30).log()
        active = log_weights.exp().sum(1).mean(0).clamp(max=1)
        hazards = relative_hazards(lapse, users.design)
        levels = _levels(*log_weights.shape[:2])
        leaves = chances_if_active(lapse, users.gap_count, levels, hazards.at_visits)
    weights = log_weights.flatten(0, 1).softmax(0)
    if users.pace is not None:
        theta = theta._replace(log_beta=theta.log_beta + users.pace.log())
    theta = Theta(*(part.flatten(0, 1).clamp(-15, 15) for part in theta))

    step = likelihood.period if likelihood.whole_days else horizons[-1] / FINE_STEPS
    steps = tuple(max(1, round(days / step)) for days in horizons)
    age = likelihood.open_age(users).double()
    first = Wait(age, (age - users.open_gap - likelihood.rounding).clamp(min=0) / step)
    shortest = age.new_tensor(likelihood.shortest_gap)
    later = Wait(shortest, (shortest - likelihood.rounding) / step)
    z, coefficients = (part.to(age) for part in inversion(steps))
    remaining = (steps[-1] - first.lead).clamp(min=0) * step
    gaps = likelihood.distribution
    future = Future(theta, weights, leaves.flatten(0, 1), gaps, step, first, later, remaining, z)
    look = look_ahead if can_fuse(likelihood, users, "look_ahead") else _look_ahead
    *transforms, comes, median = look(future)
    if likelihood.whole_days:
        median = (median / step).ceil() * step
    visits, pairs, firsts = (coefficients @ transform for transform in transforms)
    if lapse is not None and likelihood.leaves_between:
        firsts = torch.cat([firsts[:-1].clamp(min=0).minimum(comes), comes[None]])
        ends = age.new_tensor([0, *steps])[:, None] * step
        # A visit dated within a period needs the user to stay to that period's end.
        middles = (ends[1:] + ends[:-1]) / 2 + likelihood.rounding
        tenure = users.span + users.open_gap
        stays = log_stays(lapse, tenure, middles, hazards.between).exp().mean(0)
        visits, pairs, firsts = (
            (stays * part.diff(dim=0, prepend=0 * part[:1])).cumsum(0)
            for part in (visits, pairs, firsts)
        )
        comes = firsts[-1]
    return Outlook(active, comes, pairs[-1], first.lead * step + median, visits)


def _look_ahead(future: Future) -> tuple[Tensor, ...]:
    theta, weights, leaves, distribution, step, first, later, remaining, z = future
    precise = distribution(Theta(*(part.double() for part in theta)))
    return (
        *count_transforms(precise, step, first, later, leaves.double(), weights.double(), z),
        _Arrival(precise, first.age, weights.double()).within(remaining),
        _Arrival(distribution(theta), first.age.to(weights), weights).median(),
    )


def _levels(sets: int, nodes: int) -> Tensor:
    """An even spread over (0, 1), in an order unrelated to the nodes' own."""
    golden = (5**0.5 - 1) / 2
    ranks = (torch.arange(sets * nodes, dtype=torch.float64) * golden % 1).argsort().argsort()
    return ((ranks + 0.5) / (sets * nodes)).view(sets, nodes, 1)


class _Arrival:
    """When a gap that has reached ``age`` ends, over all of a user's nodes."""

    def __init__(self, gap: FocalGap, age: Tensor, weights: Tensor) -> None:
        self.gap, self.age, self.weights = gap, age, weights
        self.scaled = weights / sum(gap.phases(age))

    def within(self, days: Tensor) -> Tensor:
        lasts = sum(self.gap.phases(self.age + days)) * (self.gap.slowest * -days).clamp(-60).exp()
        return (1 - (self.scaled * lasts).sum(0)).clamp(0, 1)

    def median(self) -> Tensor:
        """By halving a wide range of log times, and a straight line across the last piece."""
        width = 16.0
        low = -(self.weights * self.gap.slowest.log()).sum(0) - 0.7 * width
        below, above = torch.zeros_like(low), torch.ones_like(low)
        for _ in range(HALVINGS):
            width /= 2
            found = self.within((low + width).exp())
            early = found < 0.5
            low = low + width * early
            below, above = torch.where(early, found, below), torch.where(early, above, found)
        return (low + width * (0.5 - below) / (above - below)).exp()
