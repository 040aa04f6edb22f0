"""Sentences about the share of wallet, and about who gets the rest."""

from pse_torch.analysis.metrics import Metrics, ScoreMetrics
from pse_torch.report.lead import knows_wallet
from pse_torch.report.numbers import WIDE_SHARE, listed, percents, with_range
from pse_torch.shares.groups import OTHER

COMPETITORS_SAID = 3


def wallet(metrics: ScoreMetrics) -> str | None:
    """The share of money."""
    everyone = metrics["everyone"]
    if not knows_wallet(metrics):
        return None
    low, middle, high = with_range(everyone, "spend_share")
    opening = "Your share of wallet, which is your part of all that these users spend, is"
    if low == high:
        return f"{opening} {low:.0%}."
    if high - low > WIDE_SHARE:
        return f"{opening} somewhere between {low:.0%} and {high:.0%}."
    return f"{opening} about {middle:.0%} (90% range {percents(low, high)})."


def competitors(metrics: ScoreMetrics) -> str | None:
    """Who gets the rest."""
    named = [(name, part) for name, part in metrics.get("competitors", {}).items() if name != OTHER]
    if not named:
        return None
    parts = listed([f"{name} about {part:.0%}" for name, part in named[:COMPETITORS_SAID]])
    return (
        f"Of these users' visits elsewhere, competitors' market shares would give {parts}. That is "
        "the usual pattern of markets, and no finding about these users."
    )


def against_competitors(metrics: Metrics) -> str | None:
    """How the split did, where every provider is seen."""
    if not (score := metrics["scores"].get("competitors")):
        return None
    return (
        "Against the other providers' visits, the largest competitors' parts are off by "
        f"{100 * score['mae']:.1f} points on average, and an even split by "
        f"{100 * score['baseline_mae']:.1f}."
    )
