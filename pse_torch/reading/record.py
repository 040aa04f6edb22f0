"""How a log was read, and what became of its rows."""

import os
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from pse_torch.notices import Notice
from pse_torch.passwords import hidden
from pse_torch.reading.option_checks import is_database, is_file_list, url_of

KEY = "pse_torch"
SPELLING = ("dayfirst", "decimal", "encoding")
UNCODED = "reading"  # the code of a warning that was stored as a sentence alone


def path_of(source: object) -> str | list[str] | None:
    """What a record may say of where a table came from."""
    if is_database(source):
        return hidden(url_of(source))
    if is_file_list(source):
        return [os.fspath(one) for one in source]
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


@dataclass(frozen=True)
class ReadRecord:
    """It travels with a frame as the plain dict ``attrs["pse_torch"]``."""

    source: str
    path: str | list[str] | None
    features_path: str | list[str] | None
    user_column: str | list[str]  # a list holds the parts of an id
    time_column: str
    amount_column: str | list[str] | None  # a list holds the factors of a product
    visit: str
    min_visits: int
    features: list[str]
    timezone: str | None
    start: str | None
    end: str | None
    warnings: list[Notice]
    counts: dict[str, int]
    size: str | None = None
    groups: list[str] = field(default_factory=list)
    where: dict[str, Any] | None = None
    # `read` is `kept` plus the reasons in `account.MONEY`. Empty for a log with no amounts.
    money: dict[str, float] = field(default_factory=dict)
    category_column: str | None = None
    firm: list[str] | None = None
    # Those of `SPELLING` that were set, for the calendar and the market index.
    spelling: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, visits: pd.DataFrame) -> "ReadRecord":
        """The record of a frame from `read_log`."""
        fields = dict(visits.attrs[KEY])
        known = {saved["text"]: Notice.from_dict(saved) for saved in fields.pop("notices", ())}
        fields["warnings"] = [known.get(text, Notice(UNCODED, text)) for text in fields["warnings"]]
        return cls(**fields)

    def attach(self, visits: pd.DataFrame) -> pd.DataFrame:
        """``visits``, now carrying this record."""
        # Rounded, so that the order in which amounts were summed leaves no trace.
        money = {name: round(amount, 4) for name, amount in self.money.items()}
        # Parquet stores attrs as JSON, which keeps only the words of each warning.
        notices = [notice.to_dict() for notice in self.warnings]
        visits.attrs[KEY] = {**asdict(self), "money": money, "notices": notices}
        return visits
