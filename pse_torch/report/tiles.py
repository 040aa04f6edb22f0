"""The large figures of the report's first screen, each with its range."""

from dataclasses import dataclass

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.results import Analysis
from pse_torch.forecast.review import REVIEWED
from pse_torch.reading.layout import counted
from pse_torch.report.lead import Lead, is_held_out, knows_wallet, lead
from pse_torch.report.numbers import (
    WIDE_SHARE,
    digits_for,
    is_vague,
    percents,
    rough,
    span,
    with_range,
)
from pse_torch.report.review_words import reviewed_period
from pse_torch.report.score_words import SCORES

UNSURE = "Too unsure for one figure"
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
        return [*reviewed, *shares, *ahead[:1]]
    return [*reviewed, *ahead[: 1 if reviewed else None], *shares]


def _total(
    label: str, figures: tuple[float, float, float], actual: float | None, before: float | None
) -> Tile:
    """Beside it stands what happened, or else the figure of a year ``before``."""
    low, middle, high = figures
    beside, word = (before, "A year before") if actual is None else (actual, "Happened")
    text = "" if beside is None else f"{word}: {beside:,.0f}"
    top, ends = ROOM * max(high, beside or 0) or 1.0, span(low, high, actual)
    if is_vague(*figures):
        return Tile(label, ends, UNSURE, top, low, high, None, beside, text)
    value, note = rough(middle, digits_for(low, high, actual)), f"Range {ends}"
    return Tile(label, value, note if " to " in ends else "", top, low, high, middle, beside, text)


def _share(label: str, figures: tuple[float, float, float]) -> Tile:
    low, middle, high = figures
    if high - low > WIDE_SHARE:
        return Tile(label, percents(low, high), UNSURE, 1, low, high, None)
    note = "As you gave it" if low == high else f"Range {percents(low, high)}"
    return Tile(label, f"{middle:.0%}", note, 1, low, high, middle)


def _shares(metrics: Metrics) -> list[Tile]:
    everyone = metrics["everyone"]
    found = [_share("Your share of the average user's visits", with_range(everyone, "pse"))]
    if knows_wallet(metrics):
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
    when = f"the {'last' if is_held_out(metrics) else 'next'} {counted(metrics['horizon'], 'day')}"
    found = []
    for name in names:
        low, middle, high = with_range(everyone, name)
        if name == "new_users":
            low, middle, high = round(low), round(middle), round(high)
        label = f"{whose(metrics, name)} forecast for {when}"
        found.append(
            _total(label, (low, middle, high), _happened(metrics, name), _year_before(run, name))
        )
    return found


def whose(metrics: Metrics, name: str) -> str:
    """A total's name. It is not of all users where the rarer ones were left out."""
    text = REVIEWED[name]
    if metrics["data"]["min_visits"] > 1:
        text = text.replace("all ", "these users' ")
    return text.capitalize()


def _happened(metrics: Metrics, name: str) -> float | None:
    """In the days that were kept back."""
    if "visits_next" not in (scores := metrics["scores"]):
        return None
    parts = ("visits_next", "new_visits") if name == "total_visits" else (name,)
    return sum(scores[part]["actual_total"] for part in parts)


def _year_before(run: Analysis, name: str) -> float | None:
    if name != "total_spend":
        return None
    months = run.table("budget")["spend_year_before"]
    return months.sum() if months.notna().all() else None


def _reviewed(metrics: Metrics) -> list[Tile]:
    """The main figure, or the first that was missed."""
    if not (review := metrics.get("review")):
        return []
    name, row = max(review["figures"].items(), key=lambda item: item[1]["missed"])
    low, high, actual = row["low"], row["high"], row["actual"]
    return [
        Tile(
            f"{REVIEWED[name].capitalize()} in {reviewed_period(review)}",
            f"{actual:,.0f}",
            f"The saved forecast was {span(low, high, actual)}",
            ROOM * max(high, actual) or 1.0,
            low,
            high,
            row["forecast"],
            actual,
            "Outside the range" if row["missed"] else "Within the range",
            row["missed"],
        )
    ]


def _score(metrics: Metrics, name: str) -> Tile:
    score = metrics["scores"][name]
    error, baseline = score["rmse"], score["baseline_rmse"]
    verdict = "wins" if error < baseline else "does not win"
    return Tile(
        f"RMSE of {SCORES[name].noun}",
        f"{error:.3f}",
        f"sMAPE {score['smape']:.1f}% (baseline {score['baseline_smape']:.1f}%)",
        ROOM * max(error, baseline) or 1.0,
        0,
        error,
        error,
        baseline,
        f"Baseline {baseline:.3f}: the model {verdict}",
        error >= baseline,
    )
