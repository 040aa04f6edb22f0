"""Score the budget's months against those of a year before, and try the review on real logs."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from forecast_cuts import logs

import pse_torch
from pse_torch.data.sources import load_log
from pse_torch.forecast.review import Review

QUARTER, SHORTEST = pd.Timedelta(days=91), pd.Timedelta(days=182)  # the second is of a fitted log
REVIEWS = (30, 61, 91)  # days after the fit


def fit_until(log: pd.DataFrame, last_day: pd.Timestamp, horizon: int) -> pse_torch.Model:
    return pse_torch.fit(log, end=str(last_day.date()), horizon=horizon, sampler="laplace")


def budget_scores(log: pd.DataFrame) -> dict[str, Any]:
    """For the log's last twelve whole months. Errors are parts of the revenue that came."""
    end = log["timestamp"].max() + pd.Timedelta(days=1) - pd.offsets.MonthEnd(1)
    cut = end - pd.offsets.MonthEnd(12)
    if "amount" not in log or cut - log["timestamp"].min() < SHORTEST:
        return {}
    months = fit_until(log, cut, (end - cut).days).table("budget").set_index("month")
    actual = log.resample("MS", on="timestamp")["amount"].sum().reindex(months.index, fill_value=0)
    compared = months[months["spend_year_before"].notna()]
    errors = compared[["total_spend", "spend_year_before"]].sub(actual, axis=0).abs().sum()
    ours, year_before = errors / actual[compared.index].sum()
    held = actual.between(months["total_spend_low"], months["total_spend_high"]).mean()
    width = np.log(months["total_spend_high"] / months["total_spend_low"]).median()
    return {"months' error": ours, "a year before": year_before, "held": held, "width": width}


def review_scores(log: pd.DataFrame) -> dict[str, Any]:
    """Fitted half a year from the end. Then half the later visits go, and a quarter is reviewed."""
    cut = log["timestamp"].max() - 2 * QUARTER
    if cut - log["timestamp"].min() < SHORTEST:
        return {}
    model, end = fit_until(log, cut, 182), cut + QUARTER
    assert model.kept_forecast is not None
    alarms = []
    for days in REVIEWS:
        later = load_log(log, {"end": str((cut + pd.Timedelta(days=days)).date())})
        notices = Review.of(model.kept_forecast, later).notices
        alarms.append(any(notice.code == "review_missed" for notice in notices))

    halved = log[(log["timestamp"] <= cut) | (np.random.default_rng(0).random(len(log)) < 0.5)]
    scored = model.score_with_metrics(halved, end=str(end.date()), horizon=QUARTER.days)
    came = (halved["timestamp"] > end).sum()
    last_quarter = halved["timestamp"].between(cut, end, inclusive="right").sum()
    return {
        "false alarms": np.mean(alarms),
        "halved: alarm": float(scored.notices[0].code == "review_missed"),
        "halved: next visits' error": abs(scored.metrics["everyone"]["total_visits"] / came - 1),
        "halved: the last quarter's": abs(last_quarter / came - 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, help="the folder of logs")
    parser.add_argument("--only", nargs="+", default=(), help="logs' names, older or newer")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    scores = {
        name: budget_scores(log) | review_scores(log) for name, log in logs(given.logs, given.only)
    }
    table = pd.DataFrame.from_dict(scores, orient="index")
    print(pd.concat([table, table.agg(["mean", "median", "count"])]).to_markdown(floatfmt=".2f"))


if __name__ == "__main__":
    main()
