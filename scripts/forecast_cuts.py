"""The cuts on which every forecast is scored. Read with pandas, so that no release bears on them.

Every CSV file under the folder with half a year of dates is a log. Each is cut at a half, two
thirds and five sixths of its dates. One with a published split is cut there in place of the half.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

SHORTEST, LONGEST_HORIZON, MOST_USERS = 180, 364, 5_000
PUBLISHED = {"grocery_elog": 364, "cdnow": 273, "cdnow_full": 273}  # days held out
PASSED_OVER = ("truth", "calendar", "simulated")
NEWER = (  # reported apart, since methods are chosen on the rest
    "agency_cards",
    "bikes_guadalajara",
    "bitcoin_otc",
    "cash_advance",
    "charity_dmef",
    "ev_charging",
    "online_retail_2",
    "qa_travel",
    "startup_growco",
    "startup_retailco",
    "startup_saas",
    "startup_servbiz",
)


class Cut(NamedTuple):
    """Both tables have a row for each user and day: user_id, timestamp and any amount."""

    name: str
    past: pd.DataFrame  # up to and including the last day
    later: pd.DataFrame  # the horizon's days, new users included
    last_day: pd.Timestamp
    horizon: int


def logs(folder: Path | str, only: Sequence[str] = ()) -> Iterator[tuple[str, pd.DataFrame]]:
    """The older logs come first. ``only`` has logs' names, or "older" or "newer"."""
    paths = _logs(Path(folder))
    if unknown := set(only) - {*paths, "older", "newer"}:
        raise SystemExit(f"No log is named {sorted(unknown)}. There are: {', '.join(paths)}.")
    for name in sorted(paths, key=lambda name: (name in NEWER, name)):
        if not only or name in only or group_of(name) in only:
            yield name, _read(paths[name])


def cuts(folder: Path | str, only: Sequence[str] = ()) -> Iterator[Cut]:
    for name, log in logs(folder, only):
        days = pd.date_range(log["timestamp"].min(), log["timestamp"].max())
        if len(days) < SHORTEST:
            continue
        for fitted, horizon in _splits(name, len(days)):
            last_day, end = days[fitted - 1], days[fitted + horizon - 1]
            past = log[log["timestamp"] <= last_day]
            later = log[log["timestamp"].between(last_day, end, inclusive="right")]
            yield Cut(name, past, later, last_day, horizon)


def group_of(name: str) -> str:
    return "newer" if name in NEWER else "older"


def stored_at(folder: Path, cut: Cut) -> Path:
    return folder / f"{cut.name}_{cut.last_day.date()}.pkl"


def _logs(folder: Path) -> dict[str, Path]:
    paths = {}
    for path in sorted(folder.rglob("*.csv*")):
        name = path.parent.name if path.name.startswith("log.") else path.name.partition(".")[0]
        if path.parent.name != "markets" and not any(word in path.name for word in PASSED_OVER):
            paths[name] = path
    return paths


def _splits(name: str, days: int) -> list[tuple[int, int]]:
    """The days fitted and the days held out, for each of three cuts."""
    first, longest = days // 2, min(LONGEST_HORIZON, days // 3)
    if name in PUBLISHED:
        first, longest = days - PUBLISHED[name], LONGEST_HORIZON
    fits = (first, days * 2 // 3, days * 5 // 6)
    return [(fitted, min(days - fitted, longest)) for fitted in fits]


def _read(path: Path) -> pd.DataFrame:
    """A row for each user and day, for every so many users where there are too many."""
    log = pd.read_csv(path)
    if "InvoiceNo" in log:
        log = _sales(log)
    user, ids = pd.factorize(log["user_id"], sort=True)
    log = log.assign(user_id=user, timestamp=pd.to_datetime(log["timestamp"]).dt.normalize())
    log = log[user % math.ceil(len(ids) / MOST_USERS) == 0]
    visits = log.filter(["user_id", "timestamp", "amount"]).groupby(["user_id", "timestamp"])
    return visits.sum().reset_index()


def _sales(lines: pd.DataFrame) -> pd.DataFrame:
    """Online Retail's invoice lines with a customer, less returns and the sales that they undo."""
    lines = lines.dropna(subset="CustomerID").assign(units=lambda x: x["Quantity"].abs())
    is_return = lines["Quantity"] < 0
    alike = ["CustomerID", "UnitPrice", "units"]
    returns = lines.assign(returned=is_return).groupby(alike)["returned"].transform("sum")
    sales = lines[~is_return]
    sales = sales[sales.groupby(alike).cumcount() >= returns[~is_return]]
    return pd.DataFrame(
        {
            "user_id": sales["CustomerID"],
            "timestamp": sales["InvoiceDate"],
            "amount": sales["Quantity"] * sales["UnitPrice"],
        }
    )
