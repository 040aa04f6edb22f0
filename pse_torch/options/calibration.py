"""How shares are drawn from a log and outside evidence."""

import math
from dataclasses import dataclass, fields

from pse_torch.options.checks import (
    choice,
    number,
    positive,
)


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
        choice("calibration.basis", self.basis, ["auto", "summaries", "timing"])
        for name, slope in self.slopes.items():
            number(f"calibration.{name}_slope", slope, math.isfinite, "a number")
        number("calibration.pooled_shift", self.pooled_shift, math.isfinite, "a number")
        number("calibration.timing_margin", self.timing_margin, lambda x: x >= 0, "0 or more")
        self.timing_margin = float(self.timing_margin)
        for name in ("concentration", "shrinkage"):
            setattr(self, name, positive(f"calibration.{name}", getattr(self, name)))

    @property
    def slopes(self) -> dict[str, float]:
        """The logit of a share, against each summary of the log."""
        names = (item.name for item in fields(self) if item.name.endswith("_slope"))
        return {name.removesuffix("_slope"): getattr(self, name) for name in names}
