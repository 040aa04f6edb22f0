"""The sentences of the report's first screen. A director's need no glossary and name no option."""

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.results import Analysis, Results
from pse_torch.forecast.record import FIGURES
from pse_torch.reading.layout import counted
from pse_torch.report import list_words, review_words, score_words, trend_words, words
from pse_torch.report.lead import Lead, is_held_out, lead
from pse_torch.report.numbers import listed, span

SOURCES = {"the panel": "the survey", "a panel": "a survey", "The panel": "The survey"}
EVIDENCE_STEPS = {
    "category_rate": "Look up how often the average buyer in your category buys",
    "panel": "Ask 100 users, drawn at random, where else they go",
}
WORTH_ASKING = 0.7  # the most of the share's range that new evidence may leave
RECORD = "The forecast's record"
# Notices that the first screen's own sentences give.
SAID = ("no_evidence", "forecast_missed", "forecast_unchecked", "review_missed")


def title(metrics: Metrics) -> str:
    if review := metrics.get("review"):
        return f"The saved forecast {review_words.verdict(review)}"
    if lead(metrics) is Lead.SCORES:
        return "The paper's scores, beside their baselines"
    if lead(metrics) is Lead.SHARES:
        return "Your share of your users' business"
    if is_held_out(metrics):
        return f"The forecast, checked on the last {counted(metrics['horizon'], 'day')}"
    return f"What to expect in the next {counted(metrics['horizon'], 'day')}"


def in_short(model: Analysis) -> dict[str, str]:
    """By heading. What a run cannot speak of is left out."""
    metrics = model.metrics
    if lead(metrics) is Lead.SCORES:
        found = {
            "The baselines": score_words.baselines(metrics),
            "Behind the shares": words.evidence(metrics),
            "The fit": score_words.sampling(metrics),
            "Next step": _next_experiment(metrics),
        }
    else:
        found = {
            "Why it missed": review_words.why(metrics),
            RECORD: _record(model),
            "Behind the share": _rests_on(metrics),
            "What changed": trend_words.clear_change(metrics),
            "Next step": _next_step(model),
        }
    return {heading: text for heading, text in found.items() if text}


def cautions(results: Results) -> list[str]:
    """What else a director must know before acting, each thing once."""
    said = () if lead(results.metrics) is Lead.SCORES else SAID
    return list(dict.fromkeys(x.brief for x in results.notices if x.brief and x.code not in said))


def is_forecast_in_doubt(results: Results) -> bool:
    """Whether it failed on the log's own past, or was never tried there."""
    if "visits_next" not in results.metrics["everyone"]:
        return False
    return results.backtest is None or "forecast_missed" in _briefs(results)


def _briefs(results: Results) -> dict[str, str]:
    return {notice.code: notice.brief for notice in results.notices}


def _record(model: Analysis) -> str | None:
    if "visits_next" not in model.metrics["everyone"]:
        return None
    briefs, found = _briefs(model), model.metrics["backtest"]
    if not found["cuts"]:
        unchecked = "The forecast has not been checked against this log's own past."
        return briefs.get("forecast_unchecked", unchecked)
    text = briefs.get("forecast_missed") or (
        f"Tried at {counted(found['cuts'], 'earlier date')}, up to {counted(found['days'], 'day')} "
        f"ahead, {found['totals'] - len(found['misses'])} of {found['totals']} totals fell within "
        "their ranges."
    )
    if not found["misses"]:
        return text
    worst, which = found["misses"][0], "worst miss" if found["misses"][1:] else "miss"
    return (
        f"{text} The {which}: {FIGURES[worst['figure']]} after {worst['cut']} came to "
        f"{worst['actual']:,.0f}, not {span(worst['low'], worst['high'], worst['actual'])}."
    )


def _rests_on(metrics: Metrics) -> str:
    account = metrics["calibration"] or {}
    if account.get("basis") == "prior":
        return "It is a guess from other markets, as your log cannot tell it. Go by its range."
    if account.get("level_from"):
        rests = listed(account["level_from"])
        for term, word in SOURCES.items():
            rests = rests.replace(term, word)
    elif account or metrics["options"]:
        rests = "the timing of visits alone"
    else:
        rests = words.SAVED[metrics["evidence"]]
    return f"It rests on {rests}."


def _next_step(model: Analysis) -> str:
    """The one that matters most."""
    metrics = model.metrics
    if "review_missed" in _briefs(model):
        return "Have the model fitted again on the log as it now is, and revise plans built on it."
    if is_held_out(metrics):
        return (
            "This run stops early, to check the forecast. Have it run on all the dates before you "
            "plan on it or contact anyone."
        )
    if is_forecast_in_doubt(model) and lead(metrics) is Lead.FORECAST:
        return "Before you plan on this forecast, have next month's log set beside it."
    if step := list_words.next_step(metrics) or more_evidence(metrics):
        return step
    if model.periods is None:
        return (
            "To learn whether you are gaining, have this run by month, with an index of the "
            "category's demand."
        )
    return "Run this again when another period has ended, to see whether your share has moved."


def more_evidence(metrics: Metrics) -> str | None:
    """The easiest to get, of the kinds that would clearly narrow the share's range."""
    worth, everyone = (metrics["calibration"] or {}).get("worth", {}), metrics["everyone"]
    now = 100 * (everyone["pse_high"] - everyone["pse_low"])
    for kind, action in EVIDENCE_STEPS.items():
        if kind in worth and (then := 100 * worth[kind]["mean"]) < WORTH_ASKING * now:
            return (
                f"{action}: that would narrow the share's range from {now:.0f} points "
                f"to about {then:.0f}."
            )
    return None


def _next_experiment(metrics: Metrics) -> str:
    found = metrics["diagnostics"]
    if found and not found["steps"]:
        return "Repeat this with the default sampler before you quote it."
    if found and not found["converged"]:
        return "Run the sampler until it converges before you quote these scores."
    if "pse" not in metrics["scores"]:
        return "To score the shares too, hide visits with suppression=[0.55,0.65]."
    return "Repeat this over several seeds, to see how much of each difference is chance."
