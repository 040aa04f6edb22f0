"""A user's visits elsewhere, H, as a negative binomial. Every figure of a share follows from it.

With n visits here the share is n / (n + H). Its moments and H's quantiles are costly, so each is
tabulated once and interpolated.

A rule gives a user's expected share, and an *excess*: the log of how far E[H] exceeds that of a
Poisson with the same expected share. Those two fix the mean and the shape. A common shape would not
do, since at a small share it makes the mean explode.
"""

from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import betainc, logit

LOG_SHAPES = np.linspace(-3, 5, 33)  # the last is as good as a Poisson
LOG_EXCESSES = np.linspace(-4, 1.5, 45)
LOG_VISITS = np.log(2) * np.arange(-4, 8.1, 0.5)  # under 1 for a share of spend
LOG_RATIOS = np.linspace(-12, 12, 193)  # of mean visits elsewhere to visits here
LOGITS = np.linspace(-9.5, 9.5, 153)
LOG_MEANS = np.linspace(-8, 14, 177)
COUNTS = np.concatenate([np.arange(24), np.geomspace(24, 3e7, 232).round()])  # 2 ** 8 of them
MEANS_AT_ONCE = 24  # the table of quantiles stops near the largest needed, as those cost most
TAIL = 0.05  # left out at each end of a 90% interval
UPPER = 0.925  # 1 - 1.5 * TAIL: the upper end's level where the lower end leaves out nothing
OF_RATIO, OF_SHAPE = 0, 1  # the two tables of `_inverse`
BEND = 10  # how sharply an excess turns as it nears 0
LEAST_FREE = -5  # any less gives the same excess, for all purposes


def share_moment(
    visits: np.ndarray, log_mean: np.ndarray, log_shape: np.ndarray | float, power: int = 1
) -> np.ndarray:
    """The expected share, or with ``power=2`` its expected square. The arguments broadcast."""
    ratio = _place(log_mean - np.log(visits), LOG_RATIOS)
    return _look_up(_moments()[power - 1], _place(log_shape, LOG_SHAPES), visits, ratio)


def log_mean_for(visits: np.ndarray, logit_share: np.ndarray, log_excess: np.ndarray) -> np.ndarray:
    """The log of E[H]."""
    return np.log(visits) + _by_excess(OF_RATIO, visits, logit_share, log_excess)


def log_shape_for(
    visits: np.ndarray, logit_share: np.ndarray, log_excess: np.ndarray
) -> np.ndarray:
    """The log of the shape that goes with `log_mean_for`."""
    return _by_excess(OF_SHAPE, visits, logit_share, log_excess)


def interval(log_mean: np.ndarray, log_shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's 90% interval of H, in an equal mixture of draws. Arrays are [draws, users].

    H is a count, so the lower end leaves out less than 5%, often nothing. The upper end takes half
    of what it spares, and the other half is for real tails, which are a little heavier.
    """
    places = _place(log_mean, LOG_MEANS)
    table = _cumulative(
        MEANS_AT_ONCE * (1 + int(np.nanmax(places, initial=0) + 1) // MEANS_AT_ONCE)
    )
    rows = (2 * _place(log_shape, LOG_SHAPES)).round().astype(np.int32) * table.shape[1]
    rows += (2 * places).round().astype(np.int32)
    rows *= len(COUNTS)

    def reaching(level: np.ndarray | float) -> np.ndarray:
        """By bisection, the place of each user's first count whose chance reaches this level."""
        place, step = np.zeros(log_mean.shape[1], np.int32), len(COUNTS)
        while step := step // 2:
            place += step * (table.take(rows + (place + (step - 1))).mean(0) < level)
        return place

    low = reaching(TAIL)
    left_out = np.where(low > 0, table.take(rows + (low - 1)).mean(0), 0)
    return COUNTS[low], COUNTS[reaching(UPPER + left_out / 2)]


def log_excess_of(free: np.ndarray) -> np.ndarray:
    """An excess from any number: the number itself, bent smoothly so as to stay above 0."""
    return np.log(np.logaddexp(0, BEND * np.maximum(free, LEAST_FREE)) / BEND)


def _by_excess(
    part: int, visits: np.ndarray, logit_share: np.ndarray, log_excess: np.ndarray
) -> np.ndarray:
    first, last = _place(log_excess, LOG_EXCESSES), _place(logit_share, LOGITS)
    return _look_up(_inverse()[part], first, visits, last)


def _look_up(
    table: np.ndarray, first: np.ndarray, visits: np.ndarray, last: np.ndarray
) -> np.ndarray:
    places = np.broadcast_arrays(first, _place(np.log(visits), LOG_VISITS), last)
    return map_coordinates(table, places, order=1, mode="nearest")


def _place(values: np.ndarray | float, grid: np.ndarray) -> np.ndarray:
    return np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1)


@cache
def _moments() -> np.ndarray:
    """E[(n / (n + H))^p] is the integral of t^(p-1) exp(-t) G(exp(-t/n)), for H's generating G."""
    t = np.exp(np.arange(-17, 3.6, 0.6))  # the trapezoid rule in log t, which is all but exact
    visits = np.exp(LOG_VISITS)[:, None, None]
    load = (np.exp(LOG_RATIOS)[:, None] * visits * -np.expm1(-t / visits)).astype(np.float32)
    weights = np.stack([t * np.exp(-t), t * t * np.exp(-t)], 1)
    weights /= weights.sum(0)
    tables = [np.exp(-r * np.log1p(load / r)) @ weights for r in np.exp(LOG_SHAPES).tolist()]
    return np.ascontiguousarray(np.moveaxis(np.array(tables), -1, 0))


@cache
def _inverse() -> np.ndarray:
    """The log ratio and the log shape, each by excess, visits and the logit of the share."""
    logits = logit(_moments()[0].clip(1e-7, 1 - 1e-7))
    by_shape = np.apply_along_axis(lambda row: np.interp(-LOGITS, -row, LOG_RATIOS), -1, logits)

    def by_excess(ratios: np.ndarray) -> list[np.ndarray]:
        ratios = np.maximum.accumulate(ratios[::-1])
        wanted = np.minimum(ratios[0] + np.exp(LOG_EXCESSES), ratios[-1])
        return [wanted, np.interp(wanted, ratios, LOG_SHAPES[::-1])]

    return np.ascontiguousarray(np.apply_along_axis(by_excess, 0, by_shape))


@cache
def _cumulative(means: int) -> np.ndarray:
    """For the first so many means. Its grid is twice as fine, so that the nearest point will do."""
    shape, mean = np.exp(LOG_SHAPES)[:, None, None], np.exp(LOG_MEANS)[:means, None]
    shape, mean, counts = np.broadcast_arrays(shape, mean, COUNTS)
    table = np.ones(shape.shape, np.float32)
    live = counts < 10 + mean * (3 + 8 / shape)  # further out, nothing is left to compute
    table[live] = betainc(shape[live], counts[live] + 1, (shape / (shape + mean))[live])
    for axis in (0, 1):
        doubled = table.repeat(2, axis)
        table = (np.delete(doubled, 0, axis) + np.delete(doubled, -1, axis)) / 2
    return table
