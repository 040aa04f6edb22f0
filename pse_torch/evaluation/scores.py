"""Errors against a known truth, each beside a baseline that needs no model."""

from typing import Any

import numpy as np
import pandas as pd

from pse_torch.forecast.scores import rmse

BUCKET = 0.05


def smape(estimate: pd.Series | float, actual: pd.Series) -> float:
    """The paper's symmetric percentage error, from 0 to 100."""
    return float(100 * np.mean(abs(estimate - actual) / (abs(estimate) + abs(actual))))


def rank_correlation(estimate: pd.Series, actual: pd.Series) -> float | None:
    """Spearman's; None where either side is the same for every user."""
    if estimate.nunique() < 2 or actual.nunique() < 2:
        return None
    return float(estimate.rank().corr(actual.rank()))


def compare(users: pd.DataFrame, mean_gap: np.ndarray, truth: pd.DataFrame | None) -> pd.DataFrame:
    """The rows of users.csv, with ``actual_*`` and ``baseline_*`` columns for what is known."""
    table = users.assign(actual_iet_focal=mean_gap, baseline_iet_focal=np.nanmean(mean_gap))
    if truth is None:
        return table
    truth = truth.reindex(users["user_id"]).set_axis(users.index)
    constant = truth["pse"].mean()
    return table.assign(
        actual_pse=truth["pse"],
        baseline_pse=constant,
        actual_iet_all=truth.get("iet_all", np.nan),
        baseline_iet_all=mean_gap * constant,
        visits_all=truth["visits_all"],
        part_hidden=truth.get("part_hidden", np.nan),
    )


def errors(table: pd.DataFrame, name: str) -> dict[str, Any]:
    """The model's and the baseline's errors in one column of a `compare` table."""
    estimate, actual, baseline = table[name], table[f"actual_{name}"], table[f"baseline_{name}"]
    return {
        "users": len(table),
        "rmse": rmse(estimate, actual),
        "smape": smape(estimate, actual),
        "baseline_rmse": rmse(baseline, actual),
        "baseline_smape": smape(baseline, actual),
    }


def share_scores(table: pd.DataFrame) -> dict[str, Any]:
    """`errors` of the shares, and how well they rank users and their intervals hold."""
    actual = table["actual_pse"]
    return {
        **errors(table, "pse"),
        "mean": float(table["pse"].mean()),
        "true_mean": float(actual.mean()),
        "rank_correlation": rank_correlation(table["pse"], actual),
        "coverage": float(actual.between(table["pse_low"], table["pse_high"]).mean()),
        "interval_width": float((table["pse_high"] - table["pse_low"]).mean()),
    }


def score_all(table: pd.DataFrame) -> dict[str, Any]:
    """The ``scores`` of metrics.json. Gaps are scored on users who came at least twice."""
    wanted = "iet_|visits_all" if "actual_pse" in table else "iet_focal"  # each is copied
    repeat = table.filter(regex=wanted)[table["actual_iet_focal"].notna()]
    scores = {"iet_focal": errors(repeat, "iet_focal")} if "iet_focal" in table else {}
    if "actual_pse" not in table:
        return scores
    quartiles = (repeat["visits_all"].rank(method="first") - 1) * 4 // len(repeat)
    if "iet_all" in table:
        by = {f"Q{at + 1:.0f}": errors(rows, "iet_all") for at, rows in repeat.groupby(quartiles)}
        scores["iet_all"] = {**errors(repeat, "iet_all"), "by_quartile": by}
    scores["pse"] = share_scores(table)
    buckets = np.floor(table["part_hidden"] / BUCKET + 1e-9) * BUCKET
    scores["pse"]["by_bucket"] = {
        f"{low:.2f}-{low + BUCKET:.2f}": errors(rows, "pse") for low, rows in table.groupby(buckets)
    }
    return scores
