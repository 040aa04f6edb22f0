"""Gaps of three exponential phases or more: visits that keep to a rhythm.

With ``s`` phases, the count of those completed is Poisson. The hidden gaps need its chance of each
remainder modulo ``s``, which is a sum of ``s`` exponentials at the ``s``-th roots of 1.
"""

import math
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from pse_torch.model.gaps import FocalGap, Theta
from pse_torch.model.phases import Basis


def _roots(shape: int, like: Tensor) -> Tensor:
    """Those that a real Fourier transform needs, along a new first axis."""
    angles = -2 * math.pi / shape * torch.arange(shape // 2 + 1).to(like)
    return torch.polar(torch.ones_like(angles), angles).view(-1, *[1] * like.dim())


def _values(shape: int, z: Tensor, decay: Tensor, growth: Tensor) -> tuple[Tensor, ...]:
    """For a Poisson count with mean ``z``: the chance of each value under ``shape``, and then of
    each remainder among the larger values.
    """
    first, series, term = [decay], torch.zeros(shape, *z.shape).to(z), decay
    for count in range(1, 3 * shape + (10 if z.dtype == torch.float32 else 22)):
        term = term * z / count
        if count < shape:
            first.append(term)
        else:
            series[count % shape] += term
    # The closed form cancels where z is small, and there a few terms of the series are exact.
    modes = torch.exp(z * (_roots(shape, z) - 1))
    remainders = torch.fft.irfft(modes, shape, 0) if z.numel() else series
    return *first, *torch.where(z < shape, series, remainders - torch.stack(first))


def _slope(functions: Sequence[Tensor], growth: Tensor, weights: Sequence[Tensor]) -> Tensor:
    """Each phase flows into the next, and the last back to the first hidden one."""
    after = [*weights[1:], weights[len(weights) // 2]]
    flows = zip(functions, weights, after, strict=True)
    return sum((f * (then - now) for f, now, then in flows), torch.zeros_like(growth))


class Erlang(FocalGap):
    """`of_shape` gives the class for each shape."""

    @classmethod
    def of_shape(cls, shape: int) -> type["Erlang"]:
        basis = Basis(partial(_values, shape), _slope)
        return type(
            f"Erlang{shape}", (cls,), {"shape": shape, "basis": basis, "kernels": ("integrate",)}
        )

    def __init__(self, theta: Theta) -> None:
        super().__init__(theta)
        self.root = self.stay_away ** (1 / self.shape)
        powers = [self.root**phase for phase in range(self.shape)]
        self.rate = self.beta * self.root
        self.slowest = self.beta * self.come_back / sum(powers)
        hidden = self.leave / self.stay_away
        self.scales = [
            part / power for part in (torch.ones_like(hidden), hidden) for power in powers
        ]

    def day_chances(self, beta: Tensor, rate: Tensor, scale: Tensor) -> list[tuple[Tensor, Tensor]]:
        plain, functions, shape = self.basis(beta), self.basis(rate), self.shape
        chances = []
        for phase in range(shape):
            counts, nothing = range(shape - phase, 2 * shape), torch.zeros_like(beta)
            lost = sum((functions[n] * self.scales[(n + phase) % shape] for n in counts), nothing)
            chances.append(
                (sum(plain[shape - phase :], nothing), scale * lost / self.scales[phase])
            )
        return chances

    def discounted_steps(self, step: float, z: Tensor) -> list[Tensor]:
        shape, decay = self.shape, torch.exp(-self.slowest * step)
        functions, scales = self.basis(self.rate * step), self.scales
        # The hidden phases form a ring, which a Fourier transform takes apart.
        modes = torch.exp(step * (self.rate * _roots(shape, decay).conj() - self.beta))
        ones = torch.fft.rfft(torch.stack(scales[:shape]), dim=0)
        ring = torch.fft.irfft(ones[:, None] / (1 - z * modes[:, None]), shape, 0)
        # Each is times its scale, so that one move's chance is the same from any phase.
        scaled = dict(enumerate(ring * scales[shape], shape))
        lingers = (1 - z * (decay * functions[0])).reciprocal_()
        for phase in reversed(range(shape)):
            onward = torch.zeros_like(lingers)
            for count in range(1, 2 * shape):
                reached = phase + count
                onward.addcmul_(scaled[min(reached, shape + reached % shape)], functions[count])
            scaled[phase] = onward.mul_(z * decay).add_(scales[phase]).mul_(lingers)
        return [scaled[phase] / scale for phase, scale in enumerate(scales)]
