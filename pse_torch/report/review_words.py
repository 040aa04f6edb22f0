"""What a saved model forecast, beside what a later log shows."""

from typing import Any

import pandas as pd

from pse_torch.analysis.metrics import ScoreMetrics
from pse_torch.forecast.review import REVIEWED, WHOLE
from pse_torch.reading.layout import counted
from pse_torch.report.numbers import digits_for, listed, rough, span

CAUSES = {
    "visits": "how often known users came",
    "amounts": "what they spent each time",
    "new_users": "new users",
}


def review(metrics: ScoreMetrics) -> str | None:
    """Any miss comes first."""
    if not (found := metrics.get("review")):
        return None
    figures = found["figures"]
    shown = dict.fromkeys([*_missed(found)[:1], next(iter(figures))])
    said = "; ".join(_against(name, figures[name]) for name in shown)
    return " ".join(
        filter(
            None,
            [
                f"The saved forecast {verdict(found)}. In {reviewed_period(found)}, {said}.",
                why(metrics),
            ],
        )
    )


def reviewed_period(found: dict[str, Any]) -> str:
    days = counted(found["days"], "day")
    if found["period"] == WHOLE:
        return f"the {days} after the fit"
    month = pd.Timestamp(found["period"])
    return f"{'' if found['days'] == month.days_in_month else f'{days} of '}{month:%B %Y}"


def verdict(found: dict[str, Any]) -> str:
    """``found`` is the ``review`` of the metrics."""
    if not (missed := _missed(found)):
        return "held"
    return "missed" if missed[0] == next(iter(found["figures"])) else "missed in part"


def why(metrics: ScoreMetrics) -> str | None:
    """Where the difference lay, and which figures missed besides the first."""
    if not (found := metrics.get("review")) or not (missed := _missed(found)):
        return None
    others = [REVIEWED[name] for name in missed[1:]]
    return _cause(found) + (f" It also missed {listed(others)}." if others else "")


def _missed(found: dict[str, Any]) -> list[str]:
    return [name for name, row in found["figures"].items() if row["missed"]]


def _against(figure: str, row: dict[str, float]) -> str:
    ends = row["low"], row["high"], row["actual"]
    return (
        f"{REVIEWED[figure]} came to {row['actual']:,.0f}, against about "
        f"{rough(row['forecast'], digits_for(*ends))} ({span(*ends)})"
    )


def _cause(found: dict[str, Any]) -> str:
    if not (causes := found["causes"]):
        return "The log does not reach back far enough to tell known users from new ones."
    parts = [
        f"{'+' if causes[name] > 0 else '-'}{rough(abs(causes[name]))} from {CAUSES[name]}"
        for name in sorted(causes, key=lambda name: -abs(causes[name]))
    ]
    return f"The difference in {REVIEWED[next(iter(found['figures']))]} is {listed(parts)}."
