"""A log as a run holds it, and the one place where its processes pool what they know of users.

Statistics see one process's `Timeline`, and give sums. Every process must ask for the same ones.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline, Window, amounts_of
from pse_torch.data.features import FeatureCoding, user_features, varying_warning
from pse_torch.notices import Notice
from pse_torch.processes import WHOLE, Part
from pse_torch.reading.record import ReadRecord

Value = TypeVar("Value")


class Features(NamedTuple):
    coding: FeatureCoding
    values: np.ndarray  # coded, one row for each of this process's users
    warnings: list[Notice]


@dataclass(frozen=True)
class Dataset:
    """Visits as `read_log` gives them, and what is known beyond them."""

    visits: pd.DataFrame
    truth: pd.DataFrame | None = None  # by user_id, for scoring alone: pse, iet_all, visits_all
    market_share: float | None = None  # the aggregate that this data implies, for g2
    simulated: bool = False
    part: Part = WHOLE  # whose visits these are; the record is always the whole log's
    window: Window | None = None  # of a part: the whole log's
    all_visits: pd.DataFrame | None = None  # to every provider, for scoring alone
    uncut: "Dataset | None" = None  # with the days held out, which evidence describes too

    @property
    def record(self) -> ReadRecord:
        """How the log was read, and what became of its rows."""
        return ReadRecord.of(self.visits)

    @cached_property
    def timeline(self) -> Timeline:
        """This process's users, on the whole log's clock."""
        return Timeline.of(self.visits, self.record.end, self.window)

    @property
    def amounts(self) -> np.ndarray | None:
        return amounts_of(self.visits)

    @property
    def period(self) -> list[pd.Timestamp]:
        """The times of the log's first visit and its last."""
        return [pd.Timestamp(end, unit="us") for end in (self.window or Window.of(self.visits))[:2]]

    def dealt(self, visits: pd.DataFrame, part: Part) -> "Dataset":
        """With the visits of one part alone."""
        first, last, dates_only = zip(*part.each(Window.of(visits)), strict=True)
        window = Window(min(first), max(last), all(dates_only))
        return replace(self, visits=visits, part=part, window=window)

    def total(self, statistic: Callable[..., Any], *arguments: Any) -> Any:
        """The sum over processes of ``statistic(timeline, *arguments)``."""
        return self.part.total(statistic(self.timeline, *arguments))

    def with_all_users(self, function: Callable[[pd.Index, np.ndarray], Value]) -> Value:
        """A function of every user's id and count of visits. It is called in one process."""
        everyone = [self.part.collect(x) for x in (self.timeline.ids, self.timeline.visits)]
        return self.part.by_first(lambda: function(*everyone))

    def gather(self, *tables: pd.DataFrame) -> list[pd.DataFrame] | None:
        """Tables of one row a user, with all users. None in every process but the first."""
        whole = [self.part.collect_table(table) for table in tables]
        return None if self.part.rank else whole

    def columns(
        self, names: Sequence[str], noun: str, unsaid: Collection[str] = ()
    ) -> tuple[pd.DataFrame, list[Notice]]:
        """`user_features`, with a warning for each that varies within users."""
        table, varies = user_features(self.visits, names)
        said = [(name, n) for name, n in self.part.total(varies).items() if name not in unsaid]
        return table, [varying_warning(noun, table[name], n) for name, n in said if n]

    def features(self, known: FeatureCoding | None = None) -> Features:
        """The coding is learnt from all users, unless it is ``known``."""
        table, varying = self.columns(known.names if known else self.record.features, "feature")
        everyone = self.part.collect_table(table.copy(deep=False))

        def settled() -> tuple[FeatureCoding, list[Notice]]:
            coding, dropped = (known, []) if known else FeatureCoding.fit(everyone)
            return coding, dropped + coding.transform(everyone)[1]

        coding, said = self.part.by_first(settled)
        return Features(coding, coding.transform(table)[0], varying + said)

    def describe(self) -> dict[str, Any]:
        """The ``data`` of metrics.json."""
        first, last = self.period
        return {
            **{name: value for name, value in asdict(self.record).items() if name != "warnings"},
            "simulated": self.simulated,
            "first_visit": first.isoformat(),
            "last_visit": last.isoformat(),
        }
