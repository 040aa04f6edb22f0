"""All that a fit learned, which is what a model.pt holds. Nothing in it belongs to one user."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.reading.record import ReadRecord
from pse_torch.shares.calibration import Calibration, calibration_inputs
from pse_torch.shares.intervals import widened
from pse_torch.shares.summaries import Typical, summarise_users
from pse_torch.timing.model import TimingModel


@dataclass(frozen=True)
class Reading:
    """How the fitted log was read, so that a log to score is read alike."""

    user_column: str
    time_column: str
    amount_column: str | None
    features: list[str]
    visit: str
    min_visits: int
    timezone: str | None

    @classmethod
    def of(cls, record: ReadRecord) -> "Reading":
        """The part of a record that names no file and counts no row."""
        return cls(**{name: getattr(record, name) for name in cls.__dataclass_fields__})


@dataclass(frozen=True, repr=False, eq=False)
class State:
    """Both stages, fitted."""

    timing: TimingModel
    typical: Typical
    calibration: Calibration | None
    evidence: str
    reading: Reading
    days: float  # the fitted log's length
    caveats: list[str]  # warnings that hold for every log this model scores
    margin: float = 0.0  # logits added to each end of the timing model's intervals

    def to_dict(self) -> dict[str, Any]:
        """Tensors and plain values only."""
        return {
            "timing": self.timing.to_dict(),
            "typical": asdict(self.typical),
            "calibration": self.calibration and asdict(self.calibration),
            "evidence": self.evidence,
            "reading": asdict(self.reading),
            "days": self.days,
            "caveats": self.caveats,
            "margin": self.margin,
        }

    @staticmethod
    def from_dict(saved: dict[str, Any]) -> "State":
        """The inverse of `to_dict`."""
        parts = {
            "timing": TimingModel.from_dict(saved["timing"]),
            "typical": Typical(**saved["typical"]),
            "calibration": saved["calibration"] and Calibration(**saved["calibration"]),
            "reading": Reading(**saved["reading"]),
        }
        return State(**{**saved, **parts})

    def inputs(
        self,
        timeline: Timeline,
        amounts: np.ndarray | None,
        estimates: pd.DataFrame,
        features: np.ndarray,
    ) -> pd.DataFrame:
        """What calibration reads of each user."""
        named = pd.DataFrame(features, columns=pd.Index(self.timing.coding.columns, dtype="str"))
        summaries = summarise_users(timeline, amounts, self.typical, self.days)
        return calibration_inputs(summaries, estimates, named)

    def results(
        self, timeline: Timeline, estimates: pd.DataFrame, inputs: pd.DataFrame
    ) -> pd.DataFrame:
        """The rows of users.csv. Gaps and visits elsewhere follow from the final share."""
        visits = timeline.visits
        share, low, high = (estimates[name].to_numpy() for name in ("pse", "pse_low", "pse_high"))
        if self.calibration is not None:
            share, low, high = self.calibration.apply(inputs, estimates, visits)
        elif self.margin:
            low, high = widened(low, high, visits, self.margin)
        return pd.DataFrame(
            {
                "user_id": timeline.ids,
                "visits": visits,
                "pse": share,
                "pse_low": low,
                "pse_high": high,
                "pse_timing": estimates["pse"],
                "iet_focal": estimates["iet_focal"],
                "iet_all": estimates["iet_focal"] * share,
                "visits_elsewhere": visits * (1 - share) / share,
                **{name: estimates[name] for name in ("beta", "phi", "lambda")},
            }
        )
