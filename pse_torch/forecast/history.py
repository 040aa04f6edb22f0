"""A log as sums by cohort and by slot. A slot is a week, or a month where visits are months."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days, slots_of
from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.reading.options import ReadOptions
from pse_torch.timing.calendar import Calendar

WEEK = 7
RUSH, RUSH_DAYS = 2.0, 182  # a slot is a rush at this many times the third busiest of so many days
MOSTLY_CLOSED = 0.1  # of the usual slot's exposure


def slot_length(dataset: Dataset) -> float:
    """In days."""
    return max(ReadOptions(visit=dataset.record.visit).period_days, WEEK)


def past_slots(days: pd.DatetimeIndex, length: float) -> np.ndarray:
    """Each day's slot. Weeks are counted back from the last day, so the first may be short."""
    if length != WEEK:
        return slots_of(days, length)
    return (np.arange(len(days)) + -len(days) % WEEK) // WEEK


@dataclass(frozen=True)
class History:
    """What was known on some day. A cohort is the users whose first visit fell in one slot."""

    slot_days: float
    days: pd.DatetimeIndex
    exposure: np.ndarray  # each slot's days, weighed by the calendar's index
    arrivals: np.ndarray  # each cohort's users
    sums: dict[str, np.ndarray]  # of ``visits`` and any ``spend``: [cohort, slot]

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        calendar: Calendar | None,
        ceiling: float | None,
        last_day: pd.Timestamp | None = None,
    ) -> "History":
        """No visit's amount counts for more than the ``ceiling``. With none, there is no spend."""
        days, length = covered_days(dataset), slot_length(dataset)
        days = days if last_day is None else days[days <= last_day]
        slots, paid = past_slots(days, length), dataset.amounts
        size = slots[-1] + 1
        slots_or_later = np.append(slots, size)

        def summed(timeline: Timeline, of_spend: bool) -> np.ndarray:
            table = np.zeros((size + 1) ** 2)
            for block, rows in timeline.blocks():
                slot = slots_or_later[block.positions.astype(int).clip(max=len(days))]
                cell = slot[block.offsets[:-1]][block.owner] * (size + 1) + slot
                weights = capped(paid[rows], ceiling) if of_spend and paid is not None else None
                table += np.bincount(cell, weights, len(table))
            return table.reshape(size + 1, -1)[:size, :size]

        def arrived(timeline: Timeline) -> np.ndarray:
            first = (timeline.first + timeline.opening).astype(int).clip(max=len(days))
            return np.bincount(slots_or_later[first], minlength=size + 1)[:size]

        sums = {"visits": dataset.total(summed, False)}
        if ceiling is not None:
            sums["spend"] = dataset.total(summed, True)
        exposure = np.bincount(slots, _mean_index(calendar or Calendar(), dataset, days))
        return cls(length, days, exposure, dataset.total(arrived).astype(float), sums)

    def __len__(self) -> int:
        return len(self.exposure)

    def slots(self, days: float) -> int:
        """The nearest whole number of slots, and at least one."""
        return max(1, round(days / self.slot_days))

    @property
    def slot_of_day(self) -> np.ndarray:
        return past_slots(self.days, self.slot_days)

    @cached_property
    def open_slots(self) -> np.ndarray:
        return np.flatnonzero(self.exposure > MOSTLY_CLOSED * self.exposure.mean())

    def by_age(self, table: np.ndarray) -> np.ndarray:
        """``[cohort, slot]`` as ``[cohort, age]``, with 0 at the ages not yet reached."""
        aged = np.zeros(table.shape)
        for cohort, row in enumerate(table):
            aged[cohort, : len(self) - cohort] = row[cohort:]
        return aged

    @cached_property
    def exposure_by_age(self) -> np.ndarray:
        return self.by_age(np.broadcast_to(self.exposure, (len(self), len(self))))

    def usual_part(self, values: np.ndarray) -> np.ndarray:
        """How much of each slot's value is no rush. One that comes every month is usual."""
        part, recent = np.ones(len(self)), self.open_slots[-self.slots(RUSH_DAYS) :]
        recent = recent[recent >= len(self) // 4]  # a log's first weeks meet all its old customers
        if len(recent) < 5:
            return part
        rates = values[recent] / self.exposure[recent]
        third = np.sort(rates)[-3]
        by_chance = 3 * np.sqrt((third + 1 / self.exposure[recent]) / self.exposure[recent])
        is_rush = rates > RUSH * third + by_chance
        part[recent[is_rush]] = third / rates[is_rush]
        return part


def _mean_index(calendar: Calendar, dataset: Dataset, days: pd.DatetimeIndex) -> np.ndarray:
    """Over the users who had come by the last of the days. Some may have calendars of their own."""
    if calendar.own is None:
        return calendar.index(days)
    timeline = dataset.timeline
    known = timeline.ids[timeline.first + timeline.opening < len(days)]
    cells = calendar.cells(known, days)
    own = np.bincount(cells.days, calendar.lifts(cells), len(days))
    return calendar.index(days) * (1 + dataset.part.total(own) / dataset.part.total(len(known)))


def capped(paid: np.ndarray, ceiling: float | None) -> np.ndarray:
    """A visit with no amount brings nothing."""
    paid = np.nan_to_num(paid)
    return paid if ceiling is None else paid.clip(-ceiling, ceiling)


def what_followed(
    dataset: Dataset, last_day: pd.Timestamp, ceiling: float | None = None
) -> pd.DataFrame:
    """Each later day of the log, with the forecast's figures as they came to pass."""
    days, paid = covered_days(dataset), dataset.amounts

    def by_day(timeline: Timeline) -> pd.DataFrame:
        total = None
        for block, rows in timeline.blocks():
            day = block.positions.astype(int).clip(max=len(days) - 1)
            is_new = (day[block.offsets[:-1]] >= (days <= last_day).sum())[block.owner]
            is_first = np.append(True, np.diff(block.owner) > 0)
            figures = {"visits": ~is_new, "new_users": is_new & is_first, "new_visits": is_new}
            if paid is not None:
                amounts = capped(paid[rows], ceiling)
                figures |= {"spend": amounts * ~is_new, "new_spend": amounts * is_new}
            sums = {name: np.bincount(day, values, len(days)) for name, values in figures.items()}
            total = pd.DataFrame(sums, days) + (0 if total is None else total)
        return total

    return dataset.total(by_day)[days > last_day]
