"""Score the forecasts that run_forecasts.py stored, beside two baselines, all on the same cuts.

The first folder is the earlier release, and figures in brackets are ratios to it. Errors, biases
and widths are in logs. Visits and spend are of users known at the cut. All revenue adds new users'.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from forecast_cuts import Cut, cuts, group_of, stored_at
from forecast_scores import (
    FIGURES,
    as_days_before,
    as_year_ago,
    by_user,
    total_scores,
    totals_between,
    user_scores,
)

YEAR_AGO = "A year ago"
RANGE_SCORES = ("range held", "range width", "interval score")
RANGED = ("Total visits", "Total spend", "New users")  # every release gives these a range
ORDER = [
    *(f"{figure}: {score}" for figure in FIGURES.values() for score in ("error", "bias")),
    *(
        f"{figure}: {score}"
        for figure in ("Three totals", *FIGURES.values())
        for score in RANGE_SCORES
    ),
    "A user's visits: RMSE",
    "A user's spend: RMSE",
    "p_return: worst fifth",
    "p_return: worst fifth, pooled",
    "Seconds",
]
BY_LOG = [
    *(f"{figure}: error" for figure in FIGURES.values()),
    "Total visits: bias",
    "Three totals: range held",
    "Three totals: interval score",
    "A user's visits: RMSE",
    "A user's spend: RMSE",
    "p_return: worst fifth",
]


class Results(NamedTuple):
    """Each table has ``group``, ``log``, ``cut`` and ``method``."""

    scores: pd.DataFrame  # with score and value
    fifths: pd.DataFrame  # with fifth and gap
    failures: pd.DataFrame  # with failure


def score_cuts(chosen: Iterable[Cut], folders: dict[str, Path]) -> Results:
    scores, fifths, failures = [], [], []
    for cut in chosen:
        forecasts = {name: _stored(folder, cut) for name, folder in folders.items()}
        forecasts["Days before"] = as_days_before(cut)
        if year_ago := as_year_ago(cut):
            forecasts[YEAR_AGO] = year_ago
        totals = totals_between(pd.concat([cut.past, cut.later]), cut.last_day, cut.horizon)
        users = by_user(cut, cut.later)
        where = {"group": group_of(cut.name), "log": cut.name}
        where["cut"] = f"{cut.name} {cut.last_day.date()}"
        for method, forecast in forecasts.items():
            key = where | {"method": method}
            if "failure" in forecast:
                failures.append(key | {"failure": forecast["failure"]})
                continue
            try:
                found = total_scores(forecast["totals"], totals)
                if "users" in forecast:
                    of_users, gaps = user_scores(forecast["users"], users)
                    found |= of_users
                    fifths += [key | row for row in gaps.to_dict("records")]
            except FloatingPointError as error:
                failures.append(key | {"failure": str(error)})
                continue
            if "seconds" in forecast:
                found["Seconds"] = forecast["seconds"]
            scores += [key | {"score": name, "value": value} for name, value in found.items()]
    keys = ["group", "log", "cut", "method"]
    return Results(
        pd.DataFrame(scores),
        pd.DataFrame(fifths, columns=[*keys, "fifth", "gap"]),
        pd.DataFrame(failures, columns=[*keys, "failure"]),
    )


def _stored(folder: Path, cut: Cut) -> dict:
    path = stored_at(folder, cut)
    return pd.read_pickle(path) if path.exists() else {"failure": "not run"}


def mean_scores(scores: pd.DataFrame, fifths: pd.DataFrame, earlier: str) -> pd.DataFrame:
    """A row for each score and a column for each method."""
    totals = scores[scores["score"].isin([f"{a}: {b}" for a in RANGED for b in RANGE_SCORES])]
    totals = totals.assign(score=totals["score"].str.replace("^.*:", "Three totals:", regex=True))
    by_cut = scores.pivot(index=["score", "cut"], columns="method", values="value")
    # Logs differ in scale, so an RMSE is a ratio within each cut.
    is_rmse = by_cut.index.get_level_values("score").str.endswith("RMSE")
    by_cut[is_rmse] = by_cut[is_rmse].div(by_cut.loc[is_rmse, earlier], axis=0)
    means = pd.concat(
        [by_cut.groupby("score").mean(), totals.pivot_table("value", "score", "method")]
    )
    gaps = fifths[fifths["cut"].isin(scores["cut"])].groupby(["method", "fifth"])["gap"].mean()
    means.loc["p_return: worst fifth, pooled"] = gaps.abs().groupby("method").max()
    return means.reindex(ORDER, columns=scores["method"].unique()).dropna(how="all")


def with_ratios(means: pd.DataFrame, earlier: str) -> pd.DataFrame:
    ratios = means.filter(regex="error|width|interval|fifth|Seconds", axis=0)
    ratios = ratios.div(ratios[earlier], axis=0).drop(columns=earlier)
    return _text(means, "{:.3f}") + _text(ratios.reindex_like(means), " ({:.2f})")


def _text(table: pd.DataFrame, form: str) -> pd.DataFrame:
    return table.map(form.format).where(table.notna(), "")


def report(results: Results, earlier: str, by_log: bool) -> None:
    for (method, failure), failed in results.failures.groupby(["method", "failure"]):
        print(
            f"{method} has no forecast for {len(failed)} cuts ({failure}):",
            ", ".join(failed["cut"]),
        )
    common = results.scores[~results.scores["cut"].isin(results.failures["cut"])]
    for group, every in results.scores.groupby("group", sort=False):
        scores = common[common["group"] == group]
        print(
            f"\n## The {group} logs: {scores['cut'].nunique()} of {every['cut'].nunique()} cuts "
            f"have a forecast from every method, and only those are scored\n"
        )
        if scores.empty:
            continue
        reach_back = scores["cut"].isin(scores.loc[scores["method"] == YEAR_AGO, "cut"])
        a_year, scores = scores[reach_back], scores[scores["method"] != YEAR_AGO]
        _show(with_ratios(mean_scores(scores, results.fifths, earlier), earlier))
        if len(a_year):
            paid = a_year.loc[a_year["score"] == "All revenue: error", "cut"].nunique()
            print(
                f"The {a_year['cut'].nunique()} cuts a year into their log, {paid} with amounts:\n"
            )
            means = mean_scores(a_year, results.fifths, earlier).filter(regex="error|bias", axis=0)
            _show(with_ratios(means, earlier))
        if by_log:
            logs = {
                log: mean_scores(rows, results.fifths, earlier)
                for log, rows in scores.groupby("log")
            }
            table = pd.concat(logs, names=["log", "score"]).swaplevel()
            for score in table.index.unique("score").intersection(BY_LOG):
                rows = table.loc[score].dropna(axis=1, how="all").rename_axis(score)
                print(rows.to_markdown(floatfmt=".3f"), "\n")


def _show(table: pd.DataFrame) -> None:
    print(table.rename_axis(None).to_markdown(disable_numparse=True), "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, help="the folder of logs")
    parser.add_argument("stored", type=Path, nargs="+", help="a folder for each method")
    parser.add_argument("--only", nargs="+", default=(), help="logs' names, older or newer")
    parser.add_argument("--by-log", action="store_true", help="also give each log's scores")
    parser.add_argument("--out", type=Path, help="a CSV file for every cut's scores")
    given = parser.parse_args()
    folders = {folder.name: folder for folder in given.stored}
    if len(folders) < len(given.stored):
        parser.error("The stored folders name the methods, so each needs a name of its own.")
    results = score_cuts(cuts(given.logs, given.only), folders)
    if given.out:
        results.scores.to_csv(given.out, index=False)
    report(results, earlier=next(iter(folders)), by_log=given.by_log)


if __name__ == "__main__":
    main()
