"""What a panel shows of the rule's errors, of the other evidence, and of itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from pse_torch.reading.panel import Panel
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.first_rule.evidence import AGREEMENT
from pse_torch.shares.market_fit import FOLDS, MarketFit
from pse_torch.shares.market_posterior import offset_to
from pse_torch.shares.outside import Outside

UNLIKE = 0.3  # standard deviations of log visits between the panel's users and the log's


@dataclass(frozen=True)
class PanelCheck:
    """Each answer, beside predictions that have not seen it."""

    panel: Panel
    by_summaries: np.ndarray
    by_timing: np.ndarray  # only its level has seen the answer

    @classmethod
    def of(cls, fit: MarketFit, outside: Outside, timing_shares: np.ndarray) -> "PanelCheck":
        """At the panel's own level, whatever the other evidence says."""
        panel = outside.panel
        assert panel is not None
        by_timing = _at_level_of(panel, timing_shares[panel.positions])
        return cls(panel, fit.held_out(Outside(panel=panel)), by_timing)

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
        matched = expit(safe_logit(chosen) + safe_logit(level) - safe_logit(panel.mean))
        return {
            "cv_rmse_matched": self._rmse(matched),
            "mean_implied": level,
            "contradicts_aggregate": bool(
                abs(level - panel.mean) > max(AGREEMENT[kind], 3 * error)
            ),
        }

    def _rmse(self, guess: np.ndarray) -> float:
        return float(
            np.average((guess - self.panel.shares) ** 2, weights=self.panel.weights) ** 0.5
        )

    def _beats(self, one: np.ndarray, other: np.ndarray) -> bool:
        shares = self.panel.shares
        gain = self.panel.weights * ((other - shares) ** 2 - (one - shares) ** 2)
        return bool(gain.mean() > 2 * gain.std() / len(gain) ** 0.5)


def unlike_the_log(panel: Panel, visits: np.ndarray) -> list[str]:
    """A warning if those who answered come much more or less often than the log's users."""
    logs = np.log(visits)
    apart = np.average(logs[panel.positions], weights=panel.weights) - logs.mean()
    if abs(apart) <= logs.std() * max(UNLIKE, 3 / panel.effective_weights.sum() ** 0.5) + 1e-9:
        return []
    theirs = np.average(visits[panel.positions], weights=panel.weights)
    return [
        f"The panel's users are unlike the log's: they came {theirs:.1f} times on average, against "
        f"{visits.mean():.1f}. The shares of {'light' if apart > 0 else 'heavy'} users are "
        "extrapolated, and may be off by more than their intervals say. Ask users drawn at random."
    ]


def _at_level_of(panel: Panel, shares: np.ndarray) -> np.ndarray:
    logits = safe_logit(shares)
    return expit(logits + offset_to(logits[None], panel)[0])
