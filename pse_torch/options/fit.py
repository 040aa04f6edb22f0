"""The options of a fit: those of every stage together, and the lists derived from them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

from pse_torch.errors import InputError
from pse_torch.options.categories import CategoryOptions
from pse_torch.options.chance import ChanceOptions
from pse_torch.options.checks import check_names
from pse_torch.options.competitors import CompetitorOptions
from pse_torch.options.dated import DatedTableOptions
from pse_torch.options.evidence import KINDS as KINDS
from pse_torch.options.evidence import PANEL_ROLES as PANEL_ROLES
from pse_torch.options.evidence import EvidenceOptions
from pse_torch.options.forecast import USUAL_CUTS, ForecastOptions
from pse_torch.options.groups import GroupOptions
from pse_torch.options.periods import PeriodOptions
from pse_torch.options.timing import TimingOptions
from pse_torch.reading.options import READING
from pse_torch.signatures import check_each, declared


@dataclass
class _ReleasedOrder:
    """Holds these fields to the positions they were released in. New options are not added."""

    __annotations__ = dict.fromkeys(
        [
            *("iet", "g2", "seed", "suppression", "pse_agg", "pse_agg_kind", "nominal_agg"),
            *("panel", "calibrate", "precision", "resume", "sampler", "model", "trainer"),
            *("calibration", "horizon", "holdout", "groups", "category_rate"),
            *("category_rate_days", "market_buyers", "panel_columns", "panel_scale", "period"),
            *("market_index", "category_evidence", "calendar", "season", "discount"),
        ],
        Any,
    )


@dataclass
class FitOptions(
    DatedTableOptions,
    EvidenceOptions,
    GroupOptions,
    PeriodOptions,
    CategoryOptions,
    CompetitorOptions,
    ForecastOptions,
    TimingOptions,
    ChanceOptions,
    _ReleasedOrder,
):
    """All options but those for reading the log; see docs/options.md."""

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "FitOptions":
        """Build from loose values, naming any that is not an option."""
        check_names(keywords, cls)
        return cls(**keywords)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "FitOptions":
        """Build from the YAML, where a kept option that is null takes its default."""
        unset = [name for name in KEPT_OPTIONS if config.get(name) is None]
        return cls.from_keywords({name: x for name, x in config.items() if name not in unset})

    def __post_init__(self) -> None:
        check_each(self)
        self._settle_evidence()
        self._settle_period()
        self._check_dated(self.calendar is not None, self.market_index is not None)
        if self.sampler.name == "none" and (refused := self._needing_timing()):
            raise InputError(f"{refused[0]} needs the timing model, which sampler=none leaves out.")
        self._check_processes()

    @property
    def uses_season(self) -> bool:
        """Whether to look for weekdays, a time of year and closed days."""
        return self.model.name != "paper" if self.season == "auto" else bool(self.season)

    @property
    def cuts_asked(self) -> int:
        """Of back-tests. The paper's experiments are about shares, and by default have none."""
        if self.backtests != "auto":
            return int(self.backtests)
        return 0 if self.is_experiment else USUAL_CUTS

    @property
    def is_experiment(self) -> bool:
        """Whether the run is one of the paper's."""
        return self.model.name == "paper" or self.g2 or any(self.suppression)

    @property
    def asks_for_timing_shares(self) -> bool:
        """Whether, with no evidence, the shares are the timing model's whatever the log is like."""
        given = self.calibration
        is_asked_for = self.calibrate is False or given.basis == "timing"
        return self.is_experiment or is_asked_for or given.uses_first_rule

    def describe(self) -> dict[str, Any]:
        """The options as plain values, for metrics.json."""
        described = {name: _plain_value(name, getattr(self, name)) for name in declared(self)}
        described["sampler"]["steps"] = self.sampler.first_steps
        return described

    def _needing_timing(self) -> list[str]:
        """What is asked for that only the timing model can give, as an error would name it."""
        asked = [
            name
            for name, one in OPTIONS.items()
            if one.needs_timing and one.is_set(getattr(self, name))
        ]
        if self.calibrate is False:
            asked.append("calibrate=false")
        if self.calibration.basis == "timing":
            asked.append("calibration.basis=timing")
        if self.calibration.uses_first_rule:
            asked.append("The first rule")
        return asked


def _plain_value(name: str, value: Any) -> Any:
    if name in FILES and value is not None:
        return str(value) if isinstance(value, str | Path) else "DataFrame"
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return list(value) if isinstance(value, tuple) else value


STAGES = [stage for stage in FitOptions.__bases__ if stage is not _ReleasedOrder]
OPTIONS = declared(*STAGES)
FILES = tuple(name for name, one in OPTIONS.items() if one.file)
SCORING_OPTIONS = tuple(name for name, one in OPTIONS.items() if one.scoring)
KEPT_OPTIONS = tuple(name for name, one in OPTIONS.items() if one.kept)

# What `fit`, `estimate_shares` and `Model.score` show as their keywords.
KEYWORDS = OPTIONS | READING
SHARE_KEYWORDS = {
    name: one
    for name, one in KEYWORDS.items()
    if name not in declared(ForecastOptions, TimingOptions)
}
SCORE_KEYWORDS = {
    name: replace(KEYWORDS[name], default=None)  # unset, it is the fit's
    for name in [*SCORING_OPTIONS, *READING]
}
