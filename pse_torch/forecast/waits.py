"""A wait on the timing model's clock, which stops while the firm is closed, as real days."""

import numpy as np
import pandas as pd

from pse_torch.timing.calendar import Calendar

DAYS_KNOWN = 1024  # how far ahead the calendar is followed; later days are usual ones


def real_days(
    waits: np.ndarray, ids: pd.Index, calendar: Calendar, first_day: pd.Timestamp, step: float
) -> np.ndarray:
    """``step`` is the days that a visit's date stands for, or 0 if visits have times of day."""
    days = pd.date_range(first_day, periods=DAYS_KNOWN)
    index, cells = calendar.index(days, weekdays=False), calendar.cells(ids, days)
    if (index == 1).all() and not len(cells.users):
        return waits
    elapsed = np.append(0, index.cumsum())
    own_index = index[cells.days] * calendar.lifts(cells)

    def clock(day: np.ndarray) -> np.ndarray:
        """Each user's, after so many days."""
        own = own_index * (cells.days < day[cells.users])
        return elapsed[day] + np.bincount(cells.users, own, len(ids))

    # A wait in whole steps ended at some time within its last one.
    wanted, day = waits - step / 2, np.zeros(len(ids), int)
    for jump in DAYS_KNOWN >> np.arange(1, DAYS_KNOWN.bit_length()):  # bisection
        day += jump * (clock(day + jump) < wanted)
    before = clock(day)
    pace = np.where(day < DAYS_KNOWN - 1, clock(day + 1) - before, 1.0)
    real = day + (wanted - before) / pace.clip(1e-9)
    return np.ceil(real / step).clip(1) * step if step else real
