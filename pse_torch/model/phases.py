"""The one kernel behind every gap probability.

A seen gap is a phase-type variable: the user passes through ``s`` exponential phases of the first
all-site gap, then through the same ``s`` phases of each hidden one. With its slowest decay taken
out, the chance of being in each phase at time ``t`` is a constant times one of the functions in
`basis`. Density, survival and interval probabilities are all sums of those with positive weights,
so none of them cancels or underflows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import embedding_bag


class Rows(NamedTuple):
    """Ragged times, grouped by user. A row stands for ``count`` equal times."""

    time: Tensor
    count: Tensor  # type: ignore[assignment]  # shadows tuple.count
    owner: Tensor
    offsets: Tensor

    @classmethod
    def regular(cls, time: Tensor, count: Tensor) -> "Rows":
        """The same number of rows for each user, from ``[users, rows]`` tensors."""
        users, rows = time.shape
        index = torch.arange(users + 1, device=time.device)
        return cls(
            time.flatten(), count.flatten(), index[:-1].repeat_interleave(rows), index * rows
        )

    def total(self, values: Tensor) -> Tensor:
        """Weighted sums by user: ``[rows, width]`` to ``[users, width]``."""
        # embedding_bag is torch's only vectorised segment sum; index_add_ is several times slower.
        return embedding_bag(
            torch.arange(len(values), device=values.device),
            values,
            self.offsets,
            mode="sum",
            per_sample_weights=self.count,
            include_last_offset=True,
        )


def _basis(z: Tensor, shape: int) -> tuple[tuple[Tensor, ...], Tensor]:
    """The values of `basis`, and ``1 - exp(-z)``. Mostly in place: this is the hot loop."""
    precision = torch.finfo(z.dtype)
    # Past this the functions no longer change, and exp would give slow denormal numbers.
    z = z.clamp(max=40.0 if precision.bits == 32 else 600.0)
    minus = -z
    growth = torch.expm1(minus).neg_()
    decay = minus.exp_()
    if shape == 1:
        return (decay, growth), growth
    linear = z * decay
    half_square = (growth * growth).mul_(0.5)
    # sinh z - z cancels near 0. The series and the rounded-down difference are both lower bounds,
    # so the larger is the better one, and `maximum` is much faster than `where`.
    square = z.mul_(z)
    series = (square / 5040).add_(1 / 120).mul_(square).add_(1 / 6).mul_(square).mul_(linear)
    difference = (growth * (1 - 4 * precision.eps)).sub_(half_square).sub_(linear)
    return (decay, linear, half_square, torch.maximum(series, difference, out=series)), growth


def _slope(functions: Sequence[Tensor], growth: Tensor, weights: Sequence[Tensor]) -> Tensor:
    """The derivative in ``z`` of the weighted sum of `basis`."""
    slope = weights[1] - weights[0]
    if len(functions) == 2:
        return slope.mul_(functions[0])
    decay, linear, half_square, cubic = functions
    slope.addcmul_(weights[2], growth).mul_(decay).addcmul_(weights[1], linear, value=-1)
    return slope.addcmul_(weights[3], half_square - cubic)


class _Basis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor, shape: int) -> tuple[Tensor, ...]:
        functions, growth = _basis(z, shape)
        ctx.save_for_backward(*functions, growth)
        return functions

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None]:
        *functions, growth = ctx.saved_tensors
        return _slope(functions, growth, grads), None


def basis(z: Tensor, shape: int) -> tuple[Tensor, ...]:
    """``exp(-z)`` times ``(1, exp z - 1)``, or times ``(1, z, cosh z - 1, sinh z - z)``."""
    return _Basis.apply(z, shape)


class _LogPhaseSum(torch.autograd.Function):
    """Sums each user's derivatives on the way forward, so nothing the size of the rows is kept."""

    @staticmethod
    def forward(ctx: Any, inputs: Tensor, rows: Rows) -> Tensor:
        # Users go first here, so that a gather copies whole contiguous rows.
        by_user = inputs.flatten(1, -2).transpose(1, 2).contiguous()
        rate, *weights = (part.index_select(0, rows.owner) for part in by_user)
        functions, growth = _basis(rate.mul_(rows.time[:, None]), len(weights) // 2)
        total = weights[0] * functions[0]
        for weight, function in zip(weights[1:], functions[1:], strict=True):
            total.addcmul_(weight, function)
        total.clamp_(min=torch.finfo(total.dtype).tiny ** 0.75)
        if ctx.needs_input_grad[0]:
            timed = rows._replace(count=rows.count * rows.time)
            partials = [timed.total(_slope(functions, growth, weights).div_(total))]
            partials += [rows.total(function.div_(total)) for function in functions]
            ctx.save_for_backward(torch.stack([part.T for part in partials]).view(inputs.shape))
        return rows.total(total.log_()).T.contiguous().view(inputs.shape[1:])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return ctx.saved_tensors[0] * grad, None


def log_phase_sum(rate: Tensor, weights: list[Tensor], rows: Rows) -> Tensor:
    """For each user, the sum over rows of ``count * log(weights . basis(rate * time))``.

    ``rate`` and each weight have the shape ``[..., users]``, and so has the result.
    """
    inputs = torch.stack([rate, *weights])
    return _LogPhaseSum.apply(inputs.unsqueeze(1), rows).squeeze(0)
