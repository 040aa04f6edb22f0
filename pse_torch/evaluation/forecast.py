"""The forecast against held-out visits, beside each user's past rate."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.holdout import HeldOut
from pse_torch.evaluation.scores import rmse

FEWEST_PAST_VISITS = (1, 2, 3, 4, 6, 10, 20, 50)  # of each group


@dataclass(frozen=True)
class ForecastCheck:
    """How the forecast fared. Both tables have ``actual``, ``forecast`` and ``baseline``."""

    scores: dict[str, Any]  # scores.visits_next in metrics.json
    over_time: pd.DataFrame  # all users' visits so far, by ``day`` after the end of the fit
    by_past_visits: pd.DataFrame  # mean visits a user, by ``past_visits``, with ``users``


def check_forecast(estimates: pd.DataFrame, curve: pd.Series, held_out: HeldOut) -> ForecastCheck:
    """``estimates`` and ``curve`` are those of the `TimingFit`."""
    table = pd.DataFrame(
        {
            "actual": held_out.users["visits"].to_numpy(),
            "forecast": estimates["visits_next"].to_numpy(),
            "baseline": past_rate_forecast(held_out),
        }
    )
    actual = table["actual"]
    ends = (estimates[f"visits_next_{end}"].to_numpy() for end in ("low", "high"))
    scores = {
        "users": len(table),
        "days": held_out.days,
        **forecast_errors(table["forecast"], actual),
        "coverage": float(actual.between(*ends).mean()),
        "actual_total": int(actual.sum()),
        **{f"baseline_{k}": v for k, v in forecast_errors(table["baseline"], actual).items()},
    }
    over_time = _over_time(curve, held_out, scores["baseline_total"])
    return ForecastCheck(scores, over_time, _by_past_visits(table, held_out))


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


def _over_time(curve: pd.Series, held_out: HeldOut, baseline_total: float) -> pd.DataFrame:
    days = np.array([0, *curve.index[:-1], held_out.days])
    return pd.DataFrame(
        {
            "day": days,
            "actual": np.searchsorted(held_out.ahead, days + 1e-6),
            "forecast": [0, *curve],
            "baseline": baseline_total * days / held_out.days,
        }
    )


def _by_past_visits(table: pd.DataFrame, held_out: HeldOut) -> pd.DataFrame:
    fewest = FEWEST_PAST_VISITS
    names = [
        str(low) if above == low + 1 else f"{low}-{above - 1}" for low, above in pairwise(fewest)
    ] + [f"{fewest[-1]}+"]
    groups = table.groupby(np.searchsorted(fewest, held_out.users["past_visits"], "right") - 1)
    means = groups.mean().assign(users=groups.size()).rename(index=dict(enumerate(names)))
    return means.rename_axis("past_visits").reset_index()
