"""Score shares by period and by category, each source with a prior learned on the others.

FOLDER is as for learn_prior.py. Indexes are given as users get them: as tables, rounded.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import run_script, using_prior

import pse_torch
from pse_torch.evaluation.markets import Market, read_markets, some_of_each
from pse_torch.evaluation.prior_learning import fit_market, learn_prior

FEWEST_CATEGORIES = 2


def indexes(daily: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame | None]]:
    yield "no index", None
    kinds = [("monthly visits", "market", "MS", 0), ("monthly spend", "market_spend", "MS", 0)]
    kinds += [("quarterly visits", "market", "QS", 0), ("weekly, 10% noise", "market", "7D", 10)]
    for name, column, spacing, noise in kinds:
        if column in daily:
            # A published figure is of its whole interval, even where our data ends within it.
            means = daily[column].resample(spacing).mean()
            lengths = np.diff(pd.date_range(means.index[0], periods=len(means) + 1, freq=spacing))
            values = means * (lengths / np.timedelta64(1, "D"))
            values *= np.random.default_rng(0).lognormal(0, noise / 100, len(values))
            if spacing != "QS" or len(daily) > 270:
                yield name, (100 * values / values.max()).round().rename_axis("date").reset_index()


def period_rows(market: Market) -> Iterator[dict[str, Any]]:
    assert market.daily is not None
    log, rate = market.dataset.visits, next(iter(market.rates.items()))
    levels = {"none": {}, "rate": {"category_rate_days": rate[0], "category_rate": rate[1]}}
    for level, evidence in levels.items():
        model = pse_torch.estimate_shares(log, **evidence)
        for period, spacing in (("month", "MS"), ("quarter", "QS")):
            sums = market.daily.resample(spacing).sum()
            for name, index in indexes(market.daily):
                try:
                    table = model.score_with_metrics(log, period=period, market_index=index).periods
                except pse_torch.InputError:  # a firm too short-lived for this index
                    continue
                assert table is not None
                table = table.set_index("period")
                change = (sums["here"] / sums["users"]).diff().reindex(table.index)
                whole = (
                    ~table["partial"] & ~table["partial"].shift(fill_value=True) & change.notna()
                )
                table, change = table[whole], change[whole]
                if whole.any():
                    yield {
                        **{"period": period, "index": name, "level": level},
                        "off by": (table["change"] - change).abs().mean(),
                        "no change": change.abs().mean(),
                        "held": change.between(table["change_low"], table["change_high"]).mean(),
                        "width": (table["change_high"] - table["change_low"]).mean(),
                    }


def category_rows(path: Path) -> Iterator[dict[str, Any]]:
    """For each firm, its categories with 50 users or more."""
    table = pd.read_csv(path, dtype={"user_id": str, "category": str, "provider": str})
    everyone = table.groupby(["category", "user_id"]).size()
    days = np.ptp(pd.to_datetime(table["date"]).to_numpy()) / np.timedelta64(1, "D") + 1
    rates = everyone.groupby("category").mean().rename("category_rate").reset_index()
    rates["category_rate_days"] = days
    for provider, own in table.groupby("provider"):
        here = own.groupby(["category", "user_id"]).size()
        users = here.groupby("category").size()
        if provider == "in-store" or (users >= 50).sum() < FEWEST_CATEGORIES:
            continue
        truth = (here / everyone).dropna()
        model = pse_torch.estimate_shares(
            own.drop(columns=["provider", "size"], errors="ignore"),
            category_column="category",
            category_evidence=rates,
        )
        assert model.categories is not None and model.user_categories is not None
        shares = model.user_categories.set_index(["category", "user_id"])["pse"]
        for row in model.categories.query("users >= 50 and visits > 0").itertuples():
            actual, rate = truth[row.category], everyone[row.category].mean()
            yield {
                "off by": abs(row.pse - actual.mean()),
                "visits over the rate": abs(min(row.visits / row.users / rate, 1) - actual.mean()),
                "held": row.pse_low <= actual.mean() <= row.pse_high,
                "user ratio": (shares[row.category] - actual).std() / actual.std(),
            }


def cost(path: Path) -> float:
    """The time of a command with twenty categories over that with one, on the same rows."""
    log, seconds = pd.read_csv(path)[["user_id", "date", "amount"]], []
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, 20):
            kinds = np.random.default_rng(0).integers(count, size=len(log))
            log.assign(kind=kinds).to_csv(file := f"{folder}/log.csv", index=False)
            options = "sampler=none", "data.category_column=kind", f"hydra.run.dir={folder}/run"
            seconds.append(run_script("train.py", f"data.path={file}", *options).seconds)
    return seconds[1] / seconds[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--markets", type=int, default=6, help="of each source, for periods")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    fits = [fit_market(market) for market in read_markets(arguments.folder)]
    periods, categories = [], []
    paths = sorted(arguments.folder.glob("markets/*.csv.gz"))
    for path in paths:
        own = [x.market for x in fits if x.market.name.startswith(path.name.split(".")[0] + "/")]
        source = {"source": own[0].source}
        with using_prior(learn_prior([x for x in fits if x.market.source != own[0].source])):
            for market in some_of_each(own, arguments.markets):
                periods += [source | row for row in period_rows(market)]
            categories += [source | row for row in category_rows(path)]
    by_source = pd.DataFrame(periods).groupby(["period", "index", "level", "source"]).mean()
    tables = [by_source.groupby(level=[0, 1, 2]).mean(), by_source.loc["month", :, "rate"]]
    for table in (*tables, pd.DataFrame(categories).groupby("source").mean()):
        print(table.reset_index().to_markdown(index=False, floatfmt=".3f"), end="\n\n")
    print(f"Twenty categories take {cost(paths[0]):.1f} times as long as one.")


if __name__ == "__main__":
    main()
