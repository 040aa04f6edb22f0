"""How the posterior is drawn from."""

from dataclasses import dataclass

from pse_torch.options.checks import choice, count, flag, number, positive

FIRST_STEPS = 800


@dataclass
class SamplerOptions:
    """The ``sampler.*`` options. Unset values are worked out from the log."""

    name: str = "sgld"
    steps: int | None = None
    burn_in: float = 0.2
    chains: int = 8
    batch_size: int | None = None
    step_size: float | None = None
    joint_moves: bool = True
    noise_scale: float | None = None
    quadrature: str = "auto"
    max_steps: int = 4000
    until_converged: bool = False

    def __post_init__(self) -> None:
        if self.steps is not None:
            self.steps = count("sampler.steps", self.steps)
        self.max_steps = count("sampler.max_steps", self.max_steps)
        self.chains = count("sampler.chains", self.chains)
        number("sampler.burn_in", self.burn_in, lambda x: 0 <= x < 1, "a part, from 0 to under 1")
        flag("sampler.joint_moves", self.joint_moves)
        flag("sampler.until_converged", self.until_converged)
        if str(self.quadrature) != "auto":
            from pse_torch.model.rules import QUADRATURES  # late: the presets must not bring torch

            choice("sampler.quadrature", self.quadrature, list(QUADRATURES))
        if self.batch_size is not None:
            self.batch_size = count("sampler.batch_size", self.batch_size)
        for name in ("step_size", "noise_scale"):
            if getattr(self, name) is not None:
                positive(f"sampler.{name}", getattr(self, name))

    @property
    def first_steps(self) -> int:
        """The length that burn-in is a part of. Where it is unset, the run may go on past it."""
        return self.steps or min(FIRST_STEPS, self.max_steps)


SAMPLERS = {
    "sgld": SamplerOptions(),
    "mcmc": SamplerOptions("mcmc", steps=1200, burn_in=0.25, chains=4),
    "sgld_paper": SamplerOptions("sgld_paper", steps=9000, burn_in=0.667, chains=4, batch_size=200),
    "laplace": SamplerOptions("laplace"),
    "none": SamplerOptions("none"),
}
