"""The forecast by calendar month: the rows of budget.csv."""

import numpy as np
import pandas as pd

from pse_torch.data.daily import covered_days, month_starts, months_of
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.history import what_followed
from pse_torch.forecast.paths import Paths

DAY, YEAR = pd.Timedelta(days=1), pd.DateOffset(years=1)


def budget(paths: Paths, dataset: Dataset) -> pd.DataFrame:
    """A part month stands beside the same days of the year before, where the log has them all."""
    days = paths.middle.index
    starts = month_starts(days)
    table = paths.sums(starts)
    table.insert(0, "month", months_of(days[starts]))
    table.insert(1, "days", np.diff([*starts, len(days)]))
    if "spend" in table:
        spend = what_followed(dataset, covered_days(dataset)[0] - DAY)["new_spend"]
        stops = days[starts] + pd.to_timedelta(table["days"].to_numpy(), unit="D")
        table["spend_year_before"] = [
            spend.reindex(pd.date_range(start - YEAR, stop - YEAR - DAY)).sum(skipna=False)
            for start, stop in zip(days[starts], stops, strict=True)
        ]
    return table
