"""Sentences about a run, shared by the console and the report."""

from pse_torch.fitted.metrics import Metrics, ScoreMetrics
from pse_torch.reading.account import left_out


def reading(metrics: ScoreMetrics) -> str:
    """What was read."""
    data = metrics["data"]
    others = ", ".join(f"{count:,} {words}" for words, count in left_out(data["counts"]).items())
    return (
        f"Read {data['counts']['rows_read']:,} rows of {data['source']} ({others}): "
        f"{metrics['visits']:,} visits by {metrics['users']:,} users."
    )


def evidence(metrics: Metrics) -> str:
    """What the shares rest on."""
    account, options = metrics["calibration"], metrics["options"]
    if account is None:
        g2 = f", pulled to {options['g2_aggregate']:.0%} by g2" if options["g2"] else " alone"
        return f"They rest on the timing of visits{g2}."
    aggregate = options["pse_agg"] and (
        f"your market figure ({options['pse_agg']:.1%}, {options['pse_agg_kind']})"
    )
    if "panel" in account:
        panel = f"a panel of {account['panel']['users']:,} users"
        if aggregate:
            return (
                f"Their level rests on {aggregate}, and the differences between users on {panel}."
            )
        return f"Their level, and the differences between users, rest on {panel}."
    rule = {
        "timing": "the timing model",
        "summaries": "a rule on visits, gaps and any amounts, learned on five other logs",
    }
    return (
        f"Their level rests on {aggregate}, and the differences between users on "
        f"{rule[account['basis']]}."
    )


def panel_errors(metrics: Metrics) -> str | None:
    """How the calibration did on panel users that it had not seen."""
    panel = (metrics["calibration"] or {}).get("panel")
    if not panel:
        return None
    verdict = "helped" if panel["timing_helped"] else "added nothing clear"
    matched = ""
    if "cv_rmse_matched" in panel:
        matched = f" At the level of your market figure, it is {panel['cv_rmse_matched']:.3f}."
    return (
        f"On the panel, the cross-validated RMSE is {panel['cv_rmse']:.3f}, against "
        f"{panel['cv_rmse_constant']:.3f} for one share for everyone.{matched} The timing model "
        f"{verdict}: without it, {panel['cv_rmse_without_timing']:.3f}."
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


def summary(metrics: Metrics) -> list[str]:
    """The lines printed at the end of a fit."""
    shares = (
        f"Shares average {metrics['mean_pse']:.1%} over users, and {metrics['pooled_pse']:.1%} "
        f"over visits. {evidence(metrics)}"
    )
    lines = [shares, panel_errors(metrics), against_truth(metrics), convergence(metrics)]
    return [reading(metrics), *filter(None, lines), *warnings(metrics)]


def warnings(metrics: ScoreMetrics) -> list[str]:
    """One line for each."""
    return [f"Warning: {message}" for message in metrics["warnings"]]
