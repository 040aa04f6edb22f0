"""Learn the first rule's defaults from logs whose true shares are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pse_torch.legacy.panel_fit import coverage_by_concentration, narrowest_covering
from pse_torch.legacy.settings import FirstSettings
from pse_torch.shares.calibration import Calibration, level
from pse_torch.shares.intervals import widened
from pse_torch.shares.logistic import fit_logistic

RIDGE = 0.1  # on each standardised slope, against a weight of 1 for each log
MARGINS = np.arange(0, 10, 0.1)


@dataclass(frozen=True)
class KnownLog:
    """Calibration's inputs, and the true shares, one row a user."""

    inputs: pd.DataFrame
    visits: np.ndarray
    shares: np.ndarray


def learn_defaults(logs: Sequence[KnownLog], names: Sequence[str] | None = None) -> FirstSettings:
    """One set of slopes for all logs, each with its own level and an equal say.

    Summaries outside ``names`` get a slope of 0.
    """
    slopes = dict.fromkeys(FirstSettings().slopes, 0.0)
    names = list(names or slopes)
    blocks = [log.inputs.reindex(columns=names) for log in logs]
    centred = np.vstack([(block - block.mean()).fillna(0) for block in blocks])
    sizes = np.array([len(block) for block in blocks])
    levels = np.repeat(np.eye(len(logs)), sizes, axis=0)
    weights = np.repeat(1 / sizes, sizes)
    variances = np.average(centred**2, axis=0, weights=weights)
    fitted = fit_logistic(
        np.hstack([centred, levels]),
        np.concatenate([log.shares for log in logs]),
        np.concatenate([RIDGE * variances + 1e-9, np.zeros(len(logs))]),
        weights=weights,
    )
    slopes.update(zip(names, fitted.tolist(), strict=False))

    coverages, shifts = [], []
    for log in logs:
        rule = Calibration.from_slopes(log.inputs, slopes)
        rule = rule.matched(log.inputs, log.visits, log.shares.mean(), "mean")
        coverages.append(coverage_by_concentration(rule.shares(log.inputs), log.visits, log.shares))
        pooled = level(log.shares, log.visits, "pooled")
        shifts.append(
            rule.intercept - rule.matched(log.inputs, log.visits, pooled, "pooled").intercept
        )
    learned = {f"{name}_slope": slope for name, slope in slopes.items()}
    learned["concentration"] = narrowest_covering(np.mean(coverages, axis=0))
    learned["pooled_shift"] = float(np.mean(shifts))
    return replace(FirstSettings(), **learned)  # type: ignore[arg-type]


def learn_margin(logs: Sequence[KnownLog], estimates: Sequence[pd.DataFrame]) -> float:
    """The least widening with which the timing model's intervals cover 90%, averaged over logs."""

    def coverage(log: KnownLog, timing: pd.DataFrame, margin: float) -> float:
        ends = timing[["pse_low", "pse_high"]].to_numpy()
        low, high = widened(ends[:, 0], ends[:, 1], log.visits, margin)
        return float(np.mean((low <= log.shares) & (log.shares <= high)))

    for margin in MARGINS:
        if np.mean([coverage(*pair, margin) for pair in zip(logs, estimates, strict=True)]) >= 0.9:
            break
    return round(float(margin), 1)
