"""All that a run needs to resume, in types that load with ``weights_only=True``."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

UNSET = torch.empty(0)  # until the chains start
STORED_AS = {"preconditioner": "root"}  # a checkpoint's keys never change


@dataclass
class Stored:
    """Its fields go in a checkpoint's ``memory``."""

    def save(self, checkpoint: dict[str, Any], **instead: Any) -> None:
        memory = checkpoint.setdefault("memory", {})
        memory.update({STORED_AS.get(k, k): v for k, v in {**vars(self), **instead}.items()})

    def restored(self, memory: dict[str, Any]) -> Self:
        """With the values that ``memory`` has. The others stay."""
        keys = {name: STORED_AS.get(name, name) for name in vars(self)}
        return replace(self, **{name: memory[key] for name, key in keys.items() if key in memory})


@dataclass
class History(Stored):
    """How far the chains have come, under any sampler."""

    steps: int  # the run's length, as it now stands
    burn_in: int = 0
    step: int = 0
    began: int = 0  # the step at which a run of format 2 started over, without its cheapest rule
    kept: list[Tensor] = field(default_factory=list)  # draws, on the CPU
    trace: list[list[float]] = field(default_factory=list)
    rejected: int = 0
    seconds: float = 0.0  # of sampling, in this process and any that it resumed
    quadrature_error: float | None = None
    settled: bool = False  # whether the forecast had, at this very step
    mode_levels: list[float] = field(default_factory=list)  # where the chains began at two modes


@dataclass
class SGLDState(Stored):
    """The preconditioner ``R`` has ``R R'`` near the posterior's covariance."""

    preconditioner: Tensor = UNSET
    setbacks: int = 0  # steps in which a chain was lost
    near_normal: bool = False  # if so, steps can be long
    guide_point: Tensor = UNSET  # where the users' guides were fitted
    anchor_points: Tensor = UNSET  # these four are the `ControlVariate`
    anchor_log_likelihood: Tensor = UNSET
    anchor_gradient: Tensor = UNSET
    anchor_rulers: Tensor = UNSET
    positions: list[Tensor] = field(default_factory=list)  # met in the warm-up's present window
    gradients: list[Tensor] = field(default_factory=list)


@dataclass
class AdjustedState(Stored):
    """The optimizer saves its own."""

    preconditioner: Tensor = UNSET
    guide_point: Tensor = UNSET
    finer: int = 0  # how many of the cheapest rules proved too rough
    tilt: Tensor = UNSET  # the slope that the fine rules add to the cheap ones
    positions: list[Tensor] = field(default_factory=list)  # met in the warm-up's present window
    gradients: list[Tensor] = field(default_factory=list)


@dataclass
class MCMCState(Stored):
    """The first three have a value for each user."""

    theta: Tensor = UNSET
    log_likelihood: Tensor = UNSET
    walk: Tensor = UNSET  # the width of a user's proposals
    anchor: Tensor = UNSET  # where the users' guides were fitted
    preconditioner: Tensor = UNSET
    leap: float = 0.3  # the size of a leapfrog step
    gradients: list[Tensor] = field(default_factory=list)
