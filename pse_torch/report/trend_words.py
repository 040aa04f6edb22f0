"""How the share has changed: over the whole log first, and in the latest period last."""

import pandas as pd

from pse_torch.analysis.metrics import ScoreMetrics
from pse_torch.shares.trend import Change

NOTABLE = 0.15  # a change in our own visits that a reader will ask about


def changed(metrics: ScoreMetrics) -> str | None:
    if (trend := metrics.get("trend")) is None:
        return None
    overall, latest, largest = trend["overall"], trend["latest"], trend["largest"]
    said = [f"Your share of all these users' visits {_verdict(overall, 'over the log')}."]
    visits = overall["visits_change"] or 0.0
    if not overall["has_index"] and abs(visits) > NOTABLE:
        said.append(
            f"Your own visits a day {'rose' if visits > 0 else 'fell'} by {abs(visits):.0%} in "
            "that time. Only an index of demand for those dates can tell if the market did too."
        )
    if trend["on_year"]:
        said.append(f"It {_verdict(trend['on_year'], 'on a year before')}.")
    if latest["before"] != overall["before"]:
        said.append(f"It {_verdict(latest, 'in the latest period')}.")
    if largest and largest != latest:
        said.append(f"The largest clear step was in {_name(largest['after'])}: {_points(largest)}.")
    return " ".join(said)


def clear_change(metrics: ScoreMetrics) -> str | None:
    """The longest-running change that is clear, if any is."""
    if (trend := metrics.get("trend")) is None:
        return None
    for change, when in (
        (trend["overall"], "over the log"),
        (trend["on_year"], "on a year before"),
        (trend["latest"], "in the latest period"),
    ):
        if change and change["is_clear"]:
            return f"Your share of all these users' visits {_verdict(change, when)}."
    return None


def _verdict(change: Change, when: str) -> str:
    verb = "rose" if change["change"] > 0 else "fell"
    figures = f"{_points(change)} from {_name(change['before'])} to {_name(change['after'])}"
    if change["is_clear"]:
        return f"{verb} {when}: {figures}"
    by_chance = ", which chance could give" if change["low"] * change["high"] > 0 else ""
    return f"shows no clear change {when}: {figures}{by_chance}"


def _points(change: Change) -> str:
    return f"{100 * change['low']:+z.1f} to {100 * change['high']:+z.1f} points"


def _name(dates: list[str]) -> str:
    first, last = map(pd.Timestamp, dates)
    if first.year != last.year:
        return f"{first:%B %Y}-{last:%B %Y}"
    return f"{last:%B %Y}" if first.month == last.month else f"{first:%B}-{last:%B %Y}"
