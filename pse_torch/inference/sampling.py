"""What any sampler is given. Lightning is left to `stepping`, as laplace has no need of it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pse_torch.inference.cluster import first_device
from pse_torch.inference.draws import DrawColumns
from pse_torch.inference.laplace import laplace_draws
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.settling import FEWEST_CHAINS
from pse_torch.inference.state import History
from pse_torch.model.hierarchy import Hierarchy, Population, Prior
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.users import Users
from pse_torch.options import FitOptions
from pse_torch.processes import WHOLE, Part

if TYPE_CHECKING:
    from pse_torch.inference.callbacks import Checkpoints
    from pse_torch.inference.chains import Chains

CHECKPOINT = "checkpoint.ckpt"


@dataclass(frozen=True)
class Sampling:
    """A posterior, and how to draw from it."""

    users: Users
    likelihood: Likelihood
    columns: DrawColumns
    options: FitOptions
    prior: Prior
    part: Part = WHOLE
    module: "type[Chains] | None" = None  # these two follow from the rest, unless they are given
    checkpoints: "Checkpoints | None" = None
    for_forecast_alone: bool = False  # no share rests on the draws

    @property
    def stops_when_settled(self) -> bool:
        """Whether the run may end before it has converged."""
        sampler = self.options.sampler
        is_free = sampler.steps is None and not sampler.until_converged
        return self.for_forecast_alone and is_free and sampler.chains >= FEWEST_CHAINS

    @property
    def wants_compiled_pass(self) -> bool:
        """A GPU has none, and the other samplers' steps do not integrate over users' effects."""
        on_cpu = self.options.trainer.accelerator == "cpu"
        return on_cpu and self.options.sampler.name in ("sgld", "laplace")

    def leaving_alike(self) -> "Sampling":
        """The same, but features do not bear on leaving."""
        likelihood = replace(self.likelihood, lapse_features=0)
        columns = replace(self.columns, lapse_size=likelihood.lapse_size)
        return replace(self, likelihood=likelihood, columns=columns)

    def hierarchy(self) -> Hierarchy:
        sampler, likelihood = self.options.sampler, self.likelihood
        return Hierarchy(
            self.columns.used,
            self.prior,
            sampler.chains,
            sampler.name != "sgld_paper",
            likelihood.lapse,
            likelihood.leaves_between,
            likelihood.lapse_features,
        )

    def without_steps(self) -> tuple[Population, History]:
        """The draws of ``sampler=laplace``."""
        options, device = self.options, first_device(self.options.trainer)
        posterior = Posterior(self.hierarchy().to(device), self.likelihood)
        draws = laplace_draws(posterior, self.users.to(device), options.sampler, options.seed)
        return draws, History(0)
