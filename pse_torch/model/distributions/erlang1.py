"""Exponential gaps: visits come at random."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pse_torch.model.gaps import FocalGap, Theta
from pse_torch.model.phases import Basis


def _values(z: Tensor, decay: Tensor, growth: Tensor) -> tuple[Tensor, ...]:
    """``exp(-z)`` times ``(1, exp z - 1)``."""
    return decay, growth


def _slope(functions: Sequence[Tensor], growth: Tensor, weights: Sequence[Tensor]) -> Tensor:
    return (weights[1] - weights[0]).mul_(functions[0])


class Erlang1(FocalGap):
    shape, basis, kernels = 1, Basis(_values, _slope), ("integrate", "look_ahead")

    def __init__(self, theta: Theta) -> None:
        super().__init__(theta)
        hidden = self.leave / self.stay_away
        self.rate = self.beta * self.stay_away
        self.slowest = self.beta * self.come_back
        self.scales = [torch.ones_like(hidden), hidden]

    def day_chances(self, beta: Tensor, rate: Tensor, scale: Tensor) -> list[tuple[Tensor, Tensor]]:
        return [(-torch.expm1(-beta), scale * self.basis(rate)[1])]

    def discounted_steps(self, step: float, z: Tensor) -> list[Tensor]:
        decay = torch.exp(-self.slowest * step)
        stays, moves = (decay * phase for phase in self.phases(step))
        lingers, hidden = (1 - z * stays).reciprocal_(), (1 - z * decay).reciprocal_()
        return [(hidden * moves).mul_(z).add_(1).mul_(lingers), hidden]
