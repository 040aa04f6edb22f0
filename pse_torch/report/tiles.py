"""The large figures of the report's first screen, each with its range."""

from dataclasses import dataclass

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.results import Analysis
from pse_torch.forecast.review import REVIEWED
from pse_torch.report.lead import Lead, has_evidence, is_held_out, lead
from pse_torch.report.numbers import (
    WIDE_SHARE,
    digits_for,
    is_vague,
    percents,
    rough,
    span,
    with_range,
)
from pse_torch.report.score_words import SCORES

MOST_TILES = 4
ROOM = 1.1  # a total's bar runs from 0 to this many times its largest mark


@dataclass(frozen=True)
class Tile:
    """Its bar runs from 0 to ``top``."""

    label: str
    value: str
    note: str
    top: float
    low: float
    high: float
    middle: float | None  # None where the range stands alone
    beside: float | None = None  # what happened, or whatever else the figure is set against
    beside_text: str = ""
    is_bad: bool = False


def tiles(run: Analysis) -> list[Tile]:
    """What the run knows best is first."""
    metrics = run.metrics
    if lead(metrics) is Lead.SCORES:
        return [_score(metrics, name) for name in SCORES if name in metrics["scores"]]
    shares, ahead = _shares(metrics), _ahead(run)
    reviewed = _reviewed(metrics)
    if lead(metrics) is Lead.SHARES:
        return [*reviewed, *shares, *ahead[:1]][:MOST_TILES]
    return [*reviewed, *ahead[: max(MOST_TILES - len(reviewed) - len(shares), 1)], *shares]


def _total(
    label: str, figures: tuple[float, float, float], beside: float | None, beside_text: str
) -> Tile:
    low, middle, high = figures
    top = ROOM * max(high, beside or 0) or 1.0
    ends = span(low, high, beside if beside_text == "Happened" else None)
    digits = digits_for(low, high, beside if beside_text == "Happened" else None)
    text = "" if beside is None else f"{beside_text}: {beside:,.0f}"
    if is_vague(*figures):
        return Tile(label, ends, "Too unsure for one figure", top, low, high, None, beside, text)
    note = f"Range {ends}" if " to " in ends else ""
    return Tile(label, rough(middle, digits), note, top, low, high, middle, beside, text)


def _share(label: str, figures: tuple[float, float, float]) -> Tile:
    low, middle, high = figures
    if high - low > WIDE_SHARE:
        return Tile(label, percents(low, high), "Too unsure for one figure", 1, low, high, None)
    note = "As you gave it" if low == high else f"Range {percents(low, high)}"
    return Tile(label, f"{middle:.0%}", note, 1, low, high, middle)


def _shares(metrics: Metrics) -> list[Tile]:
    everyone = metrics["everyone"]
    found = [_share("Your share of the average user's visits", with_range(everyone, "pse"))]
    if has_evidence(metrics) and {"spend_share_low", "spend_share_high"} <= everyone.keys():
        found.insert(0, _share("Your share of wallet", with_range(everyone, "spend_share")))
    return found


def _ahead(run: Analysis) -> list[Tile]:
    """Everyone's revenue or visits, and new users if any are expected."""
    metrics, everyone = run.metrics, run.metrics["everyone"]
    if "visits_next" not in everyone:
        return []
    names = ["total_spend" if "total_spend" in everyone else "total_visits"]
    if round(everyone["new_users"]):
        names.append("new_users")
    when = f"the {'last' if is_held_out(metrics) else 'next'} {metrics['horizon']:,} days"
    found = []
    for name in names:
        low, middle, high = with_range(everyone, name)
        if name == "new_users":
            low, middle, high = round(low), round(middle), round(high)
        label = f"{REVIEWED[name].capitalize()} forecast for {when}"
        found.append(_total(label, (low, middle, high), *_set_against(run, name)))
    return found


def _set_against(run: Analysis, name: str) -> tuple[float | None, str]:
    """What happened in days that were kept back, or else the revenue of a year before."""
    scores = run.metrics["scores"]
    if "visits_next" in scores:
        parts = ("visits_next", "new_visits") if name == "total_visits" else (name,)
        return sum(scores[part]["actual_total"] for part in parts), "Happened"
    if name == "total_spend" and (before := run.table("budget")["spend_year_before"]).notna().all():
        return before.sum(), "A year before"
    return None, ""


def _reviewed(metrics: Metrics) -> list[Tile]:
    """The main figure, or the first that was missed."""
    if not (review := metrics.get("review")):
        return []
    name, row = max(review["figures"].items(), key=lambda item: item[1]["missed"])
    low, high, actual = row["low"], row["high"], row["actual"]
    return [
        Tile(
            f"{REVIEWED[name].capitalize()} in {review['days']:,} days reviewed",
            f"{actual:,.0f}",
            f"The saved forecast was {span(low, high, actual)}",
            ROOM * max(high, actual) or 1.0,
            low,
            high,
            row["forecast"],
            actual,
            f"Happened: {'outside' if row['missed'] else 'within'} the range",
            row["missed"],
        )
    ]


def _score(metrics: Metrics, name: str) -> Tile:
    score = metrics["scores"][name]
    error, baseline = score["rmse"], score["baseline_rmse"]
    return Tile(
        f"{SCORES[name].label}: RMSE",
        f"{error:.3f}",
        f"sMAPE {score['smape']:.1f}%, against the baseline's {score['baseline_smape']:.1f}%",
        ROOM * max(error, baseline) or 1.0,
        0,
        error,
        error,
        baseline,
        f"Baseline: {baseline:.3f}, which is {'worse' if error < baseline else 'no worse'}",
        error >= baseline,
    )
