"""The rows of cohorts.csv. A cohort is the users whose first visit fell in one calendar month."""

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset

KEYS = ["cohort", "month"]


def first_months(timeline: Timeline) -> np.ndarray:
    """Each user's cohort."""
    return _months(timeline, timeline.first + timeline.opening)


def _months(timeline: Timeline, positions: np.ndarray) -> np.ndarray:
    days = timeline.origin.astype("datetime64[D]") + positions.astype("timedelta64[D]")
    return days.astype("datetime64[M]")


def cohorts(dataset: Dataset, ahead: pd.DataFrame) -> pd.DataFrame:
    """The log's own months, and then those ``ahead``, which are this process's users' sums."""
    paid, past = dataset.amounts, []
    for users, rows in dataset.timeline.blocks():
        month = _months(users, users.positions)
        is_first_in_month = np.append(True, (np.diff(users.owner) > 0) | (month[1:] != month[:-1]))
        visits = {"users": is_first_in_month, "visits": np.ones(len(month))}
        if paid is not None and "spend" in ahead:
            visits["spend"] = np.nan_to_num(paid[rows])
        keys = {"cohort": first_months(users)[users.owner], "month": month}
        past.append(pd.DataFrame(keys | visits).groupby(KEYS, as_index=False).sum())
    own = pd.concat([pd.concat(past).assign(is_forecast=False), ahead.assign(is_forecast=True)])
    table = pd.concat(dataset.part.each(own)).astype(dict.fromkeys(KEYS, "datetime64[us]"))
    table = table.groupby([*KEYS, "is_forecast"], as_index=False).sum()
    table["is_forecast"] = table.pop("is_forecast")
    # Whoever was a customer before the log began is met in its first month, or soon after.
    return table.assign(has_older_customers=table["cohort"] == table["cohort"].min())
