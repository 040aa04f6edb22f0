"""The report's tables: groups, categories, and what each feature does."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from pse_torch.analysis.results import Analysis
from pse_torch.forecast.record import misses
from pse_torch.model.gaps import log_share
from pse_torch.model.hierarchy import BETA, LAMBDA, PHI

HALF_POINT = 0.005  # a range that ends nearer 0 would be printed as reaching it
MAX_GROUPS = 12  # of one column; groups.csv has the rest


def groupings(groups: pd.DataFrame) -> list[dict[str, Any]]:
    """The user's own ways of grouping, with their largest groups. Then by visits, if it matters."""
    found, size = [], "spend" if "spend" in groups else "visits"
    for name, rows in groups[groups["by"] != "all"].groupby("by", sort=False):
        rows = rows.assign(
            differs=(rows["pse_vs_rest_low"] > HALF_POINT)
            | (rows["pse_vs_rest_high"] < -HALF_POINT)
        )
        if name == "visits" and not rows["differs"].any():
            continue
        shown = rows if len(rows) <= MAX_GROUPS else rows.nlargest(MAX_GROUPS, size)
        found.append(
            {
                "by": name,
                "rows": shown.to_dict("records"),
                "more": len(rows) - len(shown),
                "size": size,
                "differing": int(rows["differs"].sum()),
            }
        )
    return sorted(found, key=lambda grouping: grouping["by"] == "visits")


def ranked_categories(categories: pd.DataFrame | None) -> list[dict[str, Any]]:
    """By spend elsewhere, or by visits elsewhere where the log has no amounts."""
    if categories is None:
        return []
    by = "spend_elsewhere" if "spend_elsewhere" in categories else "visits_elsewhere"
    bought = categories[categories["visits"] > 0]
    return bought.sort_values(by, ascending=False).to_dict("records")


def remainder(categories: pd.DataFrame | None) -> dict[Any, Any] | None:
    """The last row: what users buy elsewhere in categories that they never buy here."""
    return None if categories is None else categories.iloc[-1].to_dict()


def feature_effects(run: Analysis) -> list[dict[str, Any]]:
    """What one step up in each coded feature does, for an otherwise average user."""
    timing, shares = run.timing, run.comparison["pse"].to_numpy()
    if timing is None or run.details.timing is None:
        return []
    coefficients = timing.population.coefficients
    base = coefficients[:, :, 0]
    rows = []
    for place, name in enumerate(timing.coding.columns, start=1):
        slopes = coefficients[:, :, place]
        before, after = (log_share(at[:, PHI], at[:, LAMBDA]).exp() for at in (base, base + slopes))
        above = run.details.inputs[f"feature:{name}"].to_numpy() > 0
        rows.append(
            {
                "name": name,
                "share": _interval(100 * (after - before)),
                "rate": _interval(100 * slopes[:, BETA].clamp(max=20).expm1()),
                "above": shares[above].mean() if above.any() else np.nan,
                "below": shares[~above].mean() if not above.all() else np.nan,
            }
        )
    return rows


def _interval(draws: torch.Tensor) -> list[float]:
    """The median, and the ends of the 90% interval."""
    return np.quantile(draws.numpy(), [0.5, 0.05, 0.95]).tolist()


def reviewed(review: pd.DataFrame | None, period: str) -> list[dict[Any, Any]]:
    """Every figure of one period. The picture has the others."""
    if review is None:
        return []
    rows = review[review["period"] == period]
    return rows.assign(missed=rows.index.isin(misses(rows).index)).to_dict("records")
