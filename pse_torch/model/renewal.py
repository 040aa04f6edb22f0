"""How many visits lie ahead, given a user's parameters. The cost does not grow with the horizon.

Time moves in whole steps. Visits renew the process, so the moments of their count have simple
generating functions over steps, and `inversion` reads a coefficient off a few values of those.
"""

from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from pse_torch.model.gaps import FocalGap, Theta

POINTS = 8


class Wait(NamedTuple):
    """The wait for a visit: ``lead`` steps in which none can come, and then the rest of a gap."""

    age: Tensor  # how long that gap has lasted by then, in days
    lead: Tensor


class Future(NamedTuple):
    """All that users' visits ahead depend on. The first three are ``[nodes, users]``."""

    theta: Theta
    weights: Tensor
    leaves: Tensor  # the chance of leaving after each visit
    distribution: type[FocalGap]
    step: float  # in days
    first: Wait
    later: Wait
    remaining: Tensor  # days from the end of the first wait's lead to the horizon
    z: Tensor


def count_transforms(
    gap: FocalGap, step: float, first: Wait, later: Wait, leaves: Tensor, weights: Tensor, z: Tensor
) -> tuple[Tensor, ...]:
    """The generating functions of ``E[N]``, ``E[N (N - 1)]`` and ``P(N > 0)``: ``[points, users]``.

    ``N`` counts the visits so far, and ``leaves`` is the chance of leaving after each. The
    parameters are ``[nodes, users]``, and are averaged with ``weights``.
    """
    z = z[:, None, None]
    by_phase = gap.discounted_steps(step, z)

    def generating(wait: Wait, factor: Tensor) -> Tensor:
        phases = gap.phases(wait.age)
        scale = factor / sum(phases)
        steps = by_phase[0] * (phases[0] * scale)
        for phase, discounted in zip(phases[1:], by_phase[1:], strict=True):
            steps.addcmul_(discounted, phase * scale)
        return steps.mul_(z - 1).add_(factor).mul_(z**wait.lead)

    returns = generating(later, 1 - leaves)
    renewals = (1 - returns).reciprocal_()
    firsts = generating(first, weights)
    visits = firsts * renewals
    pairs = returns.mul_(renewals).mul_(visits)
    return tuple(part.sum(1) / (1 - z[:, 0]) for part in (visits, 2 * pairs, firsts))


@cache
def inversion(steps: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Points ``z``, and weights ``[steps, points]`` that turn values there into coefficients.

    Each sequence here is a sum of decaying modes ``x ** n``, whose generating function is
    ``1 / (1 - z x)``. The weights are fitted to such modes by least squares, most closely to the
    slowest, which make up a count's steady growth. The points suit the largest of ``steps``.
    """
    z = torch.exp(-torch.arange(1, POINTS + 1, dtype=torch.float64) / max(steps))
    speeds = torch.logspace(-2, 3, 100, dtype=torch.float64).repeat(2)
    # Regular visitors have modes that also turn.
    turns = torch.tensor([0.0, 0.5], dtype=torch.float64).repeat_interleave(100)
    log_modes = -torch.polar(speeds, turns)[:, None] / max(steps)
    closeness = (1 + 1 / speeds[:, None]) ** 3.5
    known, wanted = (
        torch.cat([(closeness * values).real, (closeness * values).imag])
        for values in (
            -1 / torch.expm1(log_modes + z.log()),
            (log_modes * torch.tensor(steps)).exp(),
        )
    )
    return z, torch.linalg.lstsq(known, wanted, driver="gels").solution.T
