"""Sentences about a run, shared by the console and the report."""

from typing import Any, cast

from pse_torch.fitted.metrics import Metrics, ScoreMetrics
from pse_torch.reading.account import left_out

EVIDENCE = {
    "market": "your share of the whole market",
    "pooled": "your share of all your users' visits",
    "mean": "your users' mean share",
    "panel": "the shares of 100 users",
}
INPUTS = {"visits": "visits", "gap": "gaps", "basket": "amounts", "size": "size"}


def reading(metrics: ScoreMetrics) -> str:
    """What was read."""
    data = metrics["data"]
    others = ", ".join(f"{count:,} {words}" for words, count in left_out(data["counts"]).items())
    return (
        f"Read {data['counts']['rows_read']:,} rows of {data['source']} ({others}): "
        f"{metrics['visits']:,} visits by {metrics['users']:,} users."
    )


def rough(number: float) -> str:
    """Two significant digits: an estimate deserves no more."""
    return f"{float(f'{number:.2g}'):,.{0 if number >= 9.95 else 1}f}"


def share(metrics: ScoreMetrics) -> str:
    """The headline."""
    everyone = metrics["everyone"]
    low, high = everyone["pse_low"], everyone["pse_high"]
    doubt = "as you gave it" if low == high else f"90% range {low:.0%} to {high:.0%}"
    return f"You get {metrics['mean_pse']:.0%} of the average user's visits ({doubt})."


def total(metrics: ScoreMetrics, name: str) -> str:
    """A total with its range."""
    value, low, high = (metrics["everyone"][name + end] for end in ("", "_low", "_high"))
    return rough(value) + f" ({rough(low)} to {rough(high)})" * (low != high)


def elsewhere(metrics: ScoreMetrics) -> str:
    """What goes to competitors."""
    everyone, spend = metrics["everyone"], ""
    if "spend" in everyone:
        spend = f", and spent about {total(metrics, 'spend_elsewhere')}"
    return (
        f"Elsewhere, these users made about {total(metrics, 'visits_elsewhere')} visits{spend}. "
        f"You get {metrics['pooled_pse']:.0%} of all their visits."
    )


def evidence(metrics: ScoreMetrics) -> str:
    """What the shares rest on."""
    account = metrics["calibration"]
    if account is None or (account["basis"] == "timing" and metrics["evidence"] == "timing"):
        options = cast(dict[str, Any], metrics).get("options")
        if options is None:
            return "This rests on what the saved model was fitted with."
        g2 = f", pulled to {options['g2_aggregate']:.0%} by g2" if options["g2"] else " alone"
        return f"This rests on the timing of visits{g2}."
    figures, panel = account.get("figures", {}), account.get("panel")
    sources = [f"{EVIDENCE[kind]} ({figure:.1%})" for kind, figure in figures.items()]
    if panel and not {"mean", "pooled"} & set(figures):
        sources.append(f"a panel of {panel['users']:,} users")
    if account["basis"] == "prior":
        sources = ["other markets alone, as you gave no outside evidence"]
    elif account["basis"] == "summaries" and not (panel or "mean" in figures or "rule" in account):
        sources.append("how that has gone with the mean share in other markets")
    differences = "the timing of visits"
    if account["basis"] != "timing":
        read = [words for name, words in INPUTS.items() if name in account["weights"]]
        taught = "the panel and other markets" if panel else "other markets"
        differences = f"their {_listed(read or ['logs'])}, by a rule learned from {taught}"
    return f"The level rests on {_listed(sources)}. Users are told apart by {differences}."


def best_evidence(metrics: ScoreMetrics) -> str | None:
    """What a panel would buy, where there is none."""
    worth = (metrics["calibration"] or {}).get("worth", {}).get("panel")
    everyone = metrics["everyone"]
    now = everyone["pse_high"] - everyone["pse_low"]
    if not worth or not worth["mean"] < now:
        return None
    return (
        f"Asking 100 users would narrow the share's range from {100 * now:.0f} points to about "
        f"{100 * worth['mean']:.0f}."
    )


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def panel_errors(metrics: ScoreMetrics) -> str | None:
    """How the rule did on panel users that it had not seen."""
    panel = (metrics["calibration"] or {}).get("panel")
    if not panel:
        return None
    matched = ""
    if "cv_rmse_matched" in panel:
        matched = f" At the level of your own figure, it is {100 * panel['cv_rmse_matched']:.1f}."
    return (
        "Tried on panel users that it had not seen, one user's share was typically off by "
        f"{100 * panel['cv_rmse']:.1f} points (RMSE), against "
        f"{100 * panel['cv_rmse_constant']:.1f} for one share for everyone.{matched}"
    )


def against_truth(metrics: Metrics) -> str | None:
    """How the shares did, where the truth is known."""
    score = metrics["scores"].get("pse")
    if not score:
        return None
    truth = "hidden visits" if any(metrics["options"]["suppression"]) else "simulated truth"
    verdict = "beats" if score["rmse"] < score["baseline_rmse"] else "loses to"
    return (
        f"Against the {truth} (mean share {score['true_mean']:.1%}), the RMSE of "
        f"{score['rmse']:.3f} {verdict} the {score['baseline_rmse']:.3f} of that mean for "
        f"everyone, and the 90% intervals cover {score['coverage']:.0%} of users."
    )


def convergence(metrics: Metrics) -> str | None:
    """That the sampler converged. A warning says when it did not."""
    found = metrics["diagnostics"]
    if not found["converged"]:
        return None
    return (
        f"The sampler converged: R-hat {found['rhat_max']:.3f}, "
        f"effective sample size {found['ess_min']:.0f}."
    )


def findings(metrics: ScoreMetrics) -> list[str]:
    """What is printed of any log that gets shares."""
    lines = [reading(metrics), share(metrics), elsewhere(metrics), evidence(metrics)]
    return [*lines, *filter(None, [best_evidence(metrics), panel_errors(metrics)])]


def summary(metrics: Metrics) -> list[str]:
    """The lines printed at the end of a fit."""
    return [*findings(metrics), *filter(None, [against_truth(metrics)]), *warnings(metrics)]


def warnings(metrics: ScoreMetrics) -> list[str]:
    """One line for each."""
    return [f"Warning: {message}" for message in metrics["warnings"]]
