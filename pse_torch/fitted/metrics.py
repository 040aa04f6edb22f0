"""The keys of metrics.json. At run time these are the plain dicts that users hold."""

from typing import Any, TypedDict

from pse_torch.data.sources import Dataset
from pse_torch.fitted.second_stage import Shared
from pse_torch.inference.diagnostics import Diagnostics


class ScoreMetrics(TypedDict):
    """What is said of any log that gets shares."""

    users: int
    visits: int
    evidence: str
    warnings: list[str]
    data: dict[str, Any]
    mean_pse: float
    pooled_pse: float
    everyone: dict[str, float]
    calibration: dict[str, Any] | None
    horizon: int


class Metrics(ScoreMetrics):
    """What is said of the fitted log."""

    diagnostics: Diagnostics
    scores: dict[str, Any]
    options: dict[str, Any]


def score_metrics(shared: Shared, dataset: Dataset, horizon: int, notes: list[str]) -> ScoreMetrics:
    """``notes`` are the warnings from before the second stage."""
    mean, pooled = shared.levels
    everyone = shared.groups.iloc[0, 4:].dropna()
    return {
        "users": len(shared.users),
        "visits": int(shared.users["visits"].sum()),
        "evidence": shared.state.evidence,
        "mean_pse": mean,
        "pooled_pse": pooled,
        "everyone": {str(name): float(value) for name, value in everyone.items()},
        "horizon": horizon,
        "warnings": shared.state.caveats + notes + shared.notes,
        "calibration": shared.account,
        "data": dataset.describe(),
    }
