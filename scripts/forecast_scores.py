"""One forecast of one cut against what happened, and the baselines that need no model."""

from typing import Any

import numpy as np
import pandas as pd
from forecast_cuts import Cut

YEAR = pd.Timedelta(days=364)  # whole weeks, so that weekdays match
MISS_WEIGHT = 20  # 2 / 0.1, the interval score of a 90% range
FIGURES = {
    "visits_next": "Total visits",
    "spend_next": "Total spend",
    "new_users": "New users",
    "total_spend": "All revenue",
}


def totals_between(log: pd.DataFrame, last_day: pd.Timestamp, days: int) -> dict[str, float]:
    """What the ``days`` after ``last_day`` held. Visits and spend are of users known by then."""
    ahead = _between(log, last_day, days)
    is_known = ahead["user_id"].isin(log.loc[log["timestamp"] <= last_day, "user_id"])
    totals = {"visits_next": is_known.sum(), "new_users": ahead.loc[~is_known, "user_id"].nunique()}
    if "amount" in log:
        totals["spend_next"] = ahead.loc[is_known, "amount"].sum()
        totals["total_spend"] = ahead["amount"].sum()
    return totals


def by_user(cut: Cut, rows: pd.DataFrame) -> pd.DataFrame:
    """The visits and any spend in these rows, for each user known at the cut."""
    users = rows.groupby("user_id").size().to_frame("visits_next")
    if "amount" in rows:
        users["spend_next"] = rows.groupby("user_id")["amount"].sum()
    return users.reindex(pd.Index(cut.past["user_id"].unique(), name="user_id"), fill_value=0)


def as_days_before(cut: Cut) -> dict[str, Any]:
    """Each user does what they did in as many days before the cut, and as many join."""
    start = cut.last_day - pd.Timedelta(days=cut.horizon)
    users = by_user(cut, _between(cut.past, start, cut.horizon))
    totals = totals_between(cut.past, start, cut.horizon) | users.sum().to_dict()
    return {"totals": totals, "users": users.reset_index()}


def as_year_ago(cut: Cut) -> dict[str, Any] | None:
    """What followed the same cut a year earlier, where the log had begun by then."""
    if cut.last_day - YEAR < cut.past["timestamp"].min():
        return None
    return {"totals": totals_between(cut.past, cut.last_day - YEAR, cut.horizon)}


def total_scores(totals: dict[str, float], actual: dict[str, float]) -> dict[str, float]:
    """In logs of one more than each total, since a total can be 0."""
    if "new_spend" in totals:
        totals = {"total_spend": totals["spend_next"] + totals["new_spend"]} | totals
    scores = {}
    for key, figure in FIGURES.items():
        if key not in totals or key not in actual:
            continue
        happened = np.log1p(actual[key])
        scores[f"{figure}: bias"] = np.log1p(totals[key]) - happened
        scores[f"{figure}: error"] = abs(scores[f"{figure}: bias"])
        if f"{key}_low" in totals:
            low, high = totals[f"{key}_low"], totals[f"{key}_high"]
            width = np.log1p(high) - np.log1p(low)
            miss = max(np.log1p(low) - happened, happened - np.log1p(high), 0)
            scores[f"{figure}: range held"] = float(round(low) <= round(actual[key]) <= round(high))
            scores[f"{figure}: range width"] = width
            scores[f"{figure}: interval score"] = width + MISS_WEIGHT * miss
    _check_finite(pd.Series(scores))
    return scores


def user_scores(users: pd.DataFrame, actual: pd.DataFrame) -> tuple[dict[str, float], pd.DataFrame]:
    """The scores, and each fifth's mean ``p_return`` less the part of it who came."""
    users = users.astype({"user_id": int}).set_index("user_id").reindex(actual.index)
    _check_finite(users.filter([*actual, "p_return"]))
    scores = {
        f"A user's {key.removesuffix('_next')}: RMSE": ((users[key] - actual[key]) ** 2).mean()
        ** 0.5
        for key in actual
    }
    if "p_return" not in users:
        return scores, pd.DataFrame()
    fifth = (users["p_return"].rank(method="first") - 1) * 5 // len(users)
    gaps = (users["p_return"] - (actual["visits_next"] > 0)).groupby(fifth.rename("fifth")).mean()
    scores["p_return: worst fifth"] = gaps.abs().max()
    return scores, gaps.reset_index(name="gap")


def _between(log: pd.DataFrame, last_day: pd.Timestamp, days: int) -> pd.DataFrame:
    end = last_day + pd.Timedelta(days=days)
    return log[log["timestamp"].between(last_day, end, inclusive="right")]


def _check_finite(values: pd.DataFrame | pd.Series) -> None:
    """A mean would pass over a missing value, and flatter the method."""
    if missing := (~np.isfinite(values.to_numpy(float))).sum():
        raise FloatingPointError(f"{missing} values are missing or not finite")
