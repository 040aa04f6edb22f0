"""Markets whose true shares are known, to learn the prior from and to score it on."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.reading.log import read_log
from pse_torch.shares.summaries import Typical, summarise_users

# A provider plays the firm if it has FEW users and a twentieth of its category, or MANY users.
FEW, MANY = 50, 300
NO_FIRM = ("in-store",)
# Data sets from one origin are alike, so they are held out together. Others go by their first word.
SOURCES = {"soft": "grocery"}


@dataclass(frozen=True)
class Market:
    """One firm's log, and the truth about its users, in the order of ``timeline.ids``."""

    source: str
    name: str
    log: pd.DataFrame
    timeline: Timeline
    summaries: pd.DataFrame
    elsewhere: np.ndarray
    spend_elsewhere: np.ndarray | None = None
    size: np.ndarray | None = None
    whole_market: float | None = None  # the firm's share of everyone's visits

    @property
    def visits(self) -> np.ndarray:
        """Each user's visits to the firm."""
        return self.timeline.visits

    @property
    def shares(self) -> np.ndarray:
        """Each user's true share."""
        return self.visits / (self.visits + self.elsewhere)

    @property
    def pooled(self) -> float:
        """The firm's share of all its users' visits."""
        return float(self.visits.sum() / (self.visits.sum() + self.elsewhere.sum()))


def read_markets(folder: Path) -> list[Market]:
    """Every ``shares/NAME/{log.csv.gz,truth.csv}``, and every firm in ``markets/NAME.csv.gz``."""
    markets = [_single(path.parent) for path in sorted(folder.glob("shares/*/truth.csv"))]
    for path in sorted(folder.glob("markets/*.csv.gz")):
        markets += _firms(path)
    if len({market.source for market in markets}) < 3:
        raise InputError(f"{folder} needs markets from three sources, in shares/ or markets/.")
    return markets


def source_weights(markets: list[Market]) -> np.ndarray:
    """Weights that sum to 1, and give each source an equal say."""
    sources = pd.Series([market.source for market in markets])
    return (1 / sources.map(sources.value_counts()) / sources.nunique()).to_numpy()


def _single(folder: Path) -> Market:
    log = read_log(folder / "log.csv.gz")
    timeline, summaries = _summarised(log)
    truth = pd.read_csv(folder / "truth.csv", dtype={"user_id": str}, keep_default_na=False)
    everywhere = truth.set_index("user_id")["visits_all"].loc[timeline.ids].to_numpy(float)
    elsewhere = everywhere - timeline.visits
    return Market(_source(folder.name), folder.name, log, timeline, summaries, elsewhere)


def _firms(path: Path) -> Iterator[Market]:
    name = path.name.removesuffix(".csv.gz")
    table = pd.read_csv(path, dtype={"user_id": str, "category": str, "provider": str})
    logged = [column for column in ("user_id", "date", "amount") if column in table]
    for category, rows in table.groupby("category"):
        by_user = rows.groupby("user_id")
        for provider, own in rows.groupby("provider"):
            users, whole_market = own["user_id"].nunique(), len(own) / len(rows)
            if provider in NO_FIRM or users < (FEW if whole_market >= 0.05 else MANY):
                continue
            log = read_log(own[logged])
            timeline, summaries = _summarised(log)
            spend = size = None
            if "amount" in rows:
                spend = by_user["amount"].sum() - own.groupby("user_id")["amount"].sum()
                spend = spend.loc[timeline.ids].to_numpy().clip(0)
            if "size" in rows:
                size = by_user["size"].first().loc[timeline.ids].to_numpy(float)
            elsewhere = by_user.size().loc[timeline.ids].to_numpy(float) - timeline.visits
            label = f"{name}/{category}/{provider}"
            yield Market(
                _source(name), label, log, timeline, summaries, elsewhere, spend, size, whole_market
            )


def _summarised(log: pd.DataFrame) -> tuple[Timeline, pd.DataFrame]:
    timeline = (dataset := Dataset(log)).timeline
    return timeline, summarise_users(timeline, dataset.amounts, Typical.of(dataset), timeline.end)


def _source(name: str) -> str:
    first = name.partition("_")[0]
    return SOURCES.get(first, first)
