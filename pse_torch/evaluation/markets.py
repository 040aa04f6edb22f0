"""Markets whose true shares are known, to learn the prior from and to score it on."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.reading.log import read_log
from pse_torch.shares.summaries import Typical, summarise_users

# A provider plays the firm if it has FEW users and a twentieth of its category, or MANY users.
FEW, MANY = 50, 300
MOST_STEPS = 40  # of a user, in `_switches`: more would make a posterior too narrow to integrate
NO_FIRM = ("in-store",)
# Data sets from one origin are alike, so they are held out together. Others go by their first word.
SOURCES = {"soft": "grocery"}


@dataclass(frozen=True)
class Market:
    """One firm's log, and the truth about its users, in the order of ``timeline.ids``."""

    source: str
    name: str
    dataset: Dataset
    elsewhere: np.ndarray
    spend_elsewhere: np.ndarray | None = None
    size: np.ndarray | None = None
    whole_market: float | None = None  # the firm's share of everyone's visits
    rates: dict[float, float] = field(default_factory=dict)  # the category's, by days: `_rates`
    last_ten: np.ndarray | None = None  # how many of each user's last ten visits came here
    daily: pd.DataFrame | None = None  # visits: here, by these users, by all; and the spend of all
    switches: np.ndarray | None = None  # [users, 5]: `_switches`
    buyers: int | None = None  # the people who came to any provider
    providers_per_trip: float = 1.0  # a trip is a day on which a person came to any

    @cached_property
    def summaries(self) -> pd.DataFrame:
        timeline, typical = self.dataset.timeline, Typical.of(self.dataset)
        return summarise_users(timeline, self.dataset.amounts, typical, timeline.end)

    @property
    def visits(self) -> np.ndarray:
        """Each user's visits to the firm."""
        return self.dataset.timeline.visits

    @property
    def shares(self) -> np.ndarray:
        """Each user's true share."""
        return self.visits / (self.visits + self.elsewhere)

    @property
    def rate(self) -> float:
        """The category's, over all the days."""
        return self.rates[max(self.rates)]

    @property
    def pooled(self) -> float:
        """The firm's share of all its users' visits."""
        return float(self.visits.sum() / (self.visits.sum() + self.elsewhere.sum()))


def read_markets(folder: Path, halves: bool = False) -> list[Market]:
    """Every ``shares/NAME/{log.csv.gz,truth.csv}``, and every firm in ``markets/NAME.csv.gz``.

    With ``halves``, the latter alone, and each as it was in the first half of its dates.
    """
    markets = [_single(p.parent) for p in sorted(folder.glob("shares/*/truth.csv")) if not halves]
    for path in sorted(folder.glob("markets/*.csv.gz")):
        markets += _firms(path, halves)
    if len({market.source for market in markets}) < 3:
        raise InputError(f"{folder} needs markets from three sources, in shares/ or markets/.")
    return markets


def source_weights(markets: list[Market]) -> np.ndarray:
    """Weights that sum to 1, and give each source an equal say."""
    sources = pd.Series([market.source for market in markets])
    return (1 / sources.map(sources.value_counts()) / sources.nunique()).to_numpy()


def some_of_each(markets: list[Market], most: int) -> list[Market]:
    """Up to so many of each source, evenly spaced."""
    by_source: dict[str, list[Market]] = {}
    for market in markets:
        by_source.setdefault(market.source, []).append(market)
    return [market for own in by_source.values() for market in own[:: -(-len(own) // most)]]


def _single(folder: Path) -> Market:
    dataset = Dataset(read_log(folder / "log.csv.gz"))
    truth = pd.read_csv(folder / "truth.csv", dtype={"user_id": str}, keep_default_na=False)
    truth = truth.set_index("user_id").loc[dataset.timeline.ids]
    elsewhere = truth["visits_all"].to_numpy(float) - dataset.timeline.visits
    spend = truth.eval("spend_all - spend").to_numpy().clip(0) if "spend_all" in truth else None
    whole_market = float(truth["market_share"].iloc[0]) if "market_share" in truth else None
    return Market(_source(folder.name), folder.name, dataset, elsewhere, spend, None, whole_market)


def _firms(path: Path, halves: bool) -> Iterator[Market]:
    name = path.name.removesuffix(".csv.gz")
    table = pd.read_csv(path, dtype={"user_id": str, "category": str, "provider": str})
    table["day"] = (dates := pd.to_datetime(table["date"])).sub(dates.min()).dt.days
    logged = [column for column in ("user_id", "date", "amount") if column in table]
    days = table["day"].max() + 1
    for category, rows in table.groupby("category"):
        rates, rows = _rates(rows, days), rows[rows["day"] < days / (1 + halves)]
        by_user = rows.groupby("user_id")
        per_trip = len(rows) / rows.groupby(["user_id", "day"]).ngroups
        # The order of one day's visits is not known.
        ordered = rows.sample(frac=1, random_state=0).sort_values("day", kind="stable")
        last = ordered.groupby("user_id").tail(10)
        for provider, own in rows.groupby("provider"):
            users, whole_market = own["user_id"].nunique(), len(own) / len(rows)
            if provider in NO_FIRM or users < (FEW if whole_market >= 0.05 else MANY):
                continue
            dataset = Dataset(read_log(own[logged]))
            ids, spend, size = dataset.timeline.ids, None, None
            if "amount" in rows:
                spend = by_user["amount"].sum() - own.groupby("user_id")["amount"].sum()
                spend = spend.loc[ids].to_numpy().clip(0)
            if "size" in rows:
                size = by_user["size"].first().loc[ids].to_numpy(float)
            elsewhere = by_user.size().loc[ids].to_numpy(float) - dataset.timeline.visits
            label = f"{name}/{category}/{provider}"
            ours = (last["provider"] == provider).groupby(last["user_id"]).sum().loc[ids].to_numpy()
            known = elsewhere, spend, size, whole_market, rates, ours, _daily(rows, own)
            switches = _switches(ordered, provider)
            yield Market(_source(name), label, dataset, *known, switches, by_user.ngroups, per_trip)


def _switches(ordered: pd.DataFrame, provider: str) -> np.ndarray:
    """Steps here to here, here to away, away to here and away to away, and the days they took.

    As in the timing model, a user is watched from their first visit here.
    """
    rows = ordered[["user_id", "day"]].assign(here=ordered["provider"] == provider)
    rows = rows[rows.groupby("user_id")["here"].cummax()].groupby("user_id").head(MOST_STEPS + 1)
    by_user = rows.groupby("user_id")
    kinds = 3 - 2 * by_user["here"].shift().astype(float) - rows["here"]
    counts = [(kinds == kind).groupby(rows["user_id"]).sum() for kind in range(4)]
    end = by_user["day"].max().where(by_user.size() > MOST_STEPS, ordered["day"].max())
    return np.column_stack([*counts, end - by_user["day"].min() + 0.5])


def _daily(rows: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    parts = {"here": own, "users": rows[rows["user_id"].isin(own["user_id"])], "market": rows}
    daily = {name: part.groupby("date").size() for name, part in parts.items()}
    if "amount" in rows:
        daily["market_spend"] = rows.groupby("date")["amount"].sum()
    table = pd.DataFrame(daily)
    return table.set_axis(pd.to_datetime(table.index)).asfreq("D").fillna(0)


def _rates(rows: pd.DataFrame, days: int) -> dict[float, float]:
    """Visits by the average person who came: over all the days, a half of them, and a quarter."""
    return {
        days / parts: len(rows) / rows.groupby(["user_id", rows["day"] * parts // days]).ngroups
        for parts in (1, 2, 4)
    }


def _source(name: str) -> str:
    first = name.partition("_")[0]
    return SOURCES.get(first, first)
