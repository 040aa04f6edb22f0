"""The report's tables: whom to address, and what each feature does."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from pse_torch.model.gaps import log_share
from pse_torch.model.hierarchy import BETA, LAMBDA, PHI
from pse_torch.training import Run

TOP_USERS = 20
SEGMENTS = {
    (True, True): "Active here, and often elsewhere",
    (False, True): "Quiet here, but often elsewhere",
    (True, False): "Active here, seldom elsewhere",
    (False, False): "Quiet everywhere",
}


def segments(users: pd.DataFrame) -> dict[str, Any]:
    """Users split at the medians of their visits here and elsewhere."""
    here, elsewhere = users["visits"], users["visits_elsewhere"]
    active, away = here > here.median(), elsewhere > elsewhere.median()
    rows = []
    for (is_active, is_away), name in SEGMENTS.items():
        group = users[(active == is_active) & (away == is_away)]
        if len(group):
            means = group[["visits", "visits_elsewhere", "pse"]].mean().to_dict()
            part = group["visits_elsewhere"].sum() / max(elsewhere.sum(), 1e-12)
            rows.append({"name": name, "users": len(group), "part": part, **means})
    return {"rows": rows, "here": here.median(), "elsewhere": elsewhere.median()}


def most_to_win(users: pd.DataFrame) -> list[dict[str, Any]]:
    """The users with most visits elsewhere, and the fewest that their intervals allow."""
    top = users.nlargest(TOP_USERS, "visits_elsewhere")
    return top.assign(at_least=top["visits"] * (1 / top["pse_high"] - 1)).to_dict("records")


def feature_effects(run: Run) -> list[dict[str, Any]]:
    """What one step up in each coded feature does, for an otherwise average user."""
    timing, shares = run.model.timing, run.comparison["pse"].to_numpy()
    coefficients = timing.population.coefficients
    base = coefficients[:, :, 0]
    rows = []
    for place, name in enumerate(timing.coding.columns, start=1):
        slopes = coefficients[:, :, place]
        before, after = (log_share(at[:, PHI], at[:, LAMBDA]).exp() for at in (base, base + slopes))
        above = run.inputs[f"feature:{name}"].to_numpy() > 0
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
