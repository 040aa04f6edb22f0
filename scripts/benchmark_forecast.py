"""Score the forecast on held-out days, beside BG/NBD, Pareto/NBD and Gamma-Gamma.

Every CSV file under the folder with a user and a time, and half a year of dates, is a log. Each is
cut at a half, two thirds and five sixths of its dates, or at its published split for the second.
Needs the benchmark extra.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from forecast_peers import peer_forecasts
from joblib import Memory, Parallel, delayed

import pse_torch
from pse_torch.data.daily import covered_days
from pse_torch.data.holdout import hold_out
from pse_torch.data.sources import load_log
from pse_torch.forecast.scores import forecast_errors, is_held, return_scores, weekly_error

SHORTEST, LONGEST_HORIZON, MOST_USERS = 180, 364, 25_000
PUBLISHED = {"grocery_elog": 364, "cdnow": 273, "cdnow_full": 273}  # days held out
PASSED_OVER = ("truth", "calendar", "simulated")
CHOSEN_ON = ("cdnow", "edible", "grocery_elog", "online_grocery")  # methods were chosen on these


def cuts(folder: Path) -> Iterator[tuple[str, pd.DataFrame, int]]:
    """Each log's name, its visits up to some end, and the days held out before that."""
    for path in sorted(folder.rglob("*.csv*")):
        name = path.parent.name if path.name.startswith("log.") else path.name.partition(".")[0]
        if path.parent.name == "markets" or any(word in name + path.name for word in PASSED_OVER):
            continue
        dataset = load_log(path, {})
        log, days = dataset.visits.filter(["user_id", "timestamp", "amount"]), covered_days(dataset)
        log = log[dataset.timeline.owner % (1 + len(dataset.timeline.ids) // MOST_USERS * 3) == 0]
        log.attrs = {}
        for sixths in (3, 4, 5) if len(days) >= SHORTEST else ():
            fitted = len(days) * sixths // 6
            if sixths == 4 and name in PUBLISHED:
                fitted = len(days) - PUBLISHED[name]
            elif name in PUBLISHED and sixths == 3:
                fitted = len(days) * 2 // 3
            held = min(
                len(days) - fitted,
                LONGEST_HORIZON,
                len(days) if name in PUBLISHED else len(days) // 3,
            )
            yield name, log[log["timestamp"] <= days[fitted + held - 1]], held


def peer_scores(log: pd.DataFrame, days: int) -> dict[str, dict[str, Any]]:
    dataset, held_out = hold_out(load_log(log, {}), days)
    assert held_out is not None
    actual, scores = held_out.users.reset_index(drop=True), {}
    for name, found in peer_forecasts(dataset, days).items():
        scores[name] = forecast_errors(pd.Series(found["visits"]), actual["visits"])
        scores[name]["weekly"] = weekly_error(pd.Series(found["weeks"]), held_out.weeks["visits"])
        if "spend" in found:
            scores[name]["spend"] = forecast_errors(pd.Series(found["spend"]), actual["spend"])[
                "rmse"
            ]
        if "p_return" in found:
            scores[name] |= return_scores(pd.Series(found["p_return"]), actual["visits"] > 0)
    return scores


def one_cut(name: str, log: pd.DataFrame, days: int, given: argparse.Namespace) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    peers = pd.DataFrame(Memory(given.cache, verbose=0).cache(peer_scores)(log, days)).T.astype(
        float
    )
    pareto = (
        peers.reindex(["Pareto/NBD"], columns=[*peers, "brier", "worst_fifth"])
        .T.groupby(level=0)
        .first()
        .iloc[:, 0]
    )

    def scores(**options: Any) -> dict[str, Any]:
        how = {"sampler": given.sampler, "trainer": {"threads": 1}, "holdout": days}
        return pse_torch.fit(log, **how | options).metrics["scores"]

    ours = scores()
    visits, new, actual = (
        ours["visits_next"],
        ours["new_users"],
        ours["visits_next"]["actual_total"],
    )
    row = {
        "RMSE over the better peer's": visits["rmse"] / peers["rmse"].min(),
        "over the past rate's": visits["rmse"] / visits["baseline_rmse"],
        "MAE": visits["mae"],
        "Peer's MAE": peers["mae"].min(),
        "Users covered": visits["coverage"],
        "Total over actual": visits["total"] / actual,
        "Total off by": abs(visits["total"] / actual - 1),
        "Pareto/NBD's total": abs(pareto["total"] / actual - 1),
        "Total held": is_held(visits),
        "Weekly error": visits["weekly_error"],
        "Pareto/NBD's weekly": pareto["weekly"],
        "Worst fifth": ours["p_return"]["worst_fifth"],
        "Pareto/NBD's fifth": pareto["worst_fifth"],
        "Brier over Pareto/NBD's": ours["p_return"]["brier"] / pareto["brier"],
        "New users held": is_held(new),
        "New visits held": is_held(ours["new_visits"]),
        "New users off by": abs(np.log((new["total"] + 1) / (new["actual_total"] + 1))),
        "As many as before": abs(np.log((new["baseline_total"] + 1) / (new["actual_total"] + 1))),
    }
    if given.without_calendar:
        row["With no calendar"] = scores(season=False)["visits_next"]["weekly_error"]
    if spend := ours.get("spend_next"):
        row["Spend RMSE over the peer's"] = spend["rmse"] / peers["spend"].min()
        row |= {"Spend covered": spend["coverage"], "Spend total held": is_held(spend)}
        falls = ours["spend_at_risk"]
        row["At risk fell more"] = falls["fall"] > falls["baseline_fall"]
    use = "chosen on" if name.startswith(CHOSEN_ON) else "held out"
    return {"Use": use, "Log": name, "Days": days, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", metavar="LOG", help="how the logs' names begin")
    parser.add_argument("--sampler", default="sgld")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", help="a folder that keeps the peers' scores between runs")
    parser.add_argument("--without-calendar", action="store_true", help="also fit season=false")
    parser.add_argument("--out", type=Path, help="a CSV file for each cut's row")
    given = parser.parse_args()
    chosen = (cut for cut in cuts(given.folder) if cut[0].startswith(tuple(given.only or [""])))
    rows = pd.DataFrame(Parallel(given.jobs)(delayed(one_cut)(*cut, given) for cut in chosen))
    if given.out:
        rows.to_csv(given.out, index=False)
    by_log = rows.set_index(["Use", "Log"]).astype(float).groupby(["Use", "Log"]).mean()
    table = pd.concat([by_log.droplevel(0), by_log.groupby("Use").mean()])
    print(table.T.to_markdown(floatfmt=".3f"))


if __name__ == "__main__":
    main()
