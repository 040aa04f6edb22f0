"""The one kernel behind every gap probability.

A seen gap is a phase-type variable: the user passes through ``s`` exponential phases of the first
all-site gap, then through the same ``s`` phases of each hidden one. With its slowest decay taken
out, the chance of being in each phase at time ``t`` is a constant times one of the functions in
`basis`. Density, survival and interval probabilities are all sums of those with positive weights,
so none of them cancels or underflows.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor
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
        return cls(time.flatten(), count.flatten(), index[:-1].repeat_interleave(rows), index * rows)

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


def basis(z: Tensor, shape: int) -> tuple[Tensor, ...]:
    """``exp(-z)`` times ``(1, exp z - 1)``, or times ``(1, z, cosh z - 1, sinh z - z)``."""
    precision = torch.finfo(z.dtype)
    # Past this the functions no longer change, and exp would give slow denormal numbers.
    z = z.clamp(max=50.0 if precision.bits == 32 else 600.0)
    decay = torch.exp(-z)
    growth = -torch.expm1(-z)
    if shape == 1:
        return decay, growth
    linear = z * decay
    half_square = 0.5 * growth.square()
    # sinh z - z cancels near 0. The series and the rounded-down difference are both lower bounds,
    # so the larger is the better one, and `maximum` is much faster than `where`.
    square = z.square()
    series = linear * square * (1 / 6 + square * (1 / 120 + square / 5040))
    difference = torch.add(-half_square - linear, growth, alpha=1 - 4 * precision.eps)
    return decay, linear, half_square, torch.maximum(series, difference)


def _slope(functions: tuple[Tensor, ...], weights: list[Tensor]) -> Tensor:
    """The derivative in ``z`` of the weighted sum of `basis`."""
    if len(functions) == 2:
        return (weights[1] - weights[0]).mul_(functions[0])
    decay, linear, half_square, cubic = functions
    growth = (2 * half_square).sqrt_()
    slope = (weights[1] - weights[0]).addcmul_(weights[2], growth).mul_(decay)
    return slope.addcmul_(weights[1], linear, value=-1).addcmul_(weights[3], half_square - cubic)


class _LogPhaseSum(torch.autograd.Function):
    """Sums each user's derivatives on the way forward, so nothing the size of the rows is kept."""

    @staticmethod
    def forward(ctx: Any, inputs: Tensor, rows: Rows) -> Tensor:
        # Users go first here, so that a gather copies whole contiguous rows.
        by_user = inputs.flatten(1, -2).transpose(1, 2).contiguous()
        rate, *weights = (part.index_select(0, rows.owner) for part in by_user)
        functions = basis(rate.mul_(rows.time[:, None]), len(weights) // 2)
        total = weights[0] * functions[0]
        for weight, function in zip(weights[1:], functions[1:], strict=True):
            total.addcmul_(weight, function)
        total.clamp_(min=torch.finfo(total.dtype).tiny ** 0.75)
        if ctx.needs_input_grad[0]:
            timed = rows._replace(count=rows.count * rows.time)
            partials = [timed.total(_slope(functions, weights).div_(total))]
            partials += [rows.total(function.div_(total)) for function in functions]
            ctx.save_for_backward(torch.stack(partials).transpose(1, 2).reshape(inputs.shape))
        return rows.total(total.log_()).T.contiguous().view(inputs.shape[1:])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return ctx.saved_tensors[0] * grad, None


def log_phase_sum(rate: Tensor, weights: list[Tensor], rows: Rows) -> Tensor:
    """For each user, the sum over rows of ``count * log(weights . basis(rate * time))``.

    ``rate`` and each weight have the shape ``[..., users]``, and so has the result.
    """
    inputs = torch.stack([rate, *weights])
    return _LogPhaseSum.apply(inputs.unsqueeze(1), rows).squeeze(0)
