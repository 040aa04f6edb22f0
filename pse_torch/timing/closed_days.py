"""Days that do not count: the shop was closed, or the tracking was lost. Some will come again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pse_torch.reading.lost_days import FEWEST_MISSING, NEARBY, TRICKLE
from pse_torch.timing.calendar import Calendar, day_of_year
from pse_torch.timing.cycles import WEEK, around, clear_cycles

SELDOM = 0.1  # of the days nearby: where fewer are quiet, one quiet day stands out
BY_CHANCE = 1e-4  # elsewhere, a run of quiet days must be as unlikely as this
STRAYS = 15  # days, over which a stray visit does not end a quiet stretch
FEWEST_WEEKS = 3  # for a weekday to have closed: Christmas and New Year make two
LONG_SEASON = 150  # days; a closure this long is taken for a season, until a year shows otherwise
SHORT_SEASON, SAME_TIME = 28, 14  # days


def with_closed_days(calendar: Calendar, daily: pd.Series) -> Calendar:
    """With this log's closures, and with those that it had unless this log has reopened."""
    days, visits = daily.index, daily.to_numpy(float)
    factors = clear_cycles(daily, np.ones(len(days), bool))
    rhythm = np.prod([np.ones(len(days)), *factors.values()], 0)
    rhythm /= rhythm.mean()
    closed, quiet = _closed_stretches(visits, rhythm)
    closed |= _closed_at_end(closed, quiet)
    yearly = _yearly(days, closed, quiet)
    on_weekdays, weekdays = _closed_weekdays(
        daily, ~closed & ~_silent_weeks(quiet), rhythm / factors.get(WEEK, 1.0)
    )
    closed |= on_weekdays
    last_day = f"{days[-1]:%Y-%m-%d}"
    if calendar.last_day is not None:
        if last_day <= calendar.last_day:
            weekdays, yearly, last_day = set(), set(), calendar.last_day
        traded = days[~quiet & (days > calendar.last_day)]
        weekdays |= {*calendar.closed_weekdays} - {*traded.day_of_week[-7:]}
        yearly |= {*calendar.closed_yearly} - {*day_of_year(traded)}
        closed |= quiet & ~replace(calendar, given={}).is_open(days)
    return replace(
        calendar,
        closed=sorted({*calendar.closed, *days[closed].strftime("%Y-%m-%d")}),
        last_day=last_day,
        closed_weekdays=sorted(weekdays),
        closed_yearly=sorted(yearly),
    )


def _runs(marks: np.ndarray) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _is_closure(seen: float, usual: float, length: int, others_quiet: np.ndarray) -> bool:
    """Many are missing, and such silences are not the way of this log."""
    often = others_quiet.mean()
    stands_out = often < SELDOM or often**length < BY_CHANCE
    return bool(usual >= FEWEST_MISSING and seen <= TRICKLE * usual and stands_out)


def _closed_stretches(visits: np.ndarray, rhythm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which days are in a closure with traffic on both sides, and which are quiet at all."""
    tells = rhythm > TRICKLE  # not the days between bills, nor a weekday that never opens
    busy = tells & (visits > 0)
    trickle = TRICKLE * np.median(visits[busy] / rhythm[busy]) * rhythm if busy.any() else rhythm
    quiet = (visits <= trickle) | (around(visits, STRAYS) <= around(trickle, STRAYS))
    closed = np.zeros(len(visits), bool)
    for start, stop in _runs(quiet | ~tells):
        sides = np.arange(max(start - NEARBY, 0), start), np.arange(stop, len(visits))[:NEARBY]
        inside = start + np.flatnonzero(tells[start:stop])
        if not all(map(len, (*sides, inside))):
            continue
        level = min(visits[side].sum() / rhythm[side].sum() for side in sides)
        nearby = np.concatenate(sides)
        usual, others_quiet = level * rhythm[inside].sum(), quiet[nearby][tells[nearby]]
        if _is_closure(visits[inside].sum(), usual, len(inside), others_quiet):
            closed[inside[0] : inside[-1] + 1] = True
    return closed, quiet | (~tells & (visits <= trickle.mean()))


def _closed_at_end(closed: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """A silence at either end of the log is a closure only if another year had one then."""
    found = np.zeros(len(closed), bool)
    for start, stop in _runs(quiet):
        if start == 0 or stop == len(closed):
            others = np.arange(start, stop) + (-365 if start else 365)
            others = others[(others >= 0) & (others < len(closed))]
            found[start:stop] = len(others) and closed[others].mean() > 0.5
    return found


def _yearly(days: pd.DatetimeIndex, closed: np.ndarray, quiet: np.ndarray) -> set[str]:
    """Dates that were closed twice, in most years, and have not opened since."""
    if not closed.any():
        return set()
    votes = closed.astype(int)
    for start, stop in _runs(closed):
        # A log that begins when the shop opens hides the closed season before it.
        began_then = abs(stop - 365) <= SAME_TIME and stop - start >= SHORT_SEASON
        if began_then or stop - start >= LONG_SEASON:
            votes[start:stop] = 2
    known = pd.DataFrame({"votes": votes, "closed": closed}, day_of_year(days))[closed | ~quiet]
    by_date = known.groupby(level=0)
    recurs = (by_date["votes"].sum() >= 2) & (by_date["closed"].mean() > 0.5)
    return set(recurs.index[recurs & by_date["closed"].last()])


def _silent_weeks(quiet: np.ndarray) -> np.ndarray:
    """Seven quiet days on end say nothing of any one weekday."""
    found = np.zeros(len(quiet), bool)
    for start, stop in _runs(quiet):
        found[start:stop] = stop - start >= 7
    return found


def _closed_weekdays(
    daily: pd.Series, is_open: np.ndarray, rhythm: np.ndarray
) -> tuple[np.ndarray, set[int]]:
    """Days in weeks on end in which one weekday had no part, and the weekdays that still don't."""
    visits, rhythm = daily.to_numpy(float) * is_open, rhythm * is_open
    due = rhythm * around(visits, NEARBY) / around(rhythm, NEARBY).clip(1e-9)
    closed, still_closed = np.zeros(len(visits), bool), set()
    for weekday in range(7):
        at = np.flatnonzero((daily.index.day_of_week == weekday) & (rhythm > TRICKLE) & (due > 0))
        quiet = visits[at] <= TRICKLE * due[at]
        if not quiet.all():  # a stray visit does not reopen it
            share = visits[at][~quiet].sum() / due[at][~quiet].sum()
            quiet |= around(visits[at], 5) <= TRICKLE * share * around(due[at], 5)
        for start, stop in _runs(quiet):
            run, others = at[start:stop], np.delete(at, slice(start, stop))
            if min(len(run), len(others)) < FEWEST_WEEKS:
                continue
            usual = due[run].sum() * visits[others].sum() / due[others].sum()
            others_quiet = np.delete(quiet, slice(start, stop))
            if _is_closure(visits[run].sum(), usual, len(run), others_quiet):
                closed[run] = True
                if stop == len(at):
                    still_closed.add(weekday)
    return closed, still_closed
