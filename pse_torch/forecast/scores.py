"""The forecast against the held-out days, beside baselines that need no model."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.holdout import HeldOut

FEWEST_PAST_VISITS = (1, 2, 3, 4, 6, 10, 20, 50)  # of each group


@dataclass(frozen=True)
class ForecastCheck:
    """How the forecast fared. Both tables have ``actual``, ``forecast`` and ``baseline``."""

    scores: dict[str, dict[str, Any]]  # for the ``scores`` of metrics.json
    by_week: pd.DataFrame  # all users' visits a week, with ``week``, ``low`` and ``high``
    by_past_visits: pd.DataFrame  # mean visits a user, by ``past_visits``, with ``users``


def check_forecast(
    users: pd.DataFrame, weeks: pd.DataFrame, everyone: Mapping[str, float], held_out: HeldOut
) -> ForecastCheck:
    """The first three are the rows of users.csv and of forecast.csv, and the totals."""
    actual, baseline = held_out.users.set_axis(users.index), pd.Series(past_rate_forecast(held_out))
    baselines = {"visits": baseline}
    if "spend_next" in users:
        baselines["spend"] = baseline * actual["past_spend"] / actual["past_visits"]
    scores = {}
    for name, simple in baselines.items():
        found, ends = users[f"{name}_next"], [f"{name}_next_{end}" for end in ("low", "high")]
        evenly = simple.sum() * weeks["days"] / weeks["days"].sum()
        scores[f"{name}_next"] = {
            "users": len(users),
            "days": held_out.days,
            **forecast_errors(found, actual[name]),
            "coverage": float(actual[name].between(*(users[end] for end in ends)).mean()),
            "actual_total": actual[name].sum().item(),
            **{f"baseline_{k}": v for k, v in forecast_errors(simple, actual[name]).items()},
            "total_low": everyone[ends[0]],
            "total_high": everyone[ends[1]],
            "weekly_error": weekly_error(weeks[name], held_out.weeks[name]),
            "baseline_weekly_error": weekly_error(evenly, held_out.weeks[name]),
        }
    scores["p_return"] = return_scores(users["p_return"], actual["visits"] > 0)
    scores["p_return"]["baseline_brier"] = rmse(-np.expm1(-baseline), actual["visits"] > 0) ** 2
    # With no amount above 0 before the cut, no spend was forecast.
    for name in held_out.weeks.filter(like="new_").columns.intersection([*everyone]):
        totals = {f"total{end}": everyone[name + end] for end in ("", "_low", "_high")}
        scores[name] = totals | {"actual_total": float(held_out.weeks[name].sum())}
    if "spend_next" in users:
        totals = {f"total{end}": everyone[f"total_spend{end}"] for end in ("", "_low", "_high")}
        revenue = held_out.weeks[["spend", "new_spend"]].sum().sum()
        scores["total_spend"] = totals | {"actual_total": float(revenue)}
    scores["new_users"]["baseline_total"] = held_out.arrivals
    if "spend_at_risk" in users:
        scores["spend_at_risk"] = _falls(users["spend_at_risk"], actual, held_out.days)
    by_week = weeks[["week", "visits", "visits_low", "visits_high"]].set_axis(
        ["week", "forecast", "low", "high"], axis=1
    )
    by_week = by_week.assign(
        actual=held_out.weeks["visits"],
        baseline=baseline.sum() * weeks["days"] / weeks["days"].sum(),
    )
    counts = by_week.columns.drop("week")
    by_week[counts] = by_week[counts].mul(7 / weeks["days"], axis=0)  # the last may be short
    table = pd.DataFrame(
        {"actual": actual["visits"], "forecast": users["visits_next"], "baseline": baseline}
    )
    return ForecastCheck(scores, by_week, _by_past_visits(table, held_out))


def rmse(estimate: pd.Series | float, actual: pd.Series) -> float:
    """The root mean squared error."""
    return float(np.sqrt(np.mean((estimate - actual) ** 2)))


def is_held(score: Mapping[str, Any]) -> bool:
    """Whether a total's range, in whole numbers, holds the actual one."""
    return bool(score["total_low"] - 0.5 <= score["actual_total"] <= score["total_high"] + 0.5)


def weekly_error(forecast: pd.Series, actual: pd.Series) -> float | None:
    """The sum of the weeks' absolute errors, over the sum of their values."""
    return float((forecast - actual).abs().sum() / actual.sum()) if actual.sum() > 0 else None


def return_scores(chance: pd.Series, came: pd.Series) -> dict[str, Any]:
    """The Brier score, and how far the worst fifth's mean chance is from the part who came."""
    fifths = (chance.rank(method="first") - 1) * 5 // len(chance)
    worst = (chance - came).groupby(fifths).mean().abs().max()
    return {"brier": rmse(chance, came) ** 2, "worst_fifth": float(worst)}


def _falls(at_risk: pd.Series, actual: pd.DataFrame, days: float) -> dict[str, Any]:
    """How far a tenth's spend fell below its past rate. The baseline's are silent big spenders."""
    fall = actual["past_spend"] / actual["past_days"].clip(lower=days / 4) * days - actual["spend"]
    lists = {
        "fall": at_risk,
        "baseline_fall": actual["silent_days"].rank() * actual["past_spend"].rank(),
    }
    users = max(len(fall) // 10, 1)
    return {
        "users": users,
        **{k: float(fall[x.nlargest(users).index].sum()) for k, x in lists.items()},
    }


def past_rate_forecast(held_out: HeldOut) -> np.ndarray:
    """Each user's repeat visits a day since the first, carried on."""
    # Two visits in a newcomer's first days would otherwise make this too easy to beat.
    days = held_out.users["past_days"].clip(lower=held_out.days / 4)
    return ((held_out.users["past_visits"] - 1) / days * held_out.days).to_numpy()


def forecast_errors(forecast: pd.Series, actual: pd.Series) -> dict[str, Any]:
    """The correlation is None where either side is the same for every user."""
    varied = forecast.nunique() > 1 and actual.nunique() > 1
    return {
        "mae": float((forecast - actual).abs().mean()),
        "rmse": rmse(forecast, actual),
        "correlation": float(forecast.corr(actual)) if varied else None,
        "total": float(forecast.sum()),
    }


def _by_past_visits(table: pd.DataFrame, held_out: HeldOut) -> pd.DataFrame:
    fewest = FEWEST_PAST_VISITS
    names = [
        str(low) if above == low + 1 else f"{low}-{above - 1}" for low, above in pairwise(fewest)
    ] + [f"{fewest[-1]}+"]
    groups = table.groupby(np.searchsorted(fewest, held_out.users["past_visits"], "right") - 1)
    means = groups.mean().assign(users=groups.size()).rename(index=dict(enumerate(names)))
    return means.rename_axis("past_visits").reset_index()
