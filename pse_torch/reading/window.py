"""The period that a log covers, and dates that lie far outside it."""

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.compact import ROWS_AT_ONCE
from pse_torch.reading.layout import Table, counted

_EDGE_SHARE = 0.05  # of the distinct days, at each end
_LONG_GAP_DAYS = 365
_ABSURD_GAP_DAYS = 15 * 365


def refuse_strays(
    times: np.ndarray,
    kept: np.ndarray,
    cells: pd.Series,
    table: Table,
    bounds: tuple[pd.Timestamp | None, ...],
) -> None:
    """Stop at a date far from the rest, which would stretch every user's open gap.

    An end of the window that the user has set is taken as meant.
    """
    blocks = (slice(start, start + ROWS_AT_ONCE) for start in range(0, len(times), ROWS_AT_ONCE))
    days = [pd.unique(times[at][kept[at]].astype("datetime64[D]").view(np.int64)) for at in blocks]
    first, last = _main_period(np.concatenate(days))
    stray, fixes = np.zeros(len(times), bool), []
    for option, bound, edge, beyond in (
        ("start", bounds[0], first, times < first),
        ("end", bounds[1], last, times >= last + np.timedelta64(1, "D")),
    ):
        if bound is None and (beyond & kept).any():
            stray |= beyond & kept
            fixes.append(f"data.{option}={edge}")
    if fixes:
        raise InputError(
            f"{table.locate(cells, int(np.argmax(stray)))} is far from the other dates, which "
            f"run from {first} to {last}, and would stretch every user's open gap. Correct it, or "
            f"set {' '.join(fixes)} to leave out {counted(int(stray.sum()), 'such row')}. To keep "
            "the date, set data.start or data.end to include it."
        )


def _main_period(day_numbers: np.ndarray) -> tuple[np.datetime64, np.datetime64]:
    """The first and last days of the stretch, free of long gaps, that has the most days in it."""
    days = np.sort(pd.unique(day_numbers))
    gaps = np.diff(days)
    edge = int(len(days) * _EDGE_SHARE)
    core_span = days[-1 - edge] - days[edge]
    days_before = np.arange(1, len(days))
    near_an_end = (days_before <= edge) | (len(days) - days_before <= edge)
    # A sparse log has long gaps of its own, but too few days for any to be near an end.
    breaks = (gaps > _ABSURD_GAP_DAYS) | (near_an_end & (gaps > max(_LONG_GAP_DAYS, core_span)))
    main = max(np.split(days, np.flatnonzero(breaks) + 1), key=len)
    return np.datetime64(int(main[0]), "D"), np.datetime64(int(main[-1]), "D")
