"""Score what ties the report together: categories against the whole, and slow changes of share.

FOLDER is as for learn_prior.py. The shipped prior is used, so no source is held out.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pse_torch

FEWEST_USERS = 50
MOST_USERS = 3000  # of a market, for speed
Row = dict[str, Any]


def scored(figure: str, truth: float, found: Any, name: str, baseline: float) -> Row:
    """A total's errors are of its log."""
    low, middle, high = (np.log(max(found[name + end], 1)) for end in ("_low", "", "_high"))
    truth, baseline = np.log(max(truth, 1)), np.log(max(baseline, 1))
    return row_of(figure, truth, (low, middle, high), baseline)


def row_of(figure: str, truth: float, found: tuple[float, float, float], baseline: float) -> Row:
    low, middle, high = found
    errors = {"off by": abs(middle - truth), "baseline": abs(baseline - truth)}
    return {"figure": figure, **errors, "held": low <= truth <= high, "width": high - low}


def log_of(rows: pd.DataFrame, firm: str) -> pd.DataFrame:
    return rows[rows["provider"] == firm].filter(["user_id", "date", "amount", "category"])


def pooled(rows: pd.DataFrame, firm: str) -> Row:
    ours = rows["provider"] == firm
    theirs = rows[rows["user_id"].isin(rows.loc[ours, "user_id"])]
    visits = theirs.drop_duplicates(["user_id", "date", "provider"])
    return {"pse_agg": (visits["provider"] == firm).mean(), "pse_agg_kind": "pooled"}


def category_rows(table: pd.DataFrame, firm: str) -> Iterator[Row]:
    """The baselines are the whole alone, that less the categories, and a category alone."""
    log = log_of(table, firm)
    table = table[table["category"].isin(log["category"])]
    rates = table.groupby(["category", "user_id"]).size().groupby("category").mean()
    days = np.ptp(table["date"].to_numpy()) / np.timedelta64(1, "D") + 1
    evidence = rates.rename("category_rate").reset_index().assign(category_rate_days=days)
    away = table[table["user_id"].isin(log["user_id"]) & (table["provider"] != firm)]
    parts = away.merge(log[["user_id", "category"]].drop_duplicates())
    parts, name = parts.groupby("category")["amount"].sum(), "spend_elsewhere"

    def fit(**options: Any) -> tuple[dict[str, float], pd.DataFrame]:
        model = pse_torch.estimate_shares(log, category_column="category", **options)
        return model.metrics["everyone"], model.table("categories").set_index("category")

    (alone, apart), (whole, rows) = fit(), fit(category_evidence=evidence)
    total, rest = away["amount"].sum(), away["amount"].sum() - parts.sum()
    yield scored("whole, from rates", total, whole, name, alone[name])
    baseline = alone[name] - rows[name].iloc[:-1].sum()
    yield scored("remainder, from rates", rest, rows.iloc[-1], name, baseline)
    rows = fit(**pooled(table, firm))[1]
    yield scored("remainder, from the whole", rest, rows.iloc[-1], name, apart[name].iloc[-1])
    for label, row in rows.query("users >= @FEWEST_USERS and visits > 0").iterrows():
        truth = parts.get(label, 0)
        yield scored("category, from the whole", truth, row, name, apart[name][label])


def trend_rows(rows: pd.DataFrame, firm: str) -> Iterator[Row]:
    """With a monthly index of visits. The baseline is no change."""
    daily = rows.resample("D", on="date").size()
    index = daily.resample("MS").mean()
    index *= pd.DatetimeIndex(index.index).days_in_month

    def fit(market: pd.DataFrame, **options: Any) -> pse_torch.Model:
        return pse_torch.estimate_shares(log_of(market, firm), **pooled(market, firm), **options)

    model = fit(rows, market_index=index)
    if "trend" not in model.metrics:
        return
    theirs = rows[rows["user_id"].isin(log_of(rows, firm)["user_id"])].sort_values("date")
    ours = (theirs["provider"] == firm).set_axis(theirs["date"])
    overall = model.metrics["trend"]["overall"]
    before, after = (ours[slice(*dates)].mean() for dates in (overall["before"], overall["after"]))
    found = overall["low"], overall["change"], overall["high"]
    yield row_of("change over the log", after - before, found, 0)
    table = model.table("periods").set_index("period")
    table = table.assign(truth=ours.resample("MS").mean().diff(12)).query("not partial").dropna()
    for _, row in table.iterrows():
        found = row["change_on_year_low"], row["change_on_year"], row["change_on_year_high"]
        yield row_of("change on a year before", row["truth"], found, 0)

    is_early = rows["date"] < daily.index[len(daily) // 2]
    if min(log_of(rows[x], firm)["user_id"].nunique() for x in (is_early, ~is_early)) >= 50:
        saved, later = fit(rows[is_early]), log_of(rows[~is_early], firm)
        moved, kept = (
            saved.score_with_metrics(later, market_index=x).metrics for x in (index, None)
        )
        away = [moved["everyone"][f"visits_elsewhere{end}"] for end in ("_high", "", "_low")]
        low, middle, high = (moved["visits"] / (moved["visits"] + x) for x in away)
        truth = pooled(rows[~is_early], firm)["pse_agg"]
        yield row_of("saved level", truth, (low, middle, high), kept["pooled_pse"])

    # The firm's visits, dealt at random among the market's, have a steady share.
    random = np.random.default_rng(0)
    steady = rows.assign(provider=random.permutation(rows["provider"]))
    is_lost = random.random(len(rows)) < (rows["date"] - daily.index[0]).dt.days / len(daily) / 2
    halved = steady.assign(provider=steady["provider"].mask(is_lost, ""))
    changes: Any = fit(steady, market_index=index).metrics["trend"].values()
    yield {"figure": "steady share", "called": any(x and x["is_clear"] for x in changes)}
    overall = fit(halved, market_index=index).metrics["trend"]["overall"]
    yield {"figure": "halved share", "called": overall["is_clear"] and overall["change"] < 0}


def spread(items: list[Any], most: int) -> list[Any]:
    return items[:: max(-(-len(items) // most), 1)]


def source_rows(path: Path, most: int) -> Iterator[Row]:
    text = dict.fromkeys(["user_id", "category", "provider"], "str")
    table = pd.read_csv(path, dtype=text, parse_dates=["date"])
    table = table[table["user_id"].isin(spread([*table["user_id"].unique()], MOST_USERS))]
    users = table.groupby(["provider", "category"])["user_id"].nunique()
    users = users[users >= FEWEST_USERS].drop("in-store", errors="ignore")
    for firm, category in spread([*users.index], most):
        yield from trend_rows(table[table["category"] == category], firm)
    counts = users.groupby("provider").size()
    for firm in spread([*counts.index[counts > 1]], most) if "amount" in table else []:
        yield from category_rows(table, firm)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--firms", type=int, default=5, help="of each source")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [
        {"source": path.name.split(".")[0], **row}
        for path in sorted(arguments.folder.glob("markets/*.csv.gz"))
        for row in source_rows(path, arguments.firms)
    ]
    table = pd.DataFrame(rows).set_index(["figure", "source"]).astype(float)
    by_source = table.groupby(["figure", "source"]).mean()
    means = by_source.groupby("figure").mean().assign(cases=table.groupby("figure").size())
    for found in (by_source, means):
        print(found.reset_index().to_markdown(index=False, floatfmt=".3f"), end="\n\n")


if __name__ == "__main__":
    main()
