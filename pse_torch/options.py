"""Every option of a fit, checked. The commands and `pse_torch.fit` both come through here."""

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.model.gaps import SHAPES
from pse_torch.model.hierarchy import Prior
from pse_torch.model.rules import QUADRATURES

Group = TypeVar("Group", "SamplerOptions", "ModelOptions", "TrainerOptions", "CalibrationOptions")


def _refuse(option: str, value: Any, wanted: str) -> NoReturn:
    raise InputError(f"{option}={reprlib.repr(value)} cannot be used. Give {wanted}.")


def _number(option: str, value: Any, allowed: Callable[[float], bool], wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        _refuse(option, value, wanted)
    if not (math.isfinite(value) and allowed(float(value))):
        _refuse(option, value, wanted)
    return float(value)


def _positive(option: str, value: Any) -> float:
    return _number(option, value, lambda x: x > 0, "a number above 0")


def _count(option: str, value: Any, least: int = 1) -> int:
    wanted = f"a whole number, {least} or more"
    return int(_number(option, value, lambda x: x >= least and x % 1 == 0, wanted))


def _flag(option: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        _refuse(option, value, "true or false")
    return bool(value)


def _choice(option: str, value: Any, choices: Sequence[Any]) -> None:
    if not isinstance(value, str | int) or value not in choices:
        _refuse(option, value, "one of " + ", ".join(map(str, choices)))


def _share(option: str, value: Any) -> float | None:
    if value is None:
        return None
    wanted = "a share above 0 and below 1, such as 0.35, or a percentage with its sign, such as 35%"
    if isinstance(value, str):
        text = value.strip()
        value = pd.to_numeric(text.removesuffix("%"), errors="coerce")
        if pd.isna(value):
            _refuse(option, text, wanted)
        value = float(value) / (100 if text.endswith("%") else 1)
    return _number(option, value, lambda x: 0 < x < 1, wanted)


@dataclass
class SamplerOptions:
    """The ``sampler.*`` options. Unset values are worked out from the log."""

    name: str = "sgld"
    steps: int = 800
    burn_in: float = 0.2
    chains: int = 8
    batch_size: int | None = None
    step_size: float | None = None
    joint_moves: bool = True
    noise_scale: float | None = None
    quadrature: str = "small"

    def __post_init__(self) -> None:
        self.steps = _count("sampler.steps", self.steps)
        self.chains = _count("sampler.chains", self.chains)
        _number("sampler.burn_in", self.burn_in, lambda x: 0 <= x < 1, "a part, from 0 to under 1")
        _flag("sampler.joint_moves", self.joint_moves)
        _choice("sampler.quadrature", self.quadrature, list(QUADRATURES))
        if self.batch_size is not None:
            self.batch_size = _count("sampler.batch_size", self.batch_size)
        for name in ("step_size", "noise_scale"):
            if getattr(self, name) is not None:
                _positive(f"sampler.{name}", getattr(self, name))


@dataclass
class ModelOptions:
    """The ``model.*`` options. An equation whose features are unset has them all."""

    name: str = "default"
    open_gap: bool = True
    merged_visits: bool = True
    rate_intercept_sd: float = 10.0
    logit_intercept_sd: float = 1.5
    slope_sd: float = 1.0
    omega_scale: float = 1.0
    omega_df: float = 6.0
    g2_sigma: float = 0.2
    beta_features: Sequence[str] | None = None
    phi_features: Sequence[str] | None = None
    lambda_features: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name in ("open_gap", "merged_visits"):
            setattr(self, name, _flag(f"model.{name}", getattr(self, name)))
        for name in [*Prior.__dataclass_fields__, "g2_sigma"]:
            setattr(self, name, _positive(f"model.{name}", getattr(self, name)))
        _number("model.omega_df", self.omega_df, lambda x: x >= 3, "3 or more")
        for name in ("beta_features", "phi_features", "lambda_features"):
            chosen = getattr(self, name)
            if chosen is not None:
                several = isinstance(chosen, list | tuple)
                setattr(self, name, [str(item) for item in (chosen if several else [chosen])])

    @property
    def prior(self) -> Prior:
        """The prior that these options describe."""
        return Prior(**{name: getattr(self, name) for name in Prior.__dataclass_fields__})


@dataclass
class TrainerOptions:
    """The ``trainer.*`` options."""

    name: str = "default"
    accelerator: str = "cpu"
    devices: int = 1
    num_nodes: int = 1
    threads: int | None = None

    def __post_init__(self) -> None:
        _choice("trainer.accelerator", self.accelerator, ["cpu", "cuda"])
        self.devices = _count("trainer.devices", self.devices)
        self.num_nodes = _count("trainer.num_nodes", self.num_nodes)
        if self.threads is not None:
            self.threads = _count("trainer.threads", self.threads)

    @property
    def processes(self) -> int:
        """How many processes share the users."""
        return self.devices * self.num_nodes


@dataclass
class CalibrationOptions:
    """The ``calibration.*`` options. The defaults were learned on five logs: docs/evidence.md."""

    name: str = "default"
    basis: str = "auto"
    visits_slope: float = 0.3
    gap_slope: float = -0.39
    basket_slope: float = 0.26
    basket_spread_slope: float = -0.79
    concentration: float = 2.8
    pooled_shift: float = 0.84
    shrinkage: float = 100.0
    timing_margin: float = 2.9

    def __post_init__(self) -> None:
        _choice("calibration.basis", self.basis, ["auto", "summaries", "timing"])
        for name, slope in self.slopes.items():
            _number(f"calibration.{name}_slope", slope, math.isfinite, "a number")
        _number("calibration.pooled_shift", self.pooled_shift, math.isfinite, "a number")
        _number("calibration.timing_margin", self.timing_margin, lambda x: x >= 0, "0 or more")
        self.timing_margin = float(self.timing_margin)
        for name in ("concentration", "shrinkage"):
            setattr(self, name, _positive(f"calibration.{name}", getattr(self, name)))

    @property
    def slopes(self) -> dict[str, float]:
        """The logit of a share, against each summary of the log."""
        names = (item.name for item in fields(self) if item.name.endswith("_slope"))
        return {name.removesuffix("_slope"): getattr(self, name) for name in names}


SAMPLERS = {
    "sgld": SamplerOptions(),
    "mcmc": SamplerOptions("mcmc", steps=1200, burn_in=0.25, chains=4),
    "sgld_paper": SamplerOptions("sgld_paper", 9000, burn_in=0.667, chains=4, batch_size=200),
}
MODELS = {
    "default": ModelOptions(),
    "paper": ModelOptions("paper", False, False, logit_intercept_sd=10.0, slope_sd=10.0),
}
TRAINERS = {
    "default": TrainerOptions(),
    "ddp": TrainerOptions("ddp", devices=2, threads=1),
    "gpu": TrainerOptions("gpu", accelerator="cuda", threads=1),
}


def choose(option: str, value: Any, presets: Mapping[str, Group]) -> Group:
    """A preset by name, or a mapping of changes to the preset that its ``name`` gives."""
    default = next(iter(presets.values()))
    if isinstance(value, type(default)):
        return value
    changes = dict(value) if isinstance(value, Mapping) else {"name": value}
    _choice(option, changes.setdefault("name", default.name), list(presets))
    _check_names(changes, default, f"{option}.")
    return replace(presets[changes["name"]], **changes)


def _check_names(given: Mapping[str, Any], options: Any, prefix: str = "") -> None:
    known = [item.name for item in fields(options)]
    for name in given:
        if name not in known:
            raise InputError(f"{prefix}{name} is not an option. Choose from: {', '.join(known)}.")


@dataclass
class FitOptions:
    """All options but those for reading the log; see docs/options.md."""

    iet: str = "erlang2"
    g2: bool = False
    seed: int = 0
    suppression: tuple[float, float] = (0.0, 0.0)
    pse_agg: float | None = None
    pse_agg_kind: str = "mean"
    nominal_agg: float | None = None
    panel: str | Path | pd.DataFrame | None = None
    calibrate: bool | None = None
    precision: int = 32
    resume: bool = True
    sampler: SamplerOptions = field(default_factory=SamplerOptions)
    model: ModelOptions = field(default_factory=ModelOptions)
    trainer: TrainerOptions = field(default_factory=TrainerOptions)
    calibration: CalibrationOptions = field(default_factory=CalibrationOptions)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "FitOptions":
        """Build from loose values, naming any that is not an option."""
        _check_names(keywords, cls)
        return cls(**keywords)

    def __post_init__(self) -> None:
        _choice("iet", self.iet, list(SHAPES))
        _choice("pse_agg_kind", self.pse_agg_kind, ["mean", "pooled"])
        _choice("precision", self.precision, [32, 64])
        _number("seed", self.seed, lambda x: x % 1 == 0, "a whole number")
        self.seed = int(self.seed)
        self.g2, self.resume = _flag("g2", self.g2), _flag("resume", self.resume)
        self.pse_agg = _share("pse_agg", self.pse_agg)
        self.nominal_agg = _share("nominal_agg", self.nominal_agg)
        self.suppression = _suppression(self.suppression)
        self.sampler = choose("sampler", self.sampler, SAMPLERS)
        self.model = choose("model", self.model, MODELS)
        self.trainer = choose("trainer", self.trainer, TRAINERS)
        presets = {"default": CalibrationOptions()}
        self.calibration = choose("calibration", self.calibration, presets)
        self.panel = _panel(self.panel)

        if self.calibrate is not None:
            self.calibrate = _flag("calibrate", self.calibrate)
        if self.calibrate and not self.uses_evidence:
            raise InputError("calibrate=true needs evidence. Give pse_agg=SHARE or panel=FILE.")
        if self.sampler.name == "mcmc" and self.trainer.processes > 1:
            raise InputError(
                "sampler=mcmc keeps every user in one process and cannot run on several. "
                "Use sampler=sgld, or trainer=default."
            )

    @property
    def uses_evidence(self) -> bool:
        """Whether there is evidence, and the shares are to match it."""
        return self.calibrate is not False and (self.pse_agg is not None or self.panel is not None)


def _panel(value: Any) -> str | Path | pd.DataFrame | None:
    if isinstance(value, pd.Series | Mapping):
        rows = list(value.items())
        return pd.DataFrame(rows, columns=["user_id", "share"], dtype=object)
    if not isinstance(value, str | Path | pd.DataFrame | None):
        _refuse("panel", value, "a file or DataFrame with user_id and share, or shares by user id")
    return value


def _suppression(value: Any) -> tuple[float, float]:
    value = value.tolist() if isinstance(value, np.ndarray | pd.Series) else value
    wanted = "a part from 0 to under 1, such as 0.6, or a range such as [0.55,0.75]"
    ends = value if isinstance(value, list | tuple) else [value or 0] * 2
    if len(ends) != 2:
        _refuse("suppression", value, wanted)
    low, high = (_number("suppression", end, lambda x: 0 <= x < 1, wanted) for end in ends)
    if low > high:
        _refuse("suppression", value, "the smaller end first")
    return low, high
