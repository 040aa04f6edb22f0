"""Shares on a real log: a line in its summaries, with draws of what the evidence leaves open."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.shares.belief import EDGE, Belief, Rule, safe_logit
from pse_torch.shares.elsewhere import log_excess_of, log_mean_for, log_shape_for
from pse_torch.shares.summaries import REACH

LEVEL, EXCESS, SLOPES = 0, 1, slice(2, None)  # the parts of a draw
LEAST_SCALE = 1e-6  # an input with a smaller sd tells no users apart


@dataclass(frozen=True)
class Design:
    """Which inputs a rule reads, and how the fitted log standardises them."""

    centres: dict[str, float]
    scales: dict[str, float]

    @classmethod
    def of(cls, inputs: pd.DataFrame, names: list[str]) -> "Design":
        """Inputs that the log lacks, or that tell no users apart, drop out."""
        found = {name: column(inputs, name, inputs["visits"].mean()) for name in names}
        scales = {name: float(values.std(ddof=0)) for name, values in found.items()}
        scales = {name: scale for name, scale in scales.items() if scale > LEAST_SCALE}
        return cls({name: float(found[name].mean()) for name in scales}, scales)

    def matrix(self, inputs: pd.DataFrame) -> np.ndarray:
        """[inputs, users]. Where a value is missing, the user counts as average."""
        rows = np.zeros((len(self.scales), len(inputs)))
        for row, (name, scale) in zip(rows, self.scales.items(), strict=True):
            values = column(inputs, name, self.centres.get("visits", 0.0)).to_numpy()
            row[:] = (values - self.centres[name]) / scale
        return np.nan_to_num(rows).clip(-REACH, REACH)


def column(inputs: pd.DataFrame, name: str, depth: float) -> pd.Series:
    """One input, all missing if the log has none. ``depth`` is the fitted mean of log visits."""
    if name == "curve":
        return (inputs["visits"] - depth) ** 2
    if name == "once":
        return (inputs["visits"] == 0).astype(float)  # the input is the log of visits
    return inputs[name] if name in inputs else pd.Series(np.nan, inputs.index)


def logits_of(draws: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The logit of each user's expected share, [draws, users]."""
    limit = float(safe_logit(1 - EDGE))
    return (draws[:, LEVEL, None] + draws[:, SLOPES] @ matrix).clip(-limit, limit)


def belief_of(logits: np.ndarray, excesses: np.ndarray, visits: np.ndarray) -> Belief:
    """Visits elsewhere such that E[n / (n + H)] is each user's share. One excess a draw."""
    given = (visits, logits, log_excess_of(excesses)[:, None])
    return Belief(expit(logits), log_mean_for(*given), log_shape_for(*given))


@dataclass(frozen=True)
class MarketRule(Rule):
    """Draws of a market's level, excess and slopes."""

    design: Design
    draws: np.ndarray  # [draws, 2 + inputs]
    margin: float = 0.0  # logits added to each end of an interval, where evidence disagrees

    @property
    def weights(self) -> dict[str, float]:
        """The mean slope on each standardised input."""
        return dict(zip(self.design.scales, self.draws[:, SLOPES].mean(0).tolist(), strict=True))

    def believe(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Belief:
        """The timing model has no say here."""
        logits = logits_of(self.draws, self.design.matrix(inputs))
        return replace(belief_of(logits, self.draws[:, EXCESS], visits), margin=self.margin)

    def widened(self, miss: float) -> "MarketRule":
        """With intervals that reach a level ``miss`` logits from this one."""
        miss = max(miss, self.margin)
        return replace(self, margin=miss, doubt=replace(self.doubt, level=miss))

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "draws": self.draws.tolist()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Rule:
        parts = {"design": Design(**saved["design"]), "draws": np.array(saved["draws"])}
        return super().from_dict(saved | parts)
