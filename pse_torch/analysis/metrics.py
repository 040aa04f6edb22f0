"""The keys of metrics.json. At run time these are the plain dicts that users hold."""

from typing import Any, NotRequired, TypedDict

from pse_torch.inference.diagnostics import Diagnostics
from pse_torch.shares.trend import Trend


class ScoreMetrics(TypedDict):
    """What is said of any log that gets shares."""

    users: int
    visits: int
    evidence: str
    warnings: list[str]
    notices: list[dict[str, str]]  # the same, each as `Notice.to_dict` gives it
    data: dict[str, Any]
    mean_pse: float
    pooled_pse: float
    everyone: dict[str, float]
    calibration: dict[str, Any] | None
    horizon: int
    version: str  # of the package that gave these results, whichever fitted the model
    backtest: NotRequired[dict[str, Any]]  # wherever there is a forecast
    review: NotRequired[dict[str, Any]]  # from a saved model and a later log
    competitors: NotRequired[dict[str, float]]  # each one's part of the visits elsewhere
    lists: NotRequired[dict[str, Any]]  # each list's size, stake and record
    market_index: NotRequired[dict[str, Any]]  # what was read of one
    trend: NotRequired[Trend]  # where there are two whole periods


class Metrics(ScoreMetrics):
    """What is said of the fitted log."""

    diagnostics: Diagnostics | None  # None under sampler=none
    scores: dict[str, Any]
    options: dict[str, Any]
    calendar: dict[str, Any] | None
