"""What a firm knows from outside its log."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pse_torch.reading.panel import Panel


@dataclass(frozen=True)
class Outside:
    """Any of a mean, a pooled and a whole-market share, and a panel."""

    figures: Mapping[str, float] = field(default_factory=dict)  # by ``pse_agg_kind``
    panel: Panel | None = None

    def __bool__(self) -> bool:
        return bool(self.figures) or self.panel is not None

    @property
    def name(self) -> str:
        """The ``evidence`` of metrics.json."""
        if self.panel is not None:
            return "panel"
        return "aggregate" if self.figures else "timing"

    @property
    def exact(self) -> list[str]:
        """The figures that describe the log's own users, which the shares are made to match."""
        return [kind for kind in ("mean", "pooled") if kind in self.figures]
