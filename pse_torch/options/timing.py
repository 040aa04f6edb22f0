"""The timing model, and how it is fitted."""

from dataclasses import dataclass
from typing import Any

from pse_torch.errors import InputError
from pse_torch.options.checks import choice, flag, one_of, preset, share
from pse_torch.options.model import MODELS, ModelOptions
from pse_torch.options.sampler import SAMPLERS, SamplerOptions
from pse_torch.options.trainer import TRAINERS, TrainerOptions
from pse_torch.signatures import option


def _distribution(name: str, value: Any) -> str:
    from pse_torch.model.distributions import DISTRIBUTIONS  # late: it brings torch

    choice(name, value, list(DISTRIBUTIONS))
    return value


@dataclass
class TimingOptions:
    """See docs/model.md, and docs/options.md for the groups."""

    iet: str = option(
        "erlang2",
        help="The gap between visits to any site, from erlang1 (at random) to erlang8 (the most "
        "regular).",
        check=_distribution,
    )
    g2: bool = option(
        False,
        help="The paper's pull toward an aggregate. It takes pse_agg, else 1 less the mean part "
        "hidden, else nominal_agg, else the demo's mean share.",
        check=flag,
        needs_timing=True,
    )
    nominal_agg: float | None = option(
        None, help="A stand-in aggregate for g2, which is never taken as evidence.", check=share
    )
    sampler: SamplerOptions = option(
        "sgld",
        help="sgld, mcmc, laplace, sgld_paper or none; or a dict of sampler options.",
        check=preset(SAMPLERS),
    )
    model: ModelOptions = option(
        "default", help="default or paper; or a dict of model options.", check=preset(MODELS)
    )
    trainer: TrainerOptions = option(
        "default", help="default, ddp or gpu; or a dict of trainer options.", check=preset(TRAINERS)
    )
    precision: int = option(32, help="Bits in the likelihood: 32 or 64.", check=one_of(32, 64))
    resume: bool = option(
        True,
        help="Go on from a checkpoint in the run folder, if it is of the same log and options.",
        check=flag,
    )

    def _check_processes(self) -> None:
        if self.sampler.name in ("mcmc", "laplace") and self.trainer.processes > 1:
            raise InputError(
                f"sampler={self.sampler.name} keeps every user in one process and cannot run on "
                "several. Use sampler=sgld, or trainer=default."
            )
