"""The report's first screen, in words that need no glossary and name no option."""

import pandas as pd

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.results import Analysis, Results
from pse_torch.report import list_words, tables, words

SOURCES = {"the panel": "the survey", "a panel": "a survey", "The panel": "The survey"}


def in_short(model: Analysis) -> dict[str, str]:
    """By heading. What a run cannot speak of is left out."""
    found = {
        "Against the plan": words.review(model.metrics),
        "What we know": _known(model.metrics),
        "Share of wallet": words.wallet(model.metrics),
        "What changed": words.changed(model.metrics),
        "Where the money is"
        if "spend" in model.metrics["everyone"]
        else "Where the visits are": _money(model),
        "Who gets the rest": words.competitors(model.metrics),
        "What to expect": words.forecast(model.metrics),
        "Its record": words.record(model.metrics),
        "Next step": _next_step(model),
    }
    return {heading: text for heading, text in found.items() if text}


def cautions(results: Results) -> list[str]:
    """What a director must know before acting, each thing once."""
    return list(dict.fromkeys(notice.brief for notice in results.notices if notice.brief))


def _plain(text: str) -> str:
    for term, word in SOURCES.items():
        text = text.replace(term, word)
    return text


def _known(metrics: Metrics) -> str:
    account = metrics["calibration"] or {}
    rests = (
        "the timing of visits alone"
        if account or metrics["options"]
        else words.SAVED[metrics["evidence"]]
    )
    if account.get("basis") == "prior":
        rests = "other markets alone, as there is no outside evidence"
    if account.get("level_from"):
        rests = _plain(words.listed(account["level_from"]))
    return (
        f"{words.share(metrics)} That counts every user alike. Of all their visits together, where "
        f"frequent buyers count for more, you get {words.pooled(metrics)}. This rests on {rests}."
    )


def _money(model: Analysis) -> str:
    everyone = model.metrics["everyone"]
    name, here = "visits_elsewhere", f"made {model.metrics['visits']:,} visits to you"
    if "spend" in everyone:
        name, here = "spend_elsewhere", f"spent {words.rough(everyone['spend'], 3)} with you"
    text = f"These users {here}, and {words.total(everyone, name)} elsewhere."
    if len(ranked := tables.ranked_categories(model.categories)) > 1:
        is_clear = ranked[0][f"{name}_low"] > max(row[f"{name}_high"] for row in ranked[1:])
        verdict = (
            "Most is in" if is_clear else "Our largest estimate, though not clearly ahead, is for"
        )
        text += f" {verdict} {ranked[0]['category']}: {words.total(ranked[0], name)}."
    if (rest := tables.remainder(model.categories)) and rest["users"]:
        part = rest[name] / (rest[name] + pd.DataFrame(ranked)[name].sum())
        text += f" Roughly {part:.0%} of the total is in categories that the user never buys here."
    return text


def _next_step(model: Analysis) -> str:
    steps, metrics = list[str](), model.metrics
    worth, everyone = (metrics["calibration"] or {}).get("worth", {}), metrics["everyone"]
    now = 100 * (everyone["pse_high"] - everyone["pse_low"])
    for kind, action in {
        "category_rate": "Look up how often the average buyer in your category buys",
        "panel": "Ask 100 users, drawn at random, where else they go",
    }.items():
        if kind in worth and (then := 100 * worth[kind]["mean"]) < 0.7 * now and not steps:
            steps.append(
                f"{action}: that would narrow the share's range from {now:.0f} points "
                f"to about {then:.0f}."
            )
    if metrics["data"]["counts"].get("visits_held_out"):
        steps.append(
            "This run stops early, to check the forecast. Have it run on all the dates before you "
            "contact anyone."
        )
    elif offer := list_words.next_step(metrics):
        steps.append(offer)
    elif model.periods is None:
        steps.append(
            "To learn whether you are gaining, have this run by month, with an index of the "
            "category's demand."
        )
    return " ".join(steps)
