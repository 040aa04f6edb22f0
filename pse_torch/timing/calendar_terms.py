"""What the regression of daily visits allows for, and whether to believe its season."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pse_torch.data.daily import slots_of
from pse_torch.timing.calendar import Calendar, harmonics
from pse_torch.timing.cycles import CYCLES, WEEK, clear_cycles
from pse_torch.timing.daily_regression import Block, Counts, Regression, regress

YEAR, REPEATED = 364, 56  # days; a season can be told from chance only where it comes twice
SLOW_HARMONICS = 6
CONVINCING = 3.0  # in log evidence, for a season
ALIKE = 2.0  # standard errors of agreement between one year and the next
# Days of the year, from and to: December, and each week from Black Friday's to New Year.
YEAR_END = [(334, 365), *((day, day + 7) for day in range(323, 365, 7))]
# For a season that is seen once, all in logs: the slowest wave's prior, a week's noise, and the
# least that counts as Christmas trade.
SEASON_SD, WEEK_SD, CLEAR_RISE = 0.2, 0.1, 0.25
YOUTH_FADES = (8, 40)  # times over the log's length: newcomers' keenness fades slowly or fast


def best_regression(
    calendar: Calendar, daily: pd.Series, period: float, counts: Counts, columns: np.ndarray
) -> Regression:
    """``columns`` is each day's values of the user's own columns, in steps."""
    days, uses_season = daily.index, calendar.finds_closed
    slots, insists = slots_of(days, period), calendar.season_option is True
    weeks = np.arange(slots[-1] + 1) // (7 if period == 1 else 1)
    blocks = _cycle_blocks(daily, calendar.is_open(days)) if uses_season and period == 1 else {}
    blocks["decline"] = Block(by_slot(decline(len(days)), slots), 4.0, is_fixed=True)
    blocks["youth"] = Block(youth(counts), 4.0, is_fixed=True)
    blocks["columns"] = Block(by_slot(columns, slots), 1.0, is_fixed=True)
    if not uses_season or len(days) < YEAR:
        return regress(counts, blocks, weeks)
    waves = by_slot(harmonics(days), slots)
    if len(days) < YEAR + REPEATED:
        plain = regress(counts, blocks, weeks)
        usual = np.exp(columns @ plain.means["columns"]) * calendar.is_open(days)
        seasonal, growth = _with_one_years_season(plain, daily, usual, weeks[slots])
        season = waves @ np.append(seasonal.means["slow"], seasonal.means["quick"])
        # Growth that is not even leaves swings of its own, though smaller than itself.
        is_clear = season.max() > max(CLEAR_RISE, abs(growth))
        believed = insists or (is_clear and _is_christmas_trade(season[slots], days))
        return seasonal if believed else plain
    seasonal = _with_season(counts, blocks, waves, weeks)
    if insists:
        return seasonal
    plain = regress(counts, blocks, weeks)
    season = waves @ np.append(seasonal.means["slow"], seasonal.means["quick"])
    recurs = _years_agree(counts, seasonal, season, weeks, period)
    recurs |= _is_christmas_trade(season[slots], days)
    return seasonal if recurs and seasonal.log_evidence > plain.log_evidence + CONVINCING else plain


def _with_season(
    counts: Counts, blocks: dict[str, Block], waves: np.ndarray, weeks: np.ndarray
) -> Regression:
    """The year's end has a variance of its own, as many a firm has no other season."""
    year = harmonics(pd.date_range("2001-01-01", periods=365))
    bumps = np.transpose([year[start:stop].sum(0) * 2 / 365 for start, stop in YEAR_END])
    slow, quick = map(Block, np.split(waves, [SLOW_HARMONICS], 1))
    season = {"slow": slow, "quick": quick, "year_end": Block(waves @ bumps, 0.1, has_tails=True)}
    found = regress(counts, season | blocks, weeks)
    means, covariances = dict(found.means), dict(found.covariances)
    for name, part in zip(("slow", "quick"), np.split(bumps, [SLOW_HARMONICS]), strict=True):
        means[name] = means[name] + part @ means["year_end"]
        covariances[name] = covariances[name] + part @ covariances["year_end"] @ part.T
    return replace(found, means=means, covariances=covariances)


def _with_one_years_season(
    plain: Regression, daily: pd.Series, usual: np.ndarray, weeks: np.ndarray
) -> tuple[Regression, float]:
    """One year of repeat visits cannot tell a season from users' decline, so all visits are used.

    The log of the year's growth is returned too. It is taken from the first and last weeks,
    which are at much the same time of year.
    """
    visits, exposure = np.bincount(weeks, daily) + 0.5, np.bincount(weeks, usual)
    seen = np.flatnonzero(exposure > np.median(exposure) / 2)
    visits, exposure, time = visits[seen], exposure[seen], seen / len(exposure)
    ends = max(2, round(len(seen) * (1 - YEAR / len(daily))))
    first, last = (
        visits[at].sum() / exposure[at].sum() for at in (slice(ends), slice(-ends, None))
    )
    growth = float(np.log(last / first))
    logs = np.log(visits / exposure) - growth * time / (time[-ends] - time[0])
    waves = by_slot(harmonics(pd.DatetimeIndex(daily.index)), weeks)[seen]
    weights = 1 / (1 / visits + WEEK_SD**2)
    prior_sds = SEASON_SD / (1 + np.arange(waves.shape[1]) // 2)
    covariance = np.linalg.inv(waves.T * weights @ waves + np.diag(prior_sds**-2))
    mean = covariance @ waves.T @ (weights * (logs - np.average(logs, weights=weights)))
    parts = {"slow": slice(SLOW_HARMONICS), "quick": slice(SLOW_HARMONICS, None)}
    seasonal = replace(
        plain,
        means=plain.means | {name: mean[at] for name, at in parts.items()},
        covariances=plain.covariances | {name: covariance[at, at] for name, at in parts.items()},
    )
    return seasonal, growth


def by_slot(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    return (
        np.add.reduceat(values, np.flatnonzero(np.diff(slots, prepend=-1)))
        / np.bincount(slots)[:, None]
    )


def decline(days: int) -> np.ndarray:
    """Users' decline is allowed for, so that it passes for nothing else."""
    time = np.arange(days)[:, None] / days
    return np.hstack([time**0, time, np.log1p(20 * time)])


def _cycle_blocks(daily: pd.Series, is_open: np.ndarray) -> dict[str, Block]:
    """The weekdays, and any other cycle that is clear."""
    blocks = {"weekdays": Block(np.eye(7)[daily.index.day_of_week] - 1 / 7, 0.1)}
    for name in clear_cycles(daily, is_open):
        if name != WEEK:
            design = np.eye(CYCLES[name].size)[CYCLES[name].places_in(daily)]
            blocks[name] = Block(design, 1.0, has_tails=True)
    return blocks


def _years_agree(
    counts: Counts, found: Regression, season: np.ndarray, weeks: np.ndarray, period: float
) -> bool:
    """Whether weeks rose and fell with those a year before, as no launch or lockdown makes them."""
    seen = np.bincount(weeks, counts.by_day)
    usual = np.bincount(weeks, found.expected / np.exp(found.swings + season))
    year = round(365.25 / max(period, 7))
    pairs = np.flatnonzero((usual[year:] > 1) & (usual[:-year] > 1))
    if len(pairs) < 2:
        return False
    both = np.array([pairs, pairs + year])
    weights = 1 / (1 / usual[both]).sum(0).clip(0.01)  # past 100 visits, chance matters little
    ratios = np.sqrt(seen[both] / usual[both])
    means = np.average(ratios, 1, weights)[:, None].clip(1e-9)
    before, after = (ratios / means - 1) * weights**0.5
    concordance = 2 * before @ after / max(before @ before + after @ after, 1e-9)
    return bool(np.arctanh(concordance * 0.999) * (len(pairs) - 1) ** 0.5 > ALIKE)


def _is_christmas_trade(season: np.ndarray, days: pd.DatetimeIndex) -> bool:
    """A year whose greatest swing is a rise in November or December is believed when seen once."""
    swings = season - np.median(season)
    peak = np.abs(swings).argmax()
    return bool(swings[peak] > 0 and days[peak].month >= 11)


def youth(counts: Counts) -> np.ndarray:
    """``[slots, 2]``: how much of the traffic is of users who came lately, and so are keen."""
    cohorts = np.bincount(counts.first, counts.by_unit, len(counts.by_day))
    ages = np.arange(len(cohorts)) / len(cohorts)
    young = [np.convolve(cohorts, np.exp(-speed * ages))[: len(cohorts)] for speed in YOUTH_FADES]
    return np.transpose(young) / cohorts.cumsum().clip(1)[:, None]
