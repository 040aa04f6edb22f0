"""What the analysis of one log gives. Each table is declared here, and nowhere else."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self, cast

import pandas as pd

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.state import State
from pse_torch.errors import InputError
from pse_torch.forecast.scores import ForecastCheck
from pse_torch.notices import Notice, with_agreeing_advice, without

if TYPE_CHECKING:
    from pse_torch.timing.fit import TimingFit

NO_USERS = "A saved model keeps no user's data: call score(log), or score_with_metrics(log)"


def table(known_by: str) -> dict[str, str]:
    """A CSV file of the run folder. A column of its header tells it from a user's own file."""
    return {"known_by": known_by}


@dataclass(repr=False, eq=False)
class Results:
    """The rows of each CSV file, or None, and metrics.json. A new table is keyword-only."""

    users: pd.DataFrame | None = field(default=None, metadata=table("visits_elsewhere_low"))
    metrics: Metrics = field(default_factory=lambda: cast(Metrics, {}))
    groups: pd.DataFrame | None = field(default=None, metadata=table("visits_elsewhere_low"))
    periods: pd.DataFrame | None = field(default=None, metadata=table("visits_elsewhere_low"))
    categories: pd.DataFrame | None = field(default=None, metadata=table("visits_elsewhere_low"))
    user_categories: pd.DataFrame | None = field(
        default=None, metadata=table("visits_elsewhere_low")
    )
    forecast: pd.DataFrame | None = field(default=None, metadata=table("new_users_low"))
    backtest: pd.DataFrame | None = field(
        default=None, kw_only=True, metadata=table("timing_model")
    )
    budget: pd.DataFrame | None = field(default=None, kw_only=True, metadata=table("new_users_low"))
    cohorts: pd.DataFrame | None = field(
        default=None, kw_only=True, metadata=table("has_older_customers")
    )
    review: pd.DataFrame | None = field(
        default=None, kw_only=True, metadata=table("high,actual,days")
    )
    competitors: pd.DataFrame | None = field(default=None, kw_only=True, metadata=table("part_low"))
    lists: pd.DataFrame | None = field(default=None, kw_only=True, metadata=table("at_stake"))

    @property
    def notices(self) -> list[Notice]:
        """The warnings, each with its code and its audience."""
        return [Notice.from_dict(saved) for saved in self.metrics["notices"]]

    def warn(self, notices: Iterable[Notice]) -> None:
        said = with_agreeing_advice([*self.notices, *notices])
        self.metrics["warnings"] = [notice.text for notice in said]
        self.metrics["notices"] = [notice.to_dict() for notice in said]

    def withdraw(self, *codes: str) -> None:
        kept = without(self.notices, *codes)
        self.metrics["warnings"], self.metrics["notices"] = [], []
        self.warn(kept)


KNOWN_BY = {item.name: item.metadata["known_by"] for item in fields(Results) if item.metadata}
TABLES = tuple(KNOWN_BY)


@dataclass(frozen=True)
class Details:
    """What a fit leaves for the report, beyond its tables."""

    inputs: pd.DataFrame = field(default_factory=pd.DataFrame)  # what the rule read of each user
    known: pd.DataFrame = field(default_factory=pd.DataFrame)  # actual values and baselines
    timing: "TimingFit | None" = None
    holdout: ForecastCheck | None = None
    untested: pd.DataFrame | None = None  # the forecast itself, as rows of backtest.csv


@dataclass(repr=False, eq=False)
class Analysis(Results, State):
    """A log's results, and the state that gave them."""

    details: Details = field(default_factory=Details, kw_only=True)

    @classmethod
    def of(cls, *parts: State | Results, **changes: Any) -> Self:
        """From a state, results, or both."""
        found = {name: value for part in parts for name, value in vars(part).items()} | changes
        return cls(**{item.name: found[item.name] for item in fields(cls) if item.name in found})

    @property
    def comparison(self) -> pd.DataFrame:
        """The users, beside what is known of them."""
        return self.table("users").join(self.details.known)

    def table(self, name: str) -> pd.DataFrame:
        """One that the analysis must have."""
        if (found := getattr(self, name)) is None:
            raise InputError(f"There is nothing to show. {NO_USERS}.")
        return found


def in_order(table: pd.DataFrame, released: Sequence[str]) -> pd.DataFrame:
    """Released columns keep their places, and newer ones follow."""
    first = [name for name in released if name in table]
    return table[[*first, *table.columns.drop(first)]]


def totals_of(row: Mapping[Any, Any] | pd.Series) -> dict[str, float]:
    """The figures of a row of groups.csv, without those that name and count the group."""
    figures = pd.Series(row).drop(["by", "group", "users", "visits"])
    return {str(name): float(value) for name, value in figures.dropna().items()}
