"""What a saved model forecast, beside what a later log shows."""

from typing import Any

from pse_torch.analysis.metrics import ScoreMetrics
from pse_torch.forecast.review import REVIEWED, WHOLE
from pse_torch.report.numbers import listed, rough, span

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
    when = f"In {found['period']}"
    if found["period"] == WHOLE:
        when = f"In the {found['days']:,} days after the fit"
    main = next(iter(figures))
    missed = [name for name, row in figures.items() if row["missed"]]
    if not missed:
        return f"The saved forecast held. {when}, {_against(main, figures[main])}."
    said = [_against(name, figures[name]) for name in dict.fromkeys([missed[0], main])]
    others = [REVIEWED[name] for name in missed[1:]]
    also = f" It also missed {listed(others)}." if others else ""
    verdict = "missed" if missed[0] == main else "missed in part"
    return f"The saved forecast {verdict}. {when}, {'; '.join(said)}.{also} {_cause(found)}"


def _against(figure: str, row: dict[str, float]) -> str:
    return (
        f"{REVIEWED[figure]} came to {row['actual']:,.0f}, against about "
        f"{rough(row['forecast'])} ({span(row['low'], row['high'])})"
    )


def _cause(found: dict[str, Any]) -> str:
    if not (causes := found["causes"]):
        return "The log does not reach back far enough to tell known users from new ones."
    parts = [
        f"{'+' if causes[name] > 0 else '-'}{rough(abs(causes[name]))} from {CAUSES[name]}"
        for name in sorted(causes, key=lambda name: -abs(causes[name]))
    ]
    return f"The difference is {listed(parts)}."
