"""SGLD in mini-batches, on the posterior with each user's effects integrated out."""

from collections.abc import Sequence
from typing import Any, cast

import pytorch_lightning as pl
import torch
from torch import Tensor

from pse_torch.data.loader import Batch
from pse_torch.inference.chains import Chains
from pse_torch.inference.gradient import GradientEstimator
from pse_torch.inference.optimizers import SGLD
from pse_torch.inference.start import find_mode
from pse_torch.inference.state import SGLDState
from pse_torch.inference.warm_up import WarmUp
from pse_torch.model.rules import QUADRATURES, Tier
from pse_torch.runtime import stream, stream_seed

GROUND = 1.7  # covered in a step, as a plain step's size, where a pass is two batches or one
PLAIN_STEP, LONG_STEP, SHORT_STEP = 0.9, 0.6, 0.3  # the first has no momentum
BACK_OFF = 0.7  # what is left of the step each time that a chain is lost


class SGLDChains(Chains):
    """Preconditioned Langevin steps on mini-batch gradients. `WarmUp` tunes them from outside."""

    widens_guides = True

    @property
    def batch_size(self) -> int:
        return self.options.batch_size or min(max(self.total_users // 2, 256), 4096)

    @property
    def stride(self) -> tuple[float, float]:
        """The step size and the momentum.

        A long step is unstable where a ridge bends, so short ones cover the same ground with
        momentum. Batch noise grows with the ground covered, and cancels best between two halves.
        """
        shorter = BACK_OFF**self.state.setbacks
        if self.options.step_size:
            return self.options.step_size * shorter, 0.0
        step = LONG_STEP if self.state.near_normal else SHORT_STEP
        ground = GROUND if self.total_users < 2.5 * self.batch_size else PLAIN_STEP
        return step * shorter, (ground - step) / (ground + step)

    @property
    def tiers(self) -> Sequence[Tier]:
        tiers = QUADRATURES[self.options.quadrature]
        return tiers[1:] if self.history.began else tiers

    @property
    def optimizer(self) -> SGLD:
        return cast(SGLD, self.trainer.optimizers[0])

    def configure_optimizers(self) -> SGLD:
        return SGLD(self.hierarchy.parameters(), PLAIN_STEP, torch.Generator())

    def companions(self) -> list[pl.Callback]:
        return [WarmUp()]

    def on_train_start(self) -> None:
        self.state = SGLDState().restored(self.memory)
        self.estimator = GradientEstimator(
            self.posterior, self.users, self.total_users, self.batch_size, self.seed, self.state
        )
        if self.step:
            self.fit_guides(self.state.guide_point)
            return
        start = find_mode(self.posterior, self.users, self.total_users, self.seed, self.tiers)
        self.state.preconditioner, exact = start.root, self.burn_in < 2
        self.hierarchy.move_to(start.draw(self.options.chains, stream(self.seed, "chains")))
        self.fit_guides(start.position)
        self.history.quadrature_error = self.estimator.anchor_at(start.position, self.step, exact)

    def training_step(self, batch: Batch) -> dict[str, Tensor]:  # type: ignore[override]
        position = self.hierarchy.position
        log_likelihood, gradient = self.estimator(position, batch, self.step)
        self._descend(-gradient)
        self.finish_step(log_likelihood, step_size=self.optimizer.param_groups[0]["lr"])
        return {"position": position, "gradient": gradient}

    def fit_guides(self, centre: Tensor) -> None:
        self.estimator.fit_guides(centre, self.tiers, self.widens_guides and not self.history.began)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        self.state.save(checkpoint)

    def _descend(self, gradient: Tensor) -> None:
        optimizer, kept = self.optimizer, self.history.kept
        self.set_gradient(gradient)
        # The same noise in every process keeps their chains identical.
        optimizer.generator.manual_seed(stream_seed(self.seed, "noise", self.step))
        self.optimizers().step()  # type: ignore[union-attr]
        self.state.setbacks += optimizer.rejected > self.history.rejected
        self.history.rejected = optimizer.rejected
        if kept and optimizer.lost.any():  # where a chain was lost is no draw
            kept[-1][optimizer.lost] = self.population().packed().cpu()[optimizer.lost]
