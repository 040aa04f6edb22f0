"""A sweep's scores as Markdown tables, laid out like the paper's."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pse_torch.evaluation.published import published
from pse_torch.evaluation.sweep import Sweep, suppression_label

KEY = (
    "Cells are RMSE / sMAPE in percent, averaged over seeds. "
    "† marks an RMSE no better than the baseline's, and ? a run that has not converged. "
    '"Published" is the paper\'s figure, on other data.'
)
FORECAST_KEY = (
    "Errors are in visits a user. Baseline: each user's past rate. A higher log score is better."
)
TITLES = {
    "iet_focal": ("Mean focal gap in days", "the mean over users"),
    "iet_all": ("Mean all-site gap in days", "the observed gap times the true mean share"),
    "pse": ("Share", "the true mean, for everyone"),
}


def markdown(sweep: Sweep) -> str:
    """Every table that the runs support, then the runs that failed."""
    parts = [KEY] if sweep.finished else []
    variants = sweep.variants()
    cells = pd.DataFrame(
        [cell for name, run in sweep.finished.items() for cell in _cells(run, variants[name])]
    )
    for source, of_log in cells.groupby("data", sort=False) if len(cells) else ():
        parts.append(f"## {_as_text(source)}")
        for quantity, (title, baseline) in TITLES.items():
            of_quantity = of_log[of_log["quantity"] == quantity]
            for part, rows in of_quantity.groupby("suppression"):
                hidden = "nothing hidden" if part == "0" else f"{part} hidden"
                parts += [f"### {title}, {hidden}", f"Baseline: {baseline}.", _paper_table(rows)]
        if "true_mean" in of_log:
            parts += ["### Level, ranking and coverage of the shares", _share_table(of_log)]
        if "actual_total" in of_log:
            parts += ["### Visits in the held-out days", FORECAST_KEY, _forecast_table(of_log)]
    if sweep.failed:
        lines = (
            f"- {_as_text(name)} ({_as_text(sweep.overrides[name])}): {_as_text(why)}"
            for name, why in sweep.failed.items()
        )
        parts += [f"## Failed runs: {len(sweep.failed)}", "\n".join(lines)]
    return "\n\n".join(parts) + "\n"


def method_name(model: str, sampler: str, iet: str, evidence: str, variant: str) -> str:
    """A column's heading."""
    return ", ".join(filter(None, [model, sampler, iet, evidence.removeprefix("timing"), variant]))


def _cells(metrics: dict[str, Any], variant: str) -> Iterator[dict[str, Any]]:
    """One record for each score of a run, and for each subset of users in it."""
    options = metrics["options"]
    model, sampler = options["model"]["name"], options["sampler"]["name"]
    part = suppression_label(options["suppression"])
    run = {
        "data": metrics["data"]["source"],
        "method": method_name(
            model, sampler, options["iet"], metrics["evidence"], _as_text(variant)
        ),
        "order": (model != "paper", sampler, options["iet"] != "erlang2", metrics["evidence"]),
        "g2": "yes" if options["g2"] else "no",
        "suppression": part,
        "converged": (metrics["diagnostics"] or {}).get("converged", True),
    }
    for quantity, score in metrics["scores"].items():
        if quantity not in (*TITLES, "visits_next"):
            continue
        # As in the paper: nothing hidden tests the fit, one part the gaps, and a range the shares.
        subsets = score.get("by_quartile") or score.get("by_bucket") or {}
        if not {"iet_focal": part == "0", "iet_all": "[" not in part}.get(quantity, True):
            continue
        figures = published(quantity, part, options["g2"], sampler, options["iet"])
        paper = None
        if figures and model == "paper":
            paper = f"{figures[0]:.{_digits(quantity)}f} / {figures[1]:.2f}"
        yield {**run, **score, "quantity": quantity, "set": "all", "published": paper}
        for name, rows in subsets.items() if len(subsets) > 1 else ():
            yield {**run, **rows, "quantity": quantity, "set": name, "published": None}


def _digits(quantity: str) -> int:
    return 3 if quantity == "pse" else 2


def _paper_table(cells: pd.DataFrame) -> str:
    digits = _digits(cells["quantity"].iloc[0])
    methods = cells.sort_values("order", kind="stable")["method"].unique()
    lines = []
    for (g2, name), row in cells.groupby(["g2", "set"], sort=False):
        line = {"g2": g2, "Users": name, "n": f"{row['users'].mean():,.0f}"}
        for method, runs in row.groupby("method"):
            rmse, smape = runs["rmse"].mean(), runs["smape"].mean()
            marks = "†" * int(rmse >= runs["baseline_rmse"].mean())
            marks += "?" * (not runs["converged"].all())
            line[method] = f"{rmse:.{digits}f} / {smape:.1f} {marks}".strip()
        baseline = row[["baseline_rmse", "baseline_smape"]].mean()
        lines.append({**line, "Baseline": "{1:.{0}f} / {2:.1f}".format(digits, *baseline)})
        if figures := row.dropna(subset="published").set_index("method")["published"].to_dict():
            lines.append({"g2": g2, "Users": "published", **figures})
    table = pd.DataFrame(lines, columns=["g2", "Users", "n", *methods, "Baseline"])
    return as_markdown(table.sort_values("g2", ascending=False, kind="stable"))


def _share_table(cells: pd.DataFrame) -> str:
    columns = {
        "true_mean": "True mean",
        "mean": "Estimated mean",
        "rmse": "RMSE",
        "baseline_rmse": "Baseline RMSE",
        "rank_correlation": "Rank correlation",
        "coverage": "90% coverage",
    }
    shares = cells[cells["true_mean"].notna()].astype(dict.fromkeys(columns, float))
    means = shares.groupby(["method", "g2", "suppression"])[list(columns)].mean()
    table = means.map("{:.3f}".format, na_action="ignore").reset_index()
    return as_markdown(
        table.rename(columns={"method": "Method", "suppression": "Hidden", **columns})
    )


def _forecast_table(cells: pd.DataFrame) -> str:
    columns = {
        "mae": "MAE",
        "baseline_mae": "Baseline MAE",
        "rmse": "RMSE",
        "baseline_rmse": "Baseline RMSE",
        "coverage": "90% coverage",
        "log_score": "Log score",
        "baseline_log_score": "Baseline log score",
    }
    totals = {"days": "Days", "total": "Total", "actual_total": "Actual total"}
    keys = {"method": "Method", "g2": "g2", "suppression": "Hidden"}
    runs = cells[cells["quantity"] == "visits_next"].reindex(
        columns=cells.columns.union([*columns])
    )
    means = runs.groupby([*keys, "days"])[[*columns, "total", "actual_total"]].mean().reset_index()
    means[list(columns)] = means[list(columns)].map("{:.3f}".format, na_action="ignore")
    means[list(totals)] = means[list(totals)].map("{:,.0f}".format)
    return as_markdown(means.rename(columns=keys | columns | totals))


def as_markdown(table: pd.DataFrame) -> str:
    """Cells are shown as they are written."""
    return (
        table.astype(object)
        .fillna("")
        .to_markdown(index=False, disable_numparse=True, tablefmt="github")
    )


def _as_text(text: object) -> str:
    """Markdown viewers would render tags and links in a file's name or an error."""
    return re.sub(r"([\\<>`*|]|\](?=\())", r"\\\1", " ".join(str(text).split()))
