"""What each user has lately been bringing, and how much of it is likely to be lost."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import betainc

from pse_torch.data.daily import covered_days, slots_of
from pse_torch.data.pooling import Dataset
from pse_torch.reading.options import ReadOptions

YEAR = 365
LEAST_RISK = 0.02  # of what the user's pace would bring: less counts as none
RARE = 0.05  # a lull that chance gives more often than this is no sign of slowing


@dataclass(frozen=True)
class Habits:
    """A row a user. What they ``brought`` is counted in the ``figure``.

    The columns are ``last_visit``, ``days_silent``, ``days_known`` (since the first visit),
    ``visits_year``, ``visits_lately``, ``brought`` and ``brought_year``.
    """

    users: pd.DataFrame
    figure: str  # spend, or visits where the log has no amount above 0
    year: int  # the days of the last year, or of the whole log if it is shorter
    lately: int  # the days of the last quarter of those

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        """Of this process's users. Where visits are weeks or months, none is split."""
        days, paid = covered_days(dataset), dataset.amounts
        if paid is not None and not dataset.part.total(int((paid > 0).sum())):
            paid = None
        slots = slots_of(days, ReadOptions(visit=dataset.record.visit).period_days)
        from_start = len(days) - np.searchsorted(slots, slots)  # of each day's slot, to the end
        after_end = len(days) - np.searchsorted(slots, slots, "right")
        year = int(from_start[np.abs(from_start - YEAR).argmin()])
        lately = int(from_start[np.abs(from_start - year // 4).argmin()])
        tables = []
        for block, rows in dataset.timeline.blocks():
            day = (block.positions + 1e-9).astype(int).clip(max=len(days) - 1)
            first, last = day[block.offsets[:-1]], day[block.offsets[1:] - 1]
            brought = np.ones(len(day)) if paid is None else np.nan_to_num(paid[rows])
            age = from_start[day]
            columns = {
                "last_visit": days.as_unit("us")[last],
                "days_silent": after_end[last],
                "days_known": from_start[first],
                "visits_year": np.bincount(block.owner, age <= year).astype(int),
                "visits_lately": np.bincount(block.owner, age <= lately).astype(int),
                "brought": np.bincount(block.owner, brought),
                "brought_year": np.bincount(block.owner, brought * (age <= year)),
            }
            tables.append(pd.DataFrame(columns))
        figure = "visits" if paid is None else "spend"
        return cls(pd.concat(tables, ignore_index=True), figure, year, lately)

    def at_pace(self, days: int) -> np.ndarray:
        """What so many days would bring at the last year's pace, or at a lower lifelong one."""
        lifelong = self.users["brought"] / self.users["days_known"].clip(lower=self.year)
        return days * np.minimum(self.users["brought_year"] / self.year, lifelong).to_numpy().clip(
            0
        )

    def slowing(self) -> np.ndarray:
        """From 0 to 1: how clearly too few of the year's visits came lately."""
        known = self.users["days_known"].to_numpy()
        repeats = self.users["visits_year"].to_numpy() - (known <= self.year)
        lately = self.users["visits_lately"].to_numpy() - (known <= self.lately)
        part = (self.lately / np.minimum(known, self.year)).clip(max=1)
        by_chance, few = np.ones(len(known)), lately < part * repeats
        # The binomial's distribution function. scipy.stats is slow to import.
        by_chance[few] = betainc(repeats[few] - lately[few], lately[few] + 1, 1 - part[few])
        return (1 - by_chance / RARE).clip(0)

    def at_risk(self, p_active: np.ndarray, expected: np.ndarray, days: int) -> np.ndarray:
        """The fall from the user's pace to what is ``expected``, as far as it is no mere luck."""
        at_pace = self.at_pace(days)
        changed = np.maximum(1 - p_active, self.slowing())
        fall = np.minimum(changed * at_pace, at_pace - expected)
        return np.where(fall > LEAST_RISK * at_pace, fall, 0.0)
