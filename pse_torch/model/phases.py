"""The one kernel behind every gap probability.

A seen gap is a phase-type variable: the user passes through ``s`` exponential phases of the first
all-site gap, then through the same ``s`` phases of each hidden one. With its slowest decay taken
out, the chance of being in each phase at time ``t`` is a constant times one of the functions in
a `Basis`. Density, survival and interval probabilities are all sums of those with positive weights,
so none of them cancels or underflows.
"""

from collections.abc import Callable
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


class Basis(NamedTuple):
    """A distribution's functions of ``z``. Mostly in place: this is the hot loop."""

    values: Callable[..., tuple[Tensor, ...]]  # from z, exp(-z) and 1 - exp(-z)
    slope: Callable[..., Tensor]  # of their weighted sum in z, from them, 1 - exp(-z) and weights

    def __call__(self, z: Tensor) -> tuple[Tensor, ...]:
        """The functions, as torch can differentiate."""
        return _Functions.apply(z, self)

    def with_growth(self, z: Tensor) -> tuple[tuple[Tensor, ...], Tensor]:
        """The functions, and ``1 - exp(-z)``."""
        # Past this the functions no longer change, and exp would give slow denormal numbers.
        z = z.clamp(max=40.0 if z.dtype == torch.float32 else 600.0)
        minus = -z
        growth = torch.expm1(minus).neg_()
        return self.values(z, minus.exp_(), growth), growth


class _Functions(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor, basis: Basis) -> tuple[Tensor, ...]:
        (functions, growth), ctx.basis = basis.with_growth(z), basis
        ctx.save_for_backward(*functions, growth)
        return functions

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None]:
        *functions, growth = ctx.saved_tensors
        return ctx.basis.slope(functions, growth, grads), None


class _LogPhaseSum(torch.autograd.Function):
    """Sums each user's derivatives on the way forward, so nothing the size of the rows is kept."""

    @staticmethod
    def forward(ctx: Any, inputs: Tensor, rows: Rows, basis: Basis) -> Tensor:
        # Users go first here, so that a gather copies whole contiguous rows.
        by_user = inputs.flatten(1, -2).transpose(1, 2).contiguous()
        rate, *weights = (part.index_select(0, rows.owner) for part in by_user)
        functions, growth = basis.with_growth(rate.mul_(rows.time[:, None]))
        total = weights[0] * functions[0]
        for weight, function in zip(weights[1:], functions[1:], strict=True):
            total.addcmul_(weight, function)
        total.clamp_(min=torch.finfo(total.dtype).tiny ** 0.75)
        if ctx.needs_input_grad[0]:
            timed = rows._replace(count=rows.count * rows.time)
            partials = [timed.total(basis.slope(functions, growth, weights).div_(total))]
            partials += [rows.total(function.div_(total)) for function in functions]
            ctx.save_for_backward(torch.stack([part.T for part in partials]).view(inputs.shape))
        return rows.total(total.log_()).T.contiguous().view(inputs.shape[1:])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        return ctx.saved_tensors[0] * grad, None, None


def log_phase_sum(basis: Basis, rate: Tensor, weights: list[Tensor], rows: Rows) -> Tensor:
    """For each user, the sum over rows of ``count * log(weights . basis(rate * time))``.

    ``rate`` and each weight have the shape ``[..., users]``, and so has the result.
    """
    inputs = torch.stack([rate, *weights])
    return _LogPhaseSum.apply(inputs.unsqueeze(1), rows, basis).squeeze(0)
