"""What was read of the calendar and of the market index."""

from pse_torch.analysis.metrics import Metrics, ScoreMetrics
from pse_torch.reading.layout import counted


def calendar_read(metrics: Metrics) -> str | None:
    columns = [row["text"] for row in (metrics["calendar"] or {}).get("read", [])]
    return f"The calendar has {'. '.join(columns)}." if columns else None


def index_read(metrics: ScoreMetrics) -> str | None:
    if not (read := metrics.get("market_index")):
        return None
    meaning = "a rate within its period" if read["kind"] == "rate" else "its period's total"
    text = (
        f"The market index has {counted(read['periods'], 'number')} of {read['column']!r}, for "
        f"about {counted(read['days_each'], 'day')} each, from {read['first_day']} to "
        f"{read['last_day']}. Each was taken as {meaning}."
    )
    if longer := read["longer_periods_left_out"]:
        text += f" Left out {counted(longer, 'row')} for longer periods."
    return text
