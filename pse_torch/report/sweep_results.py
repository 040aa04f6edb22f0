"""Write what a sweep found: results.csv, tables.md and figures."""

from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pse_torch.evaluation.sweep import Sweep
from pse_torch.evaluation.tables import markdown, method_name
from pse_torch.files import together
from pse_torch.reading.export import spreadsheet_safe
from pse_torch.report.canvas import BLUE, ORANGE, png


def write_results(root: Path, out: Path) -> str:
    """Gather the runs under ``root`` into ``out``. Returns the tables."""
    sweep = Sweep.under(root)
    table, text = sweep.table(), markdown(sweep)
    with together(out) as scratch:
        for name, image in _figures(table[table["status"] == "ok"]).items():
            if image:
                scratch(f"{name}.png").write_bytes(image)
        scratch("tables.md").write_text(text, encoding="utf-8")
        words = {name: spreadsheet_safe(table[name]) for name in table.select_dtypes("string")}
        table.assign(**words).to_csv(scratch("results.csv"), index=False)
    return text


def _figures(runs: pd.DataFrame) -> dict[str, bytes]:
    figures: dict[str, bytes] = {}
    if runs.empty:
        return figures
    names = runs[["model", "sampler", "iet", "evidence", "variant"]].itertuples(index=False)
    methods = [
        method_name(*name) + (", g2" if g2 else "")
        for name, g2 in zip(names, runs["g2"], strict=True)
    ]
    if runs["data"].nunique() > 1:
        methods = [f"{data[:40]}: {name}" for data, name in zip(runs["data"], methods, strict=True)]
    runs = runs.assign(method=methods)
    for quantity in ("iet_focal", "iet_all", "pse"):
        if f"{quantity}_rmse" in runs:
            columns = [f"{quantity}_rmse", f"{quantity}_baseline_rmse"]
            means = runs.groupby(["suppression", "method"])[columns].mean().dropna()
            draw = partial(_errors, means=means.astype(float), quantity=quantity)
            figures[f"rmse_{quantity}"] = png(draw, (8, 1.5 + 0.22 * len(means)))
    if "pse_true_mean" in runs:
        figures["levels"] = png(partial(_levels, runs=runs.dropna(subset="pse_true_mean")), (8, 4))
    return figures


def _errors(axes: Axes, means: pd.DataFrame, quantity: str) -> None:
    labels = [f"{method}; {part} hidden" for part, method in means.index]
    axes.barh(labels, means.iloc[:, 0], color=BLUE, label="model")
    axes.plot(means.iloc[:, 1], labels, "D", color=ORANGE, label="baseline")
    axes.set(xlabel=f"RMSE of {quantity}")
    axes.invert_yaxis()
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    cast(Figure, axes.figure).set_layout_engine("tight")


def _levels(axes: Axes, runs: pd.DataFrame) -> None:
    axes.plot([0, 1], [0, 1], color="black", lw=1, label="exact")
    for method, rows in runs.sort_values("pse_true_mean").groupby("method"):
        axes.plot(
            rows["pse_true_mean"].astype(float), rows["mean_pse"].astype(float), "o-", label=method
        )
    axes.set(xlabel="true mean share", ylabel="estimated mean share", xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    cast(Figure, axes.figure).set_layout_engine("tight")
