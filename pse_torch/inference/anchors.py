"""The control variate: points at which the gradient over all users is known.

A batch's error at those points predicts its error at a chain nearby, and is taken off. That cancels
most of the batch's noise, and most of the small rule's error.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from pse_torch.inference.posterior import Evaluation


class Anchors(NamedTuple):
    """The first is the centre. Any others lie one width from it, at right angles."""

    points: Tensor  # [anchors, size]
    log_likelihood: Tensor
    gradient: Tensor

    def correct(self, positions: Tensor, batch: Evaluation) -> tuple[Tensor, Tensor]:
        """The log-likelihood and gradient at ``positions``.

        ``batch`` is one batch's evaluation of those positions, and then of the points.
        """
        arms = self.points[1:] - self.points[0]
        along = (positions - self.points[0]) @ arms.T / arms.square().sum(1)
        weights = torch.cat([1 - along.sum(1, keepdim=True), along], 1)

        def corrected(found: Tensor, known: Tensor) -> Tensor:
            return found[: len(positions)] + weights @ (known - found[len(positions) :])

        return (
            corrected(batch.log_likelihood, self.log_likelihood),
            corrected(batch.gradient, self.gradient),
        )


def anchor_points(centre: Tensor, root: Tensor, arms: int) -> Tensor:
    """The centre, and a point along each of the posterior's widest axes.

    Users disagree most about the curvature where the posterior is widest, so that is where one
    anchor leaves most noise.
    """
    axes, widths, _ = torch.linalg.svd(root)
    return torch.cat([centre[None], centre + (axes * widths).T[:arms]])
