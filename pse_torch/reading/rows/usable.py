"""Rows with a user, and a date that can be read and lies in the window."""

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.dates import Times
from pse_torch.reading.cells.periods import unreadable_hint
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.window import refuse_strays


def usable_rows(
    has_user: np.ndarray,
    times: Times,
    cells: pd.Series,
    name: str,
    table: Table,
    options: ReadOptions,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Mask the rows with a user and a date in the window, and the others with a user by reason."""
    bad = has_user & np.isnat(times.values)
    dated = has_user & ~bad
    if bad.any():
        problem = (
            f"{table.locate(cells, int(np.argmax(bad)))} is not a date that can be read "
            f"({counted(int(bad.sum()), 'such row')} in all)."
        ) + unreadable_hint(str(cells.iloc[int(np.argmax(bad))]))
        if not dated.any():
            raise InputError(
                f"{problem} No row has one: choose another column with data.time_column, or give "
                "the pattern, as in data.time_format='%d.%m.%Y %Hh%M'."
            )
        if options.bad_dates == "stop":
            raise InputError(
                f"{problem} Correct it, or set data.bad_dates=skip to leave out and count them. "
                f"If {name!r} is not the time of the visit, set data.time_column."
            )
        table.warnings.append(Notice("unreadable_dates", f"{problem} They were left out."))

    start, end = bounds = options.bounds(times.zone)
    kept = dated.copy()
    if start is not None:
        kept &= times.values >= start.to_datetime64()
    if end is not None:
        kept &= times.values <= end.to_datetime64()
    if not kept.any():
        days = times.values[dated].astype("datetime64[D]")
        raise InputError(
            f"No row of {table.name} lies between data.start and data.end. Its dates run from "
            f"{days.min()} to {days.max()}: widen the window."
        )
    refuse_strays(times.values, kept, cells, table, bounds)
    return kept, {"rows_bad_date": bad, "rows_outside_window": dated & ~kept}
