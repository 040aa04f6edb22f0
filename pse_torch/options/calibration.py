"""How shares are drawn from a log and outside evidence."""

import math
from dataclasses import dataclass, fields
from typing import Any

from pse_torch.options.checks import choice, number, positive

FIRST_RULE_ALONE = ("concentration", "pooled_shift", "shrinkage", "timing_margin")


def _any_number(option: str, value: Any) -> float:
    return number(option, value, math.isfinite, "a number")


def _not_negative(option: str, value: Any) -> float:
    return number(option, value, lambda x: x >= 0, "0 or more")


BOUNDED = {"concentration": positive, "shrinkage": positive, "timing_margin": _not_negative}


@dataclass
class CalibrationOptions:
    """The ``calibration.*`` options. Unset ones take their learned values: docs/evidence.md."""

    name: str = "default"
    basis: str = "auto"
    visits_slope: float | None = None
    gap_slope: float | None = None
    basket_slope: float | None = None
    basket_spread_slope: float | None = None
    concentration: float | None = None
    pooled_shift: float | None = None
    shrinkage: float | None = None
    timing_margin: float | None = None
    rule: str = "auto"

    def __post_init__(self) -> None:
        choice("calibration.basis", self.basis, ["auto", "summaries", "timing"])
        choice("calibration.rule", self.rule, ["auto", "first"])
        for name in [f"{summary}_slope" for summary in self.slopes] + self.of_first_rule:
            check = BOUNDED.get(name, _any_number)
            setattr(self, name, check(f"calibration.{name}", getattr(self, name)))

    @property
    def slopes(self) -> dict[str, float]:
        """The slopes that are set: of the logit of a share, against a summary of the log."""
        names = (item.name for item in fields(self) if item.name.endswith("_slope"))
        slopes = {name.removesuffix("_slope"): getattr(self, name) for name in names}
        return {name: slope for name, slope in slopes.items() if slope is not None}

    @property
    def of_first_rule(self) -> list[str]:
        """The options that are set, of those that only the first rule has."""
        return [name for name in FIRST_RULE_ALONE if getattr(self, name) is not None]

    @property
    def uses_first_rule(self) -> bool:
        """Whether it is asked for, by name or by one of its own options."""
        return self.rule == "first" or bool(self.of_first_rule)


CALIBRATIONS = {"default": CalibrationOptions()}
