"""The gradient estimator: one batch's gradient, corrected by a control variate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from pse_torch.data.loader import Batch
from pse_torch.inference.posterior import Evaluation, Posterior
from pse_torch.inference.start import LARGE
from pse_torch.inference.state import UNSET, SGLDState
from pse_torch.model.effects import Guide
from pse_torch.model.guides import widen_guide
from pse_torch.model.quadrature import Plan
from pse_torch.model.rules import QUADRATURES, Tier
from pse_torch.model.users import Users
from pse_torch.runtime import stream

CHECKED = 4000  # users on whom the quadrature's error is measured
REPEATS, SMALL_ERROR = (1, 4, 16), 0.15  # turns of the fine rules, until their error is this small
ARMS = 6  # anchors beyond the centre, on a log of many batches
PROBES, PROBED = 16, 1024  # batches, and their size, by which the arms are chosen


class ControlVariate(NamedTuple):
    """Anchors: points at which the gradient over all users is known.

    A batch's error there predicts its error at a chain nearby, and is taken off. That cancels most
    of the batch's noise, and most of the small rule's error.
    """

    points: Tensor  # [anchors, size]: the centre, and any arms' ends, one width from it
    log_likelihood: Tensor
    gradient: Tensor
    rulers: Tensor = UNSET  # [arms, size]: they measure along the arms, if not at right angles

    def correct(self, positions: Tensor, batch: Evaluation) -> tuple[Tensor, Tensor]:
        """The log-likelihood and gradient at ``positions``.

        ``batch`` is one batch's evaluation of those positions, and then of the points.
        """
        arms = self.points[1:] - self.points[0]
        rulers = self.rulers if len(self.rulers) else arms / arms.square().sum(1, keepdim=True)
        along = (positions - self.points[0]) @ rulers.T
        weights = torch.cat([1 - along.sum(1, keepdim=True), along], 1)

        def corrected(found: Tensor, known: Tensor) -> Tensor:
            return found[: len(positions)] + weights @ (known - found[len(positions) :])

        return (
            corrected(batch.log_likelihood, self.log_likelihood),
            corrected(batch.gradient, self.gradient),
        )


@dataclass
class GradientEstimator:
    """Of the log posterior. It keeps the control variate in ``state``."""

    posterior: Posterior
    users: Users  # this process's
    total_users: int
    batch_size: int
    seed: int
    state: SGLDState

    @property
    def is_large(self) -> bool:
        """Whether passes over the users are dear, and `find_mode` stops short of the mode."""
        return self.total_users > LARGE

    def __call__(self, position: Tensor, batch: Batch, step: int) -> tuple[Tensor, Tensor]:
        """The log-likelihood of all users, and the gradient, at each chain's position."""
        state, turns = self.state, stream(self.seed, "nodes", self.posterior.part.rank, step)
        evaluation = self.posterior(
            torch.cat([position, state.anchor_points]),
            batch.users,
            self.guide.take(batch.index),
            self.plan.take(batch.index).rules(turns),
            scale=len(self.users) / len(batch.users),
        )
        known = state.anchor_points, state.anchor_log_likelihood, state.anchor_gradient
        return ControlVariate(*known, state.anchor_rulers).correct(position, evaluation)

    def fit_guides(self, centre: Tensor, tiers: Sequence[Tier], widen: bool) -> None:
        """Place each user's nodes, and choose their rule."""
        self.state.guide_point, posterior = centre, self.posterior
        self.guide = posterior.guide(centre, self.users)
        self.plan = posterior.plan(tiers, centre, self.users, self.guide, self.seed)
        if widen and not self.is_large:  # a large log's Omega has no tail to reach
            population, hard = posterior.hierarchy(centre[None]), self.plan.on_lattices()
            widen_guide(self.guide, hard, population, posterior.likelihood, self.users)

    def anchor_at(self, centre: Tensor, step: int, exact: bool) -> float | None:
        """Move the control variate. ``exact`` pays for the fine rule, and returns its error.

        Without it, a small log's centre must be the mode.
        """
        evaluate, error = partial(self.posterior, users=self.users, guide=self.guide), None
        before = self.state.anchor_points
        points = centre + (before - before[0] if len(before) else self._arms(centre))
        turns = stream(self.seed, "anchors", self.posterior.part.rank, step)
        value, _, gradient = evaluate(points, rule=self.plan.rules(turns))
        if exact or not self.is_large:
            gradient = gradient - gradient[0]
        if exact:
            # A rule that the user chose stays as it is, and a large log's passes are dear.
            for repeats in REPEATS if len(self.plan.tiers) > 1 and not self.is_large else [1]:
                if (error := self._quadrature_error(centre, repeats)) < SMALL_ERROR:
                    break
            fine = self._finely(centre, self.users, self.guide, self.plan, turns, repeats)
            value, gradient = value - value[0] + fine.log_likelihood, gradient + fine.gradient
        self.state.anchor_points = points
        self.state.anchor_log_likelihood, self.state.anchor_gradient = value, gradient
        return error

    def _arms(self, centre: Tensor) -> Tensor:
        """Zero, and a step along each axis on which batches disagree most about the curvature."""
        root, turns = self.state.preconditioner, stream(self.seed, "arms", self.posterior.part.rank)
        # A small log's posterior is too wide and curved to extrapolate along arms.
        if self.total_users <= 8 * self.batch_size:
            return 0 * centre[None]
        points, curvatures = torch.cat([centre[None], centre + root.T]), []
        for _ in range(PROBES):
            index = torch.randint(len(self.users), (PROBED,), generator=turns).to(centre.device)
            some = (
                self.users.take(index),
                self.guide.take(index),
                self.plan.take(index).rules(turns),
            )
            slopes = self.posterior(points, *some).gradient @ root
            curvatures.append((slopes[1:] - slopes[0]).nan_to_num(0, 0, 0))
        noise = torch.stack(curvatures) - torch.stack(curvatures).mean(0)
        axes = torch.linalg.eigh((noise @ noise.mT).sum(0)).eigenvectors[:, -ARMS:]
        self.state.anchor_rulers = axes.T @ root.inverse()
        return torch.cat([0 * centre[None], (root @ axes).T])

    def _finely(
        self, at: Tensor, users: Users, guide: Guide, plan: Plan, turns: torch.Generator, count: int
    ) -> Evaluation:
        """The mean over ``count`` turns of the fine rules."""
        found = [
            self.posterior(at[None], users, guide, plan.rules(turns, fine=True))
            for _ in range(count)
        ]
        return Evaluation(*(torch.stack(parts).mean(0) for parts in zip(*found, strict=True)))

    def _quadrature_error(self, centre: Tensor, repeats: int) -> float:
        """How far the posterior moves, in its widths, under another turn of the best rules.

        A large log is judged by a sample, as if the rules' errors were all of the random kind.
        """
        turns = stream(self.seed, "error", self.posterior.part.rank)
        index = torch.randperm(len(self.users), generator=turns)[:CHECKED].to(centre.device)
        users, guide = self.users.take(index), self.guide.take(index)
        finest = self.plan.take(index)
        if len(self.plan.tiers) == 1:
            finest = self.posterior.plan(QUADRATURES["auto"], centre, users, guide, self.seed)
        used, other = (
            self._finely(centre, users, guide, plan, turns, repeats).gradient[0]
            for plan in (self.plan.take(index), finest)
        )
        checked = self.posterior.part.add_up(used.new_tensor(len(index)))
        miss = ((used - other) @ self.state.preconditioner).square().mean()
        return float((miss * self.total_users / checked).sqrt())
