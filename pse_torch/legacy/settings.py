"""The first rule's numbers, learned on five logs by scripts/learn_prior.py --first-rule."""

from dataclasses import asdict, dataclass, fields

from pse_torch.options import CalibrationOptions
from pse_torch.shares.timing_rule import TIMING_MARGIN


@dataclass(frozen=True)
class FirstSettings:
    """The ``calibration.*`` options, with this rule's defaults where they are unset."""

    basis: str = "auto"
    visits_slope: float = 0.3
    gap_slope: float = -0.39
    basket_slope: float = 0.26
    basket_spread_slope: float = -0.79
    concentration: float = 2.8
    pooled_shift: float = 0.84
    shrinkage: float = 100.0
    timing_margin: float = TIMING_MARGIN

    @classmethod
    def of(cls, options: "CalibrationOptions | FirstSettings") -> "FirstSettings":
        """Fill in the defaults."""
        given = {item.name: getattr(options, item.name) for item in fields(cls)}
        return cls(**{name: value for name, value in given.items() if value is not None})

    @property
    def slopes(self) -> dict[str, float]:
        """The logit of a share, against each summary of the log."""
        named = asdict(self).items()
        return {name.removesuffix("_slope"): x for name, x in named if name.endswith("_slope")}
