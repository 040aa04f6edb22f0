"""The timing model's terms and priors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pse_torch.options.checks import flag, number, positive

if TYPE_CHECKING:
    from pse_torch.model.hierarchy import Prior


@dataclass
class ModelOptions:
    """The ``model.*`` options. An equation whose features are unset has them all."""

    name: str = "default"
    open_gap: bool = True
    merged_visits: bool = True
    rate_intercept_sd: float = 10.0
    logit_intercept_sd: float = 1.5
    slope_sd: float = 1.0
    omega_scale: float | None = None
    omega_df: float | None = None
    g2_sigma: float = 0.2
    beta_features: Sequence[str] | None = None
    phi_features: Sequence[str] | None = None
    lambda_features: Sequence[str] | None = None
    lapse: bool = True
    leaves_between: bool = True
    leaves_by_features: bool = True
    cohorts: bool = True

    def __post_init__(self) -> None:
        leaving = ("lapse", "leaves_between", "leaves_by_features")
        for name in ("open_gap", "merged_visits", *leaving, "cohorts"):
            setattr(self, name, flag(f"model.{name}", getattr(self, name)))
        for name in [*self._prior_numbers, "g2_sigma"]:
            setattr(self, name, positive(f"model.{name}", getattr(self, name)))
        if self.omega_df is not None:
            number("model.omega_df", self.omega_df, lambda x: x >= 3, "3 or more")
        for name in ("beta_features", "phi_features", "lambda_features"):
            chosen = getattr(self, name)
            if chosen is not None:
                several = isinstance(chosen, list | tuple)
                setattr(self, name, [str(item) for item in (chosen if several else [chosen])])

    @property
    def prior(self) -> "Prior":
        """The prior that these options describe."""
        from pse_torch.model.hierarchy import Prior  # late: it brings torch
        from pse_torch.model.omega_prior import learned_omega_prior

        is_wishart = self.omega_scale or self.omega_df
        return Prior(**self._prior_numbers, omega=None if is_wishart else learned_omega_prior())

    @property
    def _prior_numbers(self) -> dict[str, float]:
        """The fields of `Prior` that these options set."""
        names = ["rate_intercept_sd", "logit_intercept_sd", "slope_sd"]
        names += [name for name in ("omega_scale", "omega_df") if getattr(self, name) is not None]
        return {name: getattr(self, name) for name in names}


MODELS = {
    "default": ModelOptions(),
    "paper": ModelOptions(
        "paper",
        open_gap=False,
        merged_visits=False,
        logit_intercept_sd=10.0,
        slope_sd=10.0,
        omega_scale=1.0,
        omega_df=6.0,
        lapse=False,
    ),
}
