"""Score spend at risk and the lists: on made businesses, on stored forecasts, and on markets.

The forecasts are those that run_forecasts.py stored. The lists are made from them with no refit.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benchmark_shares import log_of
from forecast_cuts import Cut, cuts, group_of, stored_at

import pse_torch
from pse_torch.data.pooling import Dataset
from pse_torch.evaluation.markets import Market, read_markets, some_of_each
from pse_torch.forecast.at_risk import Habits
from pse_torch.lists.choice import Candidates, largest, list_length, silent_big_spenders

USERS, HORIZON, STOPPED_DAYS, PANEL = 1_500, 90, 90, 100
BUSINESSES = {  # the log's days, the mean gap, and the gamma shape of users' rates
    "weekly, alike": (365, 7, 10),
    "fortnightly, varied": (730, 14, 3),
    "monthly, very varied": (730, 30, 1),
}
PARTS = ("made", "cuts", "markets")

Row = dict[str, Any]


def made_business(name: str, stopped: int) -> Row:
    """Nobody leaves or slows, but for the first so many users, who have lately stopped."""
    (days, gap, shape), random = BUSINESSES[name], np.random.default_rng(1)
    comes = random.random((USERS, days)) < random.gamma(shape, 1 / shape / gap, (USERS, 1))
    comes[:stopped, -STOPPED_DAYS:] = False
    user, day = np.nonzero(comes)
    amount = random.lognormal(3, 0.5, USERS)[user] * random.lognormal(0, 0.4, len(user))
    dates = pd.date_range("2022-01-03", periods=days)
    log = pd.DataFrame({"user_id": user, "timestamp": dates[day], "amount": amount})
    model = pse_torch.fit(log, horizon=HORIZON, sampler="laplace", trainer={"threads": 1})
    users, lists = model.table("users"), model.table("lists")
    ids = users["user_id"].astype(int)
    at_pace = np.bincount(user, amount * (day >= days - 365))[ids] * HORIZON / 365
    row = {
        "business": name,
        "stopped": stopped,
        "at risk, of forecast": users["spend_at_risk"].sum() / users["spend_next"].sum(),
        "users above their pace": int((users["spend_at_risk"] > at_pace + 1e-6).sum()),
    }
    if stopped:
        kept = lists.loc[lists["list"] == "keep", "user_id"].astype(int) < stopped
        simple = silent_big_spenders(_habits(log, dates[-1])[1].users, stopped // 2)
        row["stopped, of keep's top half"] = kept.head(stopped // 2).mean()
        row["of the simple list's"] = (ids.take(simple) < stopped).mean()
        row["of all keep"] = kept.mean()
    return row


def _habits(log: pd.DataFrame, last_day: pd.Timestamp) -> tuple[pd.Index, Habits]:
    dataset = Dataset(pse_torch.read_log(log, end=str(last_day.date())))
    return dataset.timeline.ids, Habits.of(dataset)


def stored_cut(cut: Cut, stored: pd.DataFrame) -> Row:
    """A fall is from the last year's pace. Each list is beside a simple one of its own length."""
    ids, habits = _habits(cut.past, cut.last_day)
    users = stored.set_index("user_id").loc[ids]
    later = cut.later.groupby("user_id")
    brought = later["amount"].sum() if habits.figure == "spend" else later.size()
    actual = brought.reindex(ids.astype(int), fill_value=0).to_numpy()
    fall = habits.users["brought_year"].to_numpy() * cut.horizon / habits.year - actual
    p_active, expected = (users[x].to_numpy() for x in ("p_active", f"{habits.figure}_next"))
    candidates = Candidates(habits, p_active, expected, cut.horizon, expected)
    keep = candidates.lists()["keep"]
    tenth = largest(candidates.at_risk, list_length(len(ids)))

    def beats_simple(places: np.ndarray) -> bool:
        return bool(fall[places].sum() > fall[silent_big_spenders(habits.users, len(places))].sum())

    return {
        "group": group_of(cut.name),
        "log": cut.name,
        "keep fell more": beats_simple(keep),
        "the tenth most at risk did": beats_simple(tenth),
        "keep's fall, over its risk": fall[keep].sum() / candidates.at_risk[keep].sum(),
    }


def grow_in(market: Market) -> Row:
    """The part of all true spend elsewhere that each list holds."""
    assert market.spend_elsewhere is not None
    log, ids = log_of(market), market.dataset.timeline.ids
    truth = pd.Series(market.spend_elsewhere / market.spend_elsewhere.sum(), ids)
    panel = pd.Series(market.shares, ids).sample(min(PANEL, len(ids) // 2), random_state=0)
    size: dict[str, Any] = {} if market.size is None else {"size": "wallet"}
    row: Row = {"source": market.source}
    for name, options in (("no evidence", {}), ("a panel and any size", {"panel": panel, **size})):
        model = pse_torch.estimate_shares(
            log[["user_id", "timestamp", "amount", *size.values()]], features=[], **options
        )
        lists, users = model.table("lists"), model.table("users")
        grow = lists.loc[lists["list"] == "grow", "user_id"]
        row[f"grow, with {name}"] = truth[grow].sum()
    return row | {"top spenders": truth[users.nlargest(len(grow), "spend")["user_id"]].sum()}


def show(table: pd.DataFrame) -> None:
    print(table.to_markdown(floatfmt=".3f"), "\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, help="the folder of logs and markets")
    parser.add_argument("stored", type=Path, nargs="*", help="folders of stored forecasts")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if "made" in given.parts:
        rows = [made_business(name, n) for name in BUSINESSES for n in (0, USERS // 10)]
        show(pd.DataFrame(rows).set_index("business"))
    if "cuts" in given.parts and given.stored:
        rows = []
        for cut in cuts(given.logs):
            paths = [stored_at(folder, cut) for folder in given.stored]
            found: Row = next((pd.read_pickle(path) for path in paths if path.exists()), {})
            if "users" in found:
                rows.append(stored_cut(cut, found["users"]))
            else:
                print(f"No forecast is stored for {cut.name} {cut.last_day.date()}.")
        table = pd.DataFrame(rows)
        summary = dict.fromkeys(table.columns[2:], "mean") | {table.columns[-1]: "median"}
        for by in ("log", "group"):
            show(table.groupby(by).agg(summary).assign(cuts=table.groupby(by).size()))
    if "markets" in given.parts:
        markets = [x for x in read_markets(given.logs) if x.spend_elsewhere is not None]
        sources = pd.DataFrame(map(grow_in, some_of_each(markets, 4))).groupby("source")
        table = sources.mean().assign(markets=sources.size())
        show(pd.concat([table, table.mean().to_frame("mean").T]))


if __name__ == "__main__":
    main()
