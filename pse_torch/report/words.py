"""Sentences about a run, shared by the console and the report."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, cast

from pse_torch.analysis.metrics import Metrics, ScoreMetrics
from pse_torch.analysis.results import TABLES, Results
from pse_torch.forecast.record import FIGURES
from pse_torch.forecast.scores import is_held
from pse_torch.reading.account import COUNTS, left_out, money_left_out
from pse_torch.reading.columns import parts_of
from pse_torch.report.dated_words import calendar_read, index_read
from pse_torch.report.lead import Lead, is_held_out, lead
from pse_torch.report.numbers import WIDE_SHARE, listed, percents, rough, span, total
from pse_torch.report.review_words import review
from pse_torch.report.score_words import against_baselines, sampling
from pse_torch.report.trend_words import changed
from pse_torch.report.wallet_words import against_competitors, competitors, wallet
from pse_torch.shares.evidence import KINDS

EVIDENCE = {kind.name: kind.words for kind in KINDS}
NEXT_STEPS = {
    "category_rate": "your category's purchase frequency",
    "panel": "a survey of 100 users",
}
ROLES = {
    **{"user": "the user", "share": "the share", "weight": "the weight"},
    **{"here": "visits here", "of": "visits in all"},
}
SPEND_ROLES = {"share": "the share of wallet", "here": "spend here", "of": "spend in all"}
SAVED = {
    "timing": "a saved model that had no outside evidence",
    "aggregate": "the outside figure that the saved model was given",
    "panel": "the survey that the saved model was given",
}
CHECKED = {
    "visits_next": "visits by known users",
    "spend_next": "spent by them",
    "new_users": "new users",
    "new_visits": "visits by those",
    "new_spend": "spent by those",
    "total_spend": "spent in all",
}
MISSES_SAID = 2
INPUTS = {"visits": "visits", "gap": "gaps", "basket": "amounts", "size": "size"}


def reading(data: dict[str, Any], warned: Sequence[str]) -> list[str]:
    """A run's first lines, to compare with the firm's own books. ``data`` is as in the metrics."""
    counts, money = data["counts"], data["money"]
    others = ", ".join(f"{count:,} {words}" for words, count in left_out(counts).items())
    user = " and ".join(map(repr, parts_of(data["user_column"])))
    amount = " times ".join(map(repr, parts_of(data["amount_column"])))
    spend = "There are no amounts."
    if money:
        parts = ", ".join(f"{part:,.2f} {words}" for words, part in money_left_out(money).items())
        spend = f"The amounts, from {amount}, total {money['kept']:,.2f}"
        spend += f", of {money['read']:,.2f} read ({parts})." if parts else "."
    return [
        f"Read {counts['rows_read']:,} rows of {data['source']} ({others}): {counts['visits']:,} "
        f"visits by {counts['users']:,} users, {data['first_visit'][:10]} to "
        f"{data['last_visit'][:10]}.",
        f"Users are from {user} and times from {data['time_column']!r}. {spend}",
        *(f"Warning: {message}" for message in warned),
    ]


def fitted_part(metrics: Metrics) -> str:
    """What a holdout or suppression left of the visits that were read."""
    counts, reasons = metrics["data"]["counts"], ("visits_hidden", "visits_held_out")
    aside = ", ".join(f"{counts[name]:,} {COUNTS[name]}" for name in reasons if name in counts)
    return aside and f"Fitted {counts['visits']:,} visits by {counts['users']:,} users ({aside})."


def share(metrics: ScoreMetrics) -> str:
    """The headline. A range that is very wide stands alone."""
    low, high = (metrics["everyone"][f"pse_{end}"] for end in ("low", "high"))
    part = f"{metrics['mean_pse']:.0%} of the average user's visits"
    if low == high:
        return f"You get {part}, as you gave it."
    if high - low > WIDE_SHARE:
        return f"You get somewhere between {low:.0%} and {high:.0%} of the average user's visits."
    return f"You get about {part} (90% range {percents(low, high)})."


def pooled(metrics: ScoreMetrics) -> str:
    """The share of all visits, as a range: its middle follows a total that has a long tail."""
    here, everyone = metrics["visits"], metrics["everyone"]
    return percents(
        *(here / (here + everyone[f"visits_elsewhere_{end}"]) for end in ("high", "low"))
    )


def elsewhere(metrics: ScoreMetrics) -> str:
    """What goes to competitors."""
    everyone = metrics["everyone"]
    spend = f", and spent {total(everyone, 'spend_elsewhere')}" if "spend" in everyone else ""
    return (
        f"Elsewhere, these users made {total(everyone, 'visits_elsewhere')} visits{spend}. "
        f"That leaves you {pooled(metrics)} of all their visits."
    )


def evidence(metrics: ScoreMetrics) -> str:
    """What the shares rest on."""
    account = metrics["calibration"]
    if account is None or (account["basis"] == "timing" and metrics["evidence"] == "timing"):
        options = cast(dict[str, Any], metrics).get("options")
        if not options:
            return f"This rests on {SAVED[metrics['evidence']]}."
        g2 = f", pulled to {options['g2_aggregate']:.0%} by g2" if options["g2"] else " alone"
        return f"This rests on the timing of visits{g2}."
    figures, panel, sources = account["figures"], account.get("panel"), [*account["level_from"]]
    if account["basis"] == "prior":
        sources = ["other markets alone, as you gave no outside evidence"]
    elif account["basis"] == "summaries" and not (panel or "mean" in figures or "rule" in account):
        sources.append("how that has gone with the mean share in other markets")
    differences = "the timing of visits"
    if account["basis"] != "timing":
        read = [words for name, words in INPUTS.items() if name in account["weights"]]
        taught = "the panel and other markets" if panel else "other markets"
        differences = f"their {listed(read or ['logs'])}, by a rule learned from {taught}"
    unused = "" if account["timing_weight"] else " The timing model has no say in the shares."
    return f"The level rests on {listed(sources)}. Users are told apart by {differences}.{unused}"


def best_evidence(metrics: ScoreMetrics) -> str | None:
    """What a category rate would buy, which is the easiest to get, and then a panel."""
    worth, everyone = (metrics["calibration"] or {}).get("worth", {}), metrics["everyone"]
    now = everyone["pse_high"] - everyone["pse_low"]
    gains = [
        f"{step} would narrow it to about {100 * worth[kind]['mean']:.0f}"
        for kind, step in NEXT_STEPS.items()
        if kind in worth and worth[kind]["mean"] < now
    ]
    return f"The share's range is {100 * now:.0f} points wide: {listed(gains)}." if gains else None


def panel_read(metrics: ScoreMetrics) -> str | None:
    """Which of the panel's columns were taken, and how far its answers can be trusted."""
    panel = (metrics["calibration"] or {}).get("panel")
    if not panel:
        return None
    roles = ROLES | (SPEND_ROLES if panel.get("share_of") == "spend" else {})
    taken = listed([f"{name!r} as {roles[role]}" for role, name in panel["columns"].items()])
    stated = ""
    if ratio := panel["overstatement"]:
        stated = f" They state {ratio:.2f} times the visits here that the log has for them."
    return (
        f"The panel has answers from {panel['users']:,} users, with {taken}.{stated} The ranges "
        "take the answers as true: they do not cover what people misremember."
    )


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


def forecast(metrics: ScoreMetrics) -> str | None:
    """What these users are expected to do next."""
    everyone = metrics["everyone"]
    if "visits_next" not in everyone:
        return None
    people = {name: round(x) for name, x in everyone.items() if name.startswith("new_users")}
    new = f", with {total(people, 'new_users')} new users besides" if people["new_users"] else ""
    spend = f" and spend {total(everyone, 'spend_next')}" if "spend_next" in everyone else ""
    visits, days = total(everyone, "visits_next"), f"{metrics['horizon']:,} days"
    text = f"In the next {days}, these users should make {visits} visits{spend}{new}."
    revenue = "All revenue should be"
    if is_held_out(metrics):
        text = (
            f"For the last {days}, these users were forecast to make {visits} visits{spend}{new}."
        )
        revenue = "All revenue was forecast at"
    if spend and new:
        actual = cast(dict[str, Any], metrics).get("scores", {}).get("total_spend", {})
        whole = total(everyone, "total_spend", actual.get("actual_total"))
        text += f" {revenue} {whole}, new users included."
    return text


def record(metrics: ScoreMetrics) -> str | None:
    """How the forecast would have done at earlier cuts of the log, misses first."""
    if not (found := metrics.get("backtest")) or not found["cuts"]:
        return None
    dates = "1 earlier date" if found["cuts"] == 1 else f"{found['cuts']} earlier dates"
    tried = f"Tried at {dates} of this log, up to {found['days']:,} days ahead, the forecast"
    if not (misses := found["misses"]):
        return f"{tried} had all {found['totals']} totals within their ranges."
    worst = "; ".join(
        f"{FIGURES[row['figure']]} after {row['cut']} came to {row['actual']:,.0f}, not "
        f"{span(row['low'], row['high'], row['actual'])}"
        for row in misses[:MISSES_SAID]
    )
    which = ". The worst" if len(misses) > MISSES_SAID else ""
    return f"{tried} missed {len(misses)} of {found['totals']} totals{which}: {worst}."


def against_holdout(metrics: Metrics) -> str | None:
    """How the forecast did, where days were held out: its misses too."""
    scores = metrics["scores"]
    if "visits_next" not in scores:
        return None
    totals = [
        f"{score['actual_total']:,.0f} {noun} ({'in' if is_held(score) else 'outside'} the range)"
        for name, noun in CHECKED.items()
        if (score := scores.get(name))
    ]
    return (
        f"Those days were kept back, to check the forecast. They had {listed(totals)}. "
        f"{user_by_user(metrics)}"
    )


def user_by_user(metrics: Metrics) -> str:
    """How users' own forecasts did in the held-out days, beside simple rules."""
    scores = metrics["scores"]
    verdicts = [
        f"{'better' if score['mae'] < score['baseline_mae'] else 'worse'} for {noun} (off "
        f"by {rough(score['mae'], 3)}, against {rough(score['baseline_mae'], 3)})"
        for name, noun in (("visits_next", "visits"), ("spend_next", "spend"))
        if (score := scores.get(name))
    ]
    text = f"For one user, beside carrying on their past rate, the forecast did {listed(verdicts)}."
    if falls := scores.get("spend_at_risk"):
        verdict = "beat" if falls["fall"] > falls["baseline_fall"] else "did not beat"
        text += f" The list of users at risk {verdict} a simple one of silent big spenders."
    return text


def calendar(metrics: Metrics) -> str | None:
    """The effects of the user's own columns, which the forecast uses even where they are unsure."""
    effects = [
        f"{row['name']} ({row['low']:+z.0%} to {row['high']:+z.0%}"
        f"{', not clear' if row['low'] < 0 < row['high'] else ''})"
        for row in (metrics["calendar"] or {}).get("effects", [])
        if row["kind"] == "column"
    ]
    return f"The forecast allows for how visits went with {listed(effects)}." if effects else None


def against_truth(metrics: Metrics) -> str | None:
    """How the shares did, where the truth is known."""
    score = metrics["scores"].get("pse")
    if not score:
        return None
    truth = "hidden visits" if any(metrics["options"]["suppression"]) else "simulated truth"
    truth = "other providers' visits" if metrics["data"]["firm"] else truth
    verdict = "beats" if score["rmse"] < score["baseline_rmse"] else "loses to"
    return (
        f"Against the {truth} (mean share {score['true_mean']:.1%}), the RMSE of "
        f"{score['rmse']:.3f} {verdict} the {score['baseline_rmse']:.3f} of that mean for "
        f"everyone, and the 90% intervals cover {score['coverage']:.0%} of users."
    )


def convergence(metrics: Metrics) -> str | None:
    """That the sampler converged, or that the forecast settled. Otherwise a warning speaks."""
    found = metrics["diagnostics"]
    is_done = found and (found["converged"] or found.get("forecast_settled"))
    return sampling(metrics) if is_done else None


def wrote(results: Results, run_dir: Path) -> list[str]:
    """A command's last lines."""
    tables = [name for name in TABLES if getattr(results, name) is not None]
    files = listed(["report.html", *(f"{name}.csv" for name in tables)])
    return [*filter(None, [changed(results.metrics)]), f"Wrote {files} in {run_dir}"]


def findings(metrics: ScoreMetrics) -> list[str]:
    """What is printed of any log that gets shares."""
    shares = [share, wallet, elsewhere, evidence, competitors]
    shares += [index_read, best_evidence, panel_read, panel_errors]
    ahead = [forecast, record]
    order = [*ahead, *shares] if lead(metrics) is Lead.FORECAST else [*shares, *ahead]
    return list(filter(None, (sentence(metrics) for sentence in [review, *order])))


def summary(metrics: Metrics, said: Collection[str] = ()) -> list[str]:
    """The lines printed at the end of a fit."""
    checks = [calendar_read(metrics), calendar(metrics)]
    checks += [against_holdout(metrics), against_truth(metrics), against_competitors(metrics)]
    scores = against_baselines(metrics) if lead(metrics) is Lead.SCORES else None
    lines = [fitted_part(metrics), scores, *findings(metrics), *checks, *warnings(metrics, said)]
    return list(filter(None, lines))


def warnings(metrics: ScoreMetrics, said: Collection[str] = ()) -> list[str]:
    """One line for each that has not been ``said``."""
    return [f"Warning: {message}" for message in metrics["warnings"] if message not in said]
