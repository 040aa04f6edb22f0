"""The totals that a fit forecast, as its model keeps them, and a later log set beside them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days, daily_visits, month_starts
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.history import what_followed
from pse_torch.forecast.paths import TOTALS, Paths
from pse_torch.forecast.record import FIGURES, misses
from pse_torch.notices import Notice

WHOLE = "so far"  # the period of all the days reviewed
REVIEWED = {"total_spend": "all revenue", "total_visits": "all visits", **FIGURES}
ALARMING = ["total_spend", "total_visits", "visits"]
COMPARED_DAYS, SAME_LOG = 91, 0.8  # the lesser of two logs' visits on those days, over the greater
REACHES_BACK = 0.9  # of the fitted log's days, for a later one to know its users
ENDS = {"forecast": "", "low": "_low", "high": "_high"}


@dataclass(frozen=True)
class KeptForecast:
    """Totals alone. Each list has a value a day, so a log that ends on any day can be reviewed."""

    first_day: str  # of the fitted log
    last_day: str
    last_visits: list[int]  # on its last days, by which it is known again
    so_far: dict[str, list[float]]  # each figure and range, from the first day ahead
    in_month: dict[str, list[float]]  # the same, from the first day of each month

    @classmethod
    def of(cls, paths: Paths, dataset: Dataset) -> "KeptForecast":
        visits, days = daily_visits(dataset), paths.middle.index
        starts, stops = month_starts(days), np.arange(len(days)) + 1
        firsts = starts[np.searchsorted(starts, stops) - 1]
        so_far, in_month = (
            {str(name): x.tolist() for name, x in paths.sums(first, stops).items()}
            for first in (0 * stops, firsts)
        )
        first_day, last_day = (f"{day:%Y-%m-%d}" for day in visits.index[[0, -1]])
        return cls(first_day, last_day, visits[-COMPARED_DAYS:].tolist(), so_far, in_month)

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.date_range(self.last_day, periods=len(self.so_far["visits"]) + 1)[1:]


@dataclass(frozen=True)
class Review:
    rows: pd.DataFrame | None  # of review.csv
    notices: list[Notice]

    @classmethod
    def of(cls, kept: KeptForecast, dataset: Dataset) -> "Review":
        """A log that ends no later than the fitted one has nothing to review, and needs no word."""
        visits, last_day = daily_visits(dataset), pd.Timestamp(kept.last_day)
        if visits.index[-1] <= last_day:
            return cls(None, [])
        if reason := _unlike(kept, visits):
            return cls(None, [not_reviewed(reason)])
        actual = _what_happened(kept, dataset)
        starts = month_starts(actual.index)
        rows = [
            _rows(f"{actual.index[start]:%Y-%m}", kept.in_month, stop, actual[start:stop])
            for start, stop in zip(starts, [*starts[1:], len(actual)], strict=True)
            if actual[start:stop].notna().all(axis=None)
        ]
        if actual.notna().all(axis=None):
            rows.insert(0, _rows(WHOLE, kept.so_far, len(actual), actual))
        if not rows:
            reason = (
                f"it ran to {kept.days[-1]:%Y-%m-%d}, and this log has none of its months whole"
            )
            return cls(None, [not_reviewed(reason)])
        table = pd.concat(rows, ignore_index=True)
        return cls(table, _time_to_fit_again(kept, table, visits.index[-1]))

    @property
    def account(self) -> dict[str, Any] | None:
        """The ``review`` of metrics.json."""
        if self.rows is None:
            return None
        lead = _leading(self.rows)
        lead = lead.assign(missed=lead.index.isin(misses(lead).index)).set_index("figure")
        return {
            "period": lead["period"].iloc[0],
            "days": int(lead["days"].iloc[0]),
            "figures": lead[[*ENDS, "actual", "missed"]].to_dict("index"),
            "causes": _causes(lead),
        }


def not_reviewed(reason: str) -> Notice:
    return Notice("not_reviewed", f"The model's forecast was not reviewed: {reason}.")


def _unlike(kept: KeptForecast, visits: pd.Series) -> str | None:
    """Another shop's log, or a part of this one's, is not what was forecast."""
    then = pd.Series(
        kept.last_visits, pd.date_range(end=kept.last_day, periods=len(kept.last_visits))
    )
    both = then.index.intersection(visits.index)
    fitted, scored = int(then[both].sum()), int(visits[both].sum())
    if min(fitted, scored) >= SAME_LOG * max(fitted, scored):
        return None
    return (
        f"from {both[0]:%Y-%m-%d} to {both[-1]:%Y-%m-%d} this log has {scored:,} visits, where the "
        f"fitted one had {fitted:,}, so it is of other users"
    )


def _what_happened(kept: KeptForecast, dataset: Dataset) -> pd.DataFrame:
    """A row for each day forecast, up to the log's end. Those before its start are missing."""
    days, last_day = covered_days(dataset), pd.Timestamp(kept.last_day)
    actual = what_followed(dataset, last_day)
    for name, parts in TOTALS.items():
        if parts[0] in actual:
            actual[name] = actual[list(parts)].sum(axis=1)
    if last_day - days[0] < REACHES_BACK * (last_day - pd.Timestamp(kept.first_day)):
        actual = actual.filter(list(TOTALS))  # old customers would pass for new ones
    figures = [name for name in REVIEWED if name in actual and name in kept.so_far]
    return actual[figures].reindex(kept.days[kept.days <= days[-1]])


def _rows(
    period: str, said: dict[str, list[float]], stop: int, actual: pd.DataFrame
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "period": period,
            "figure": figure,
            **{column: said[f"{figure}{end}"][stop - 1] for column, end in ENDS.items()},
            "actual": happened,
            "days": len(actual),
        }
        for figure, happened in actual.sum().items()
    )


def _leading(rows: pd.DataFrame) -> pd.DataFrame:
    """The whole period's or, in a log that starts late, the latest month's."""
    periods = rows["period"]
    return rows[periods == (WHOLE if (periods == WHOLE).any() else periods.iloc[-1])]


def _causes(lead: pd.DataFrame) -> dict[str, float]:
    """What happened less the forecast, in parts that add up. They are money, where there is any."""
    if "visits" not in lead.index:
        return {}
    said, actual = lead["forecast"], lead["actual"]
    off = actual - said
    if "spend" not in lead.index:
        return {"visits": off["visits"], "new_users": off["total_visits"] - off["visits"]}
    by_visits = off["visits"] * said["spend"] / said["visits"] if said["visits"] else 0.0
    return {"visits": by_visits, "amounts": off["spend"] - by_visits, "new_users": off["new_spend"]}


def _time_to_fit_again(kept: KeptForecast, rows: pd.DataFrame, end: pd.Timestamp) -> list[Notice]:
    advice = "Fit again, on the log as it now is."
    if misses(_leading(rows))["figure"].isin(ALARMING).any():
        finding = f"The forecast made on {kept.last_day} has missed, so plans built on it are out."
        return [Notice.for_director("review_missed", finding, advice)]
    if end >= kept.days[-1]:
        text = f"The model's own forecast ended on {kept.days[-1]:%Y-%m-%d}. {advice}"
        return [Notice("forecast_used_up", text)]
    return []
