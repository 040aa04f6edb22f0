"""The days that a calendar of format 3 takes for closed, in any log that it is used on."""

import numpy as np
import pandas as pd

from pse_torch.reading.lost_days import FEWEST_MISSING, NEARBY, TRICKLE


def format_3_closed_days(daily: pd.Series) -> list[str]:
    """Stretches within the log in which almost nobody came, though many usually would.

    One that was also quiet a year before or after is the season's, so that forecasts repeat it.
    """
    visits = daily.to_numpy(float)
    by_weekday = daily.groupby(daily.index.day_of_week).transform("mean").to_numpy() / visits.mean()
    is_quiet = visits <= TRICKLE * np.median(visits[visits > 0]) * by_weekday
    closed: list[str] = []
    for start, stop in np.flatnonzero(np.diff(is_quiet, prepend=False, append=False)).reshape(
        -1, 2
    ):
        if not start or stop == len(visits):
            continue
        level = min(visits[:start][-NEARBY:].mean(), visits[stop:][:NEARBY].mean())
        usual = level * by_weekday[start:stop].sum()
        others = (slice(start + days, stop + days) for days in (-364, 364))
        whole = [at for at in others if at.start >= 0 and at.stop <= len(visits)]
        recurs = any(visits[at].sum() < 0.3 * usual for at in whole)
        if usual >= FEWEST_MISSING and visits[start:stop].sum() <= TRICKLE * usual and not recurs:
            closed += daily.index[start:stop].strftime("%Y-%m-%d").tolist()
    return closed
