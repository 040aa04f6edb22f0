"""Gaps of two exponential phases: visits are more regular than at random."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pse_torch.model.gaps import FocalGap, Theta
from pse_torch.model.phases import Basis


def _values(z: Tensor, decay: Tensor, growth: Tensor) -> tuple[Tensor, ...]:
    """``exp(-z)`` times ``(1, z, cosh z - 1, sinh z - z)``."""
    linear = z * decay
    half_square = (growth * growth).mul_(0.5)
    # sinh z - z cancels near 0. The series and the rounded-down difference are both lower bounds,
    # so the larger is the better one, and `maximum` is much faster than `where`.
    square = z.mul_(z)
    series = (square / 5040).add_(1 / 120).mul_(square).add_(1 / 6).mul_(square).mul_(linear)
    difference = (growth * (1 - 4 * torch.finfo(z.dtype).eps)).sub_(half_square).sub_(linear)
    return decay, linear, half_square, torch.maximum(series, difference, out=series)


def _slope(functions: Sequence[Tensor], growth: Tensor, weights: Sequence[Tensor]) -> Tensor:
    decay, linear, half_square, cubic = functions
    slope = (weights[1] - weights[0]).addcmul_(weights[2], growth).mul_(decay)
    return slope.addcmul_(weights[1], linear, value=-1).addcmul_(weights[3], half_square - cubic)


class Erlang2(FocalGap):
    shape, basis, kernels = 2, Basis(_values, _slope), ("integrate", "look_ahead")

    def __init__(self, theta: Theta) -> None:
        super().__init__(theta)
        hidden = self.leave / self.stay_away
        self.root = self.stay_away.sqrt()
        self.inverse = self.root.reciprocal()
        self.rate = self.beta * self.root
        self.slowest = self.beta * self.come_back / (1 + self.root)
        self.scales = [torch.ones_like(hidden), self.inverse, hidden, hidden * self.inverse]

    def day_chances(self, beta: Tensor, rate: Tensor, scale: Tensor) -> list[tuple[Tensor, Tensor]]:
        _, _, cosh, sinh = self.basis(rate)
        ends, one_phase = -torch.expm1(-beta), beta * torch.exp(-beta)
        return [
            (ends - one_phase, scale * (cosh + sinh * self.inverse)),
            (ends, scale * (cosh + sinh * self.root) + one_phase),
        ]

    def discounted_steps(self, step: float, z: Tensor) -> list[Tensor]:
        decay = torch.exp(-self.slowest * step)
        stays, *moves = (decay * phase for phase in self.phases(step))
        lingers = (1 - z * stays).reciprocal_()
        functions = self.basis(self.rate * step)
        cosh, sinh = decay * (functions[0] + functions[2]), decay * (functions[1] + functions[3])
        determinant = (1 - z * decay).mul_(1 - z * (stays * functions[0]))
        third = (1 - z * (cosh - sinh / self.root)).div_(determinant)
        fourth = (1 - z * (cosh - sinh * self.root)).div_(determinant)
        second = (third * (self.leave * sinh / self.root)).addcmul_(fourth, moves[1])
        second = second.mul_(z).add_(1).mul_(lingers)
        first = (second * moves[0]).addcmul_(third, moves[1]).addcmul_(fourth, moves[2])
        return [first.mul_(z).add_(1).mul_(lingers), second, third, fourth]
