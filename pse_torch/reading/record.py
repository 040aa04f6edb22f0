"""How a log was read, and what became of its rows."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

KEY = "pse_torch"


@dataclass(frozen=True)
class ReadRecord:
    """It travels with a frame as the plain dict ``attrs["pse_torch"]``."""

    source: str
    path: str | None
    features_path: str | None
    user_column: str | list[str]  # a list holds the parts of an id
    time_column: str
    amount_column: str | list[str] | None  # a list holds the factors of a product
    visit: str
    min_visits: int
    features: list[str]
    timezone: str | None
    start: str | None
    end: str | None
    warnings: list[str]
    counts: dict[str, int]
    size: str | None = None
    groups: list[str] = field(default_factory=list)
    where: dict[str, Any] | None = None
    # `read` is `kept` plus the reasons in `account.MONEY`. Empty for a log with no amounts.
    money: dict[str, float] = field(default_factory=dict)
    category_column: str | None = None
    firm: list[str] | None = None

    @classmethod
    def of(cls, visits: pd.DataFrame) -> "ReadRecord":
        """The record of a frame from `read_log`."""
        return cls(**visits.attrs[KEY])

    def attach(self, visits: pd.DataFrame) -> pd.DataFrame:
        """``visits``, now carrying this record."""
        # Rounded, so that the order in which amounts were summed leaves no trace.
        money = {name: round(amount, 4) for name, amount in self.money.items()}
        visits.attrs[KEY] = {**asdict(self), "money": money}
        return visits
