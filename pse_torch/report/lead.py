"""What a run knows best, which the summary and the report put first."""

from enum import Enum, auto
from typing import Any, cast

from pse_torch.analysis.metrics import ScoreMetrics
from pse_torch.report.numbers import WIDE_SHARE


class Lead(Enum):
    SCORES = auto()
    FORECAST = auto()
    SHARES = auto()


def lead(metrics: ScoreMetrics) -> Lead:
    """A review, where there is one, comes before any of these."""
    if is_research(metrics):
        return Lead.SCORES
    everyone = metrics["everyone"]
    knows_share = has_evidence(metrics) and everyone["pse_high"] - everyone["pse_low"] <= WIDE_SHARE
    return Lead.FORECAST if "visits_next" in everyone and not knows_share else Lead.SHARES


def has_evidence(metrics: ScoreMetrics) -> bool:
    """Whether anything from outside the log speaks to the level of the shares."""
    basis = (metrics["calibration"] or {}).get("basis")
    return metrics["evidence"] != "timing" or basis == "summaries"


def knows_wallet(metrics: ScoreMetrics) -> bool:
    """With no evidence, the share of wallet is the guess at the share of visits, said twice."""
    has_range = {"spend_share_low", "spend_share_high"} <= metrics["everyone"].keys()
    return has_range and has_evidence(metrics)


def is_research(metrics: ScoreMetrics) -> bool:
    """Whether this is one of the paper's experiments, with a score to show."""
    fit = cast(dict[str, Any], metrics)
    if not (options := fit.get("options")) or not fit["scores"].keys() & {"pse", "iet_focal"}:
        return False
    return options["model"]["name"] == "paper" or options["g2"] or any(options["suppression"])


def is_held_out(metrics: ScoreMetrics) -> bool:
    return bool(metrics["data"]["counts"].get("visits_held_out"))
