"""Format 3's calendar, without which its checkpoints do not match their log."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pse_torch.data.daily import slots_of
from pse_torch.data.pooling import Dataset
from pse_torch.notices import without
from pse_torch.timing.calendar import Calendar, harmonics
from pse_torch.timing.calendar_fit import CalendarFit, learn_calendar
from pse_torch.timing.calendar_terms import (
    CONVINCING,
    REPEATED,
    SLOW_HARMONICS,
    YEAR,
    by_slot,
    decline,
    youth,
)
from pse_torch.timing.daily_regression import (
    LEAST_VARIANCE,
    Block,
    Counts,
    Regression,
    expected_visits,
)

ROUNDS = 30
TREND_STEP = 28  # days


def format_3_calendar(fit: CalendarFit, dataset: Dataset) -> CalendarFit:
    """With the same file and settings as today's."""
    if (calendar := fit.calendar) is None:
        return fit
    blank = Calendar(finds_closed=calendar.finds_closed, given=calendar.given, own=calendar.own)
    method = partial(_best_regression, insists=calendar.season_option is True)
    warnings = without(fit.warnings, "calendar_for_chosen_users")
    return learn_calendar(blank, dataset, method)._replace(warnings=warnings)


def _best_regression(
    calendar: Calendar,
    daily: pd.Series,
    period: float,
    counts: Counts,
    columns: np.ndarray,
    insists: bool,
) -> Regression:
    days, uses_season = daily.index, calendar.finds_closed
    slots, time = slots_of(days, period), np.arange(len(days))[:, None]

    def fitted(season: bool) -> Regression:
        blocks = {"decline": Block(decline(len(days)), 4.0, is_fixed=True)}
        if not season or len(days) >= YEAR + REPEATED:
            ramps = (time - np.arange(0, len(days), TREND_STEP)) / TREND_STEP
            blocks["trend"] = Block(ramps.clip(0, 1))
            blocks["week"] = Block(1.0 * (time // 7 == np.arange(len(days) // 7 + 1)))
        if uses_season and period == 1:
            blocks["weekdays"] = Block(np.eye(7)[days.day_of_week] - 1 / 7, 4.0, is_fixed=True)
        if season:
            blocks["slow"], blocks["quick"] = map(
                Block, np.split(harmonics(days), [SLOW_HARMONICS], 1)
            )
        blocks["youth"] = Block(youth(counts)[slots], 4.0, is_fixed=True)
        blocks["columns"] = Block(columns, 1.0, is_fixed=True)
        return _regress(
            counts, {k: x._replace(design=by_slot(x.design, slots)) for k, x in blocks.items()}
        )

    plain = fitted(season=False)
    if not uses_season or len(days) < (YEAR if insists else YEAR + REPEATED):
        return plain
    seasonal = fitted(season=True)
    return seasonal if insists or seasonal.log_evidence > plain.log_evidence + CONVINCING else plain


def _regress(counts: Counts, blocks: Mapping[str, Block]) -> Regression:
    design = np.hstack([block.design for block in blocks.values()])
    ends = np.cumsum([0, *(block.design.shape[1] for block in blocks.values())])
    places = {name: slice(*ends[at : at + 2]) for at, name in enumerate(blocks)}
    variances = {name: block.variance for name, block in blocks.items()}
    last, days, cells = [*places.values()][-1], len(design), len(counts.days)
    on_day = csr_array((np.ones(cells), (counts.days, np.arange(cells))), (days, cells))
    mean, noise, noise_variance = np.zeros(ends[-1]), np.zeros(days), 0.01
    for turn in range(ROUNDS):
        precision = 1 / np.repeat([*variances.values()], np.diff(ends))
        by_day, by_cell, log_likelihood = expected_visits(counts, design @ mean + noise, mean[last])
        weighted = by_cell[:, None] * counts.differences
        by_noise = by_day[:, None] * design
        by_noise[:, last] += on_day @ weighted
        hessian = design.T @ by_noise + np.diag(precision)
        hessian[last] += (on_day @ weighted).T @ design
        hessian[last, last] += counts.differences.T @ weighted
        gradient = design.T @ (counts.by_day - by_day) - precision * mean
        gradient[last] += counts.differences.T @ (counts.by_cell - by_cell)
        # The days' noise is independent, so it is eliminated from Newton's equations.
        spread, pull = (
            1 / (by_day + 1 / noise_variance),
            counts.by_day - by_day - noise / noise_variance,
        )
        covariance = np.linalg.inv(hessian - (by_noise.T * spread) @ by_noise)
        step = covariance @ (gradient - by_noise.T @ (spread * pull))
        noise_step = spread * (pull - by_noise @ step)
        longest = max(
            np.abs(design @ step + noise_step).max(),
            np.abs(counts.differences @ step[last]).max(initial=1),
        )
        penalty = precision @ mean**2 + noise @ noise / noise_variance
        volume = (
            np.linalg.slogdet(covariance * precision)[1] + np.log(spread / noise_variance).sum()
        )
        mean, noise = mean + step / longest, noise + noise_step / longest
        if turn < 4:  # the variances wait until the means are near
            continue
        used = 1 - precision * np.diag(covariance)  # each coefficient's degrees of freedom
        for name, at in places.items():
            if not blocks[name].is_fixed:
                variances[name] = max(
                    mean[at] @ mean[at] / max(used[at].sum(), 1e-9), LEAST_VARIANCE
                )
        free = (by_day * spread).sum() * max(1 - used.sum() / days, 0.1)
        noise_variance = float(np.clip(noise @ noise / max(free, 1e-9), LEAST_VARIANCE, 1))
    return Regression(
        {name: mean[at] for name, at in places.items()},
        {name: covariance[at, at] for name, at in places.items()},
        {
            "noise": noise_variance,
            "week": variances.get("week", 0),
            "level": variances.get("trend", 0) * 7 / TREND_STEP,
        },
        float(log_likelihood + (volume - penalty) / 2),
        by_day,
        noise,
    )
