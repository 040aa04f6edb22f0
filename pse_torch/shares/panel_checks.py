"""What a panel shows of the rule's errors, of the other evidence, and of itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.reading.panel import Panel
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.evidence.panel import offset_to
from pse_torch.shares.market_fit import FOLDS, MarketFit

# How far a panel's mean may lie from what an aggregate implies. A pooled figure implies it loosely.
AGREEMENT = {"mean": 0.05, "pooled": 0.15}
CONTRADICTS = 3  # standard errors by which it must lie further off, too
CLEARLY = 2  # standard errors by which one prediction must beat another


@dataclass(frozen=True)
class PanelCheck:
    """Each answer, beside predictions that have not seen it."""

    panel: Panel
    by_summaries: np.ndarray
    by_timing: np.ndarray  # only its level has seen the answer; with no timing model, the same

    @classmethod
    def of(cls, fit: MarketFit, panel: Panel, timing: pd.DataFrame) -> "PanelCheck":
        """At the panel's own level, whatever the other evidence says."""
        by_summaries = fit.held_out(panel)
        if timing.empty:
            return cls(panel, by_summaries, by_summaries)
        logits = safe_logit(timing["pse"].to_numpy()[panel.positions])
        return cls(panel, by_summaries, expit(logits + offset_to(logits[None], panel)[0]))

    @property
    def timing_loses(self) -> bool:
        """Whether the summaries beat the timing model by two standard errors, user for user."""
        return self._beats(self.by_summaries, self.by_timing)

    def account(self, by_timing: bool) -> dict[str, Any]:
        """``calibration.panel`` of metrics.json."""
        panel, chosen = self.panel, self.by_timing if by_timing else self.by_summaries
        weights = panel.weights
        others = (weights @ panel.shares - weights * panel.shares) / (weights.sum() - weights)
        return {
            "users": len(panel.shares),
            "mean": panel.mean,
            "folds": FOLDS,
            "cv_rmse": self._rmse(chosen),
            "cv_rmse_without_timing": self._rmse(self.by_summaries),
            "cv_rmse_constant": self._rmse(others),
            "timing_helped": self._beats(self.by_timing, self.by_summaries),
        }

    def agreement(self, by_timing: bool, implied: np.ndarray, kind: str) -> dict[str, Any]:
        """What a mean or pooled figure adds to that. Alone, it gives the shares ``implied``."""
        panel, chosen = self.panel, self.by_timing if by_timing else self.by_summaries
        level = float(np.average(implied, weights=panel.weights))
        error = self._rmse(chosen) / panel.effective_weights.sum() ** 0.5
        allowed = max(AGREEMENT[kind], CONTRADICTS * error)
        matched = expit(safe_logit(chosen) + safe_logit(level) - safe_logit(panel.mean))
        return {
            "cv_rmse_matched": self._rmse(matched),
            "mean_implied": level,
            "contradicts_aggregate": bool(abs(level - panel.mean) > allowed),
        }

    def _rmse(self, guess: np.ndarray) -> float:
        return float(
            np.average((guess - self.panel.shares) ** 2, weights=self.panel.weights) ** 0.5
        )

    def _beats(self, one: np.ndarray, other: np.ndarray) -> bool:
        shares = self.panel.shares
        gain = self.panel.weights * ((other - shares) ** 2 - (one - shares) ** 2)
        return is_clear_gain(gain)


def is_clear_gain(gain: np.ndarray) -> bool:
    """Whether a gain, one value a user, is more than chance."""
    return bool(gain.mean() > CLEARLY * gain.std() / len(gain) ** 0.5)
