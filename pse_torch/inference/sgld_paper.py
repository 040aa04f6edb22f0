"""The paper's SGLD: every user sits at the regression mean, with no effect of their own."""

from typing import cast

import torch

from pse_torch.data.loader import Batch
from pse_torch.inference.chains import Chains
from pse_torch.inference.optimizers import PaperSGLD
from pse_torch.inference.start import neutral_position
from pse_torch.model.hierarchy import Population, as_theta
from pse_torch.runtime import stream, stream_seed


class PaperSGLDChains(Chains):
    """Plain mini-batch gradients and a constant step."""

    @property
    def batch_size(self) -> int:
        return self.options.batch_size or 200

    def configure_optimizers(self) -> PaperSGLD:
        hierarchy = self.hierarchy
        step_size = self.options.step_size or 0.5 / self._rough_curvature()
        return PaperSGLD(
            [hierarchy.gamma, hierarchy.delta, hierarchy.eta_free],
            step_size,
            torch.Generator(),
            self.options.noise_scale or step_size,
            hierarchy.prior,
            hierarchy.used,
        )

    def _rough_curvature(self) -> float:
        """The paper gives no step. About one over the largest curvature keeps it stable."""
        likelihood, design = self.posterior.likelihood, self.users.design.double()
        information = self.users.gap_count.double() + 1
        if likelihood.g2_aggregate is not None:
            odds = max(1.0, likelihood.g2_aggregate / (1 - likelihood.g2_aggregate))
            information = information + (odds / likelihood.g2_sigma) ** 2
        total = self.posterior.part.add_up((design.T * information) @ design)
        return torch.linalg.eigvalsh(total)[-1].item()

    def on_train_start(self) -> None:
        if not self.step:
            start = neutral_position(self.posterior, self.users)
            shape = (self.options.chains, len(start))
            spread = 0.1 * torch.randn(shape, generator=stream(self.seed, "chains"))
            self.hierarchy.move_to(start + spread.to(start))

    def training_step(self, batch: Batch) -> None:
        optimizer = cast(PaperSGLD, self.trainer.optimizers[0])
        part, parameters = self.posterior.part, optimizer.param_groups[0]["params"]
        coefficients = self.hierarchy.coefficient_matrix(torch.cat(parameters, 1))
        theta = as_theta(coefficients.to(batch.users.design) @ batch.users.design.T)
        scale = len(self.users) / len(batch.users)
        log_likelihood = scale * self.posterior.likelihood(theta, batch.users).sum((1, 2)).double()
        log_prior = self.hierarchy.log_prior_of_coefficients(coefficients) / part.size
        gradients = torch.autograd.grad(-(log_likelihood + log_prior).sum(), parameters)
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = part.add_up(gradient.contiguous())
        optimizer.generator.manual_seed(stream_seed(self.seed, "noise", self.step))
        self.optimizers().step()  # type: ignore[union-attr]
        self.history.rejected = optimizer.rejected
        step_size = optimizer.param_groups[0]["lr"]
        self.finish_step(part.add_up(log_likelihood.detach()), step_size=step_size)

    def population(self) -> Population:
        """Omega here is the prior draw that shaped the last step's noise."""
        optimizer = cast(PaperSGLD, self.trainer.optimizers[0])
        return Population(super().population().coefficients, optimizer.factor)
