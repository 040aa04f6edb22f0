"""The options of a fit: the top-level ones, and the groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.model.distributions import DISTRIBUTIONS
from pse_torch.options.calibration import CalibrationOptions
from pse_torch.options.checks import (
    check_names,
    choice,
    choose,
    count,
    flag,
    number,
    plain,
    positive,
    refuse,
    share,
)
from pse_torch.options.model import MODELS, ModelOptions
from pse_torch.options.sampler import SAMPLERS, SamplerOptions
from pse_torch.options.trainer import TRAINERS, TrainerOptions
from pse_torch.reading.options import Source, is_frame

KINDS = ("mean", "pooled", "market")
PANEL_ROLES = ("user", "share", "here", "of", "weight")
FILES = ("panel", "market_index", "category_evidence", "calendar")  # options that name an input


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
    horizon: int = 90
    holdout: int = 0
    groups: Sequence[str] = ()
    category_rate: float | None = None
    category_rate_days: float = 365
    market_buyers: int | None = None
    panel_columns: Mapping[str, str] | None = None
    panel_scale: int | None = None
    period: str | None = None
    market_index: Source | pd.Series | None = None
    category_evidence: Source | None = None
    calendar: Source | pd.Series | None = None
    season: str | bool = "auto"
    discount: float = 0.1

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "FitOptions":
        """Build from loose values, naming any that is not an option."""
        check_names(keywords, cls)
        return cls(**keywords)

    def __post_init__(self) -> None:
        choice("iet", self.iet, list(DISTRIBUTIONS))
        choice("precision", self.precision, [32, 64])
        number("seed", self.seed, lambda x: x % 1 == 0, "a whole number")
        self.seed = int(self.seed)
        self.horizon = count("horizon", self.horizon)
        self.holdout = count("holdout", self.holdout, least=0)
        self.g2, self.resume = flag("g2", self.g2), flag("resume", self.resume)
        self.figures = _figures(self.pse_agg, self.pse_agg_kind)
        self.pse_agg_kind, self.pse_agg = next(iter(self.figures.items()), ("mean", None))
        self.groups = _groups(self.groups)
        self.nominal_agg = share("nominal_agg", self.nominal_agg)
        self.suppression = _suppression(self.suppression)
        self.sampler = choose("sampler", self.sampler, SAMPLERS)
        self.model = choose("model", self.model, MODELS)
        self.trainer = choose("trainer", self.trainer, TRAINERS)
        presets = {"default": CalibrationOptions()}
        self.calibration = choose("calibration", self.calibration, presets)
        self.panel = _panel(self.panel)
        self.panel_columns = _panel_columns(self.panel_columns)
        if self.panel_scale is not None:
            choice("panel_scale", self.panel_scale, [1, 10, 100])
        self._check_rate()
        for option in FILES[1:]:
            if not (isinstance(file := getattr(self, option), str | Path | None) or is_frame(file)):
                refuse(option, file, "a file or a DataFrame")
        if not (isinstance(self.season, bool) or self.season == "auto"):
            refuse("season", self.season, "auto, true or false")
        wanted = "a yearly rate from 0 to under 1, such as 0.1"
        self.discount = number("discount", self.discount, lambda x: 0 <= x < 1, wanted)
        if self.period is not None or self.market_index is not None:
            self.period = self.period or "month"
            choice("period", self.period, ["month", "quarter"])

        if self.calibrate is not None:
            self.calibrate = flag("calibrate", self.calibrate)
        if self.calibrate and not self.uses_evidence:
            raise InputError("calibrate=true needs evidence. Give category_rate, pse_agg or panel.")
        is_newer = len(self.figures) > 1 or "market" in self.figures or self.category_rate
        if self.calibration.uses_first_rule and is_newer:
            raise InputError(
                "The first rule takes one mean or pooled share. Unset calibration."
                f"{[*self.calibration.of_first_rule, 'rule'][0]}, which asks for that rule."
            )
        needs_timing = {
            "holdout": self.holdout,
            "calendar": self.calendar is not None,
            "g2": self.g2,
            "calibrate=false": self.calibrate is False,
            "calibration.basis=timing": self.calibration.basis == "timing",
            "The first rule": self.calibration.uses_first_rule,
        }
        for option in filter(needs_timing.get, needs_timing) if self.sampler.name == "none" else ():
            raise InputError(f"{option} needs the timing model, which sampler=none leaves out.")
        if self.sampler.name in ("mcmc", "laplace") and self.trainer.processes > 1:
            raise InputError(
                f"sampler={self.sampler.name} keeps every user in one process and cannot run on "
                "several. Use sampler=sgld, or trainer=default."
            )

    @property
    def uses_evidence(self) -> bool:
        """Whether there is evidence, and the shares are to match it."""
        given = (self.pse_agg, self.panel, self.category_rate)
        return self.calibrate is not False and any(value is not None for value in given)

    @property
    def uses_season(self) -> bool:
        """Whether to look for weekdays, a time of year and closed days."""
        return self.model.name != "paper" if self.season == "auto" else bool(self.season)

    def _check_rate(self) -> None:
        self.category_rate_days = positive("category_rate_days", self.category_rate_days)
        if self.category_rate is not None:
            wanted = "1 or more: it is the visits of the average person who came at least once"
            self.category_rate = number(
                "category_rate", self.category_rate, lambda x: x >= 1, wanted
            )
        if self.market_buyers is not None:
            self.market_buyers = count("market_buyers", self.market_buyers)
            if "market" not in self.figures:
                raise InputError(
                    "market_buyers needs your share of that market too, as in pse_agg=0.1 "
                    "pse_agg_kind=market."
                )


def _figures(shares: Any, kinds: Any) -> dict[str, float]:
    """Each kind's share, in the order of `KINDS`. Both options may be lists."""
    shares, kinds = (x if isinstance(x, list | tuple) else [x] for x in map(plain, (shares, kinds)))
    for kind in kinds:
        choice("pse_agg_kind", kind, KINDS)
    if list(shares) == [None]:
        return {}
    if not len(shares) == len(kinds) == len(set(kinds)):
        wanted = "one kind for each share, as in pse_agg=[0.4,0.3] pse_agg_kind=[mean,pooled]"
        refuse("pse_agg_kind", kinds, wanted)
    given = {kind: share("pse_agg", value) for kind, value in zip(kinds, shares, strict=True)}
    figures = {kind: value for kind in KINDS if (value := given.get(kind)) is not None}
    if figures.get("market", 0) > figures.get("pooled", 1):
        refuse("pse_agg", shares, "a whole-market share no higher than the pooled one")
    return figures


def _groups(value: Any) -> list[str]:
    value = plain(value.tolist() if isinstance(value, pd.Index | pd.Series) else value)
    names = value if isinstance(value, list | tuple) else [] if value is None else [value]
    if any(isinstance(name, bool) or not isinstance(name, str | int) for name in names):
        refuse("groups", value, "per-user columns, such as [region,plan]")
    return [name for name in dict.fromkeys(map(str, names)) if name != "visits"]  # always there


def _panel(value: Any) -> str | Path | pd.DataFrame | None:
    if isinstance(value, pd.Series | Mapping):
        rows = list(value.items())
        return pd.DataFrame(rows, columns=["user_id", "share"], dtype=object)
    if not isinstance(value, str | Path | pd.DataFrame | None):
        refuse("panel", value, "a file or DataFrame with user_id and share, or shares by user id")
    return value


def _panel_columns(value: Any) -> dict[str, str] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or set(value) - set(PANEL_ROLES):
        wanted = f"columns by role ({', '.join(PANEL_ROLES)}), as in {{user:email,share:Q1}}"
        refuse("panel_columns", value, wanted)
    return {role: str(name) for role, name in value.items() if name is not None}


def _suppression(value: Any) -> tuple[float, float]:
    value = value.tolist() if isinstance(value, np.ndarray | pd.Series) else value
    wanted = "a part from 0 to under 1, such as 0.6, or a range such as [0.55,0.75]"
    ends = value if isinstance(value, list | tuple) else [value or 0] * 2
    if len(ends) != 2:
        refuse("suppression", value, wanted)
    low, high = (number("suppression", end, lambda x: 0 <= x < 1, wanted) for end in ends)
    if low > high:
        refuse("suppression", value, "the smaller end first")
    return low, high
