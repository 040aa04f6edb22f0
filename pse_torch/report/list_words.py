"""The lists of whom to contact, as the report shows them."""

from typing import Any

import pandas as pd

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.results import Analysis
from pse_torch.evaluation.scores import rank_correlation
from pse_torch.reading.layout import counted
from pse_torch.report.lead import has_evidence
from pse_torch.report.numbers import rough

TOP_USERS = 5
UNSURE = 0.4  # the mean width of users' ranges of share
ALIKE = 0.7  # a rank correlation


def sections(run: Analysis) -> list[dict[str, Any]]:
    """One for each list that has a user."""
    metrics, lists, users = run.metrics, run.table("lists"), run.table("users")
    figure = _figure(metrics)
    texts = {
        "keep": (
            "Keep",
            f"{figure.capitalize()} at risk",
            "They may have left, or have come much less of late. What is at risk is the part "
            f"of their last year's pace that you are likely to lose in "
            f"{counted(metrics['horizon'], 'day')}.",
        ),
        "win_back": (
            "Win back",
            None,  # it is in the reason
            "They seem to have gone. Those who brought most, and went most lately, are first.",
        ),
        "grow": ("Grow", f"{figure.capitalize()} elsewhere", _about_growing(users, figure)),
    }
    # With no evidence, one user's room to grow may be anything from none to many times their spend.
    is_guess = not has_evidence(metrics) and _is_unsure(users)
    shown = lists[lists["list"] != "grow"] if is_guess else lists
    return [
        {
            "title": title,
            "users": account["users"],
            "stake": stake,
            "about": about,
            "record": _record(name, account["record"], figure),
            "rows": shown[shown["list"] == name].head(TOP_USERS).to_dict("records"),
        }
        for name, (title, stake, about) in texts.items()
        if (account := metrics["lists"][name])["users"]
    ]


def next_step(metrics: Metrics) -> str | None:
    keep = metrics["lists"]["keep"]
    if keep["at_stake"] < 1:
        return None
    what = "in spend is" if _figure(metrics) == "spend" else "visits are"
    return (
        f"Try an offer on the keep list, of {counted(keep['users'], 'user')}: about "
        f"{rough(keep['at_stake'])} {what} at risk there in the next "
        f"{counted(metrics['horizon'], 'day')}. Leave a random part out, to measure it."
    )


def _figure(metrics: Metrics) -> str:
    return str(metrics["lists"]["keep"]["figure"])


def _is_unsure(users: pd.DataFrame) -> bool:
    return bool((users["pse_high"] - users["pse_low"]).mean() > UNSURE)


def _about_growing(users: pd.DataFrame, figure: str) -> str:
    text = (
        "They have probably not left, and may give most to your rivals. That is room to grow, "
        "not a forecast of who will answer an offer."
    )
    if _is_unsure(users):
        text += " One user's share is very unsure."
    if figure not in users:  # refunds undid every sale, and so nobody is on this list
        return text
    some = users[[figure, f"{figure}_elsewhere"]].iloc[:: 1 + len(users) // 100_000]
    if (rank_correlation(some[figure], some[f"{figure}_elsewhere"]) or 0) > ALIKE:
        text += (
            f" The order is much the same as by {figure} here, so it adds little to a list of "
            "your largest users."
        )
    return text


def _record(name: str, cuts: list[dict[str, Any]], figure: str) -> str:
    if not cuts:
        return "This run has no record of such a list at earlier dates."
    table = pd.DataFrame(cuts)
    total = table.sum(numeric_only=True)
    came, others = (total[f"{x}returned"] / total[f"{x}users"] for x in ("", "baseline_"))
    made = f"at {counted(len(cuts), 'earlier date')}"
    if name == "grow":
        return (
            f"Your log cannot show what went elsewhere. Of your largest such users {made}, "
            f"{came:.0%} came again, against {others:.0%} of all users."
        )
    text = f"Of those on such a list {made}, {came:.0%} came again"
    if name == "win_back":
        return f"{text}, against {others:.0%} of all users."
    fall, simple = (table[f"{x}at_pace"] - table[f"{x}actual"] for x in ("", "baseline_"))
    change = -fall.sum() / total["at_pace"]
    return (
        f"{text}, and the list's {figure} {'fell' if change < 0 else 'rose'} by {abs(change):.0%} "
        f"from its last year's pace. It lost more than a simple list of large, silent users at "
        f"{(fall > simple.clip(lower=0)).sum()} of {counted(len(cuts), 'date')}."
    )
