"""A Poisson regression of each day's repeat visits, with a rate for each user.

Coefficients come in blocks with normal priors. Beside them are a level that wanders from week to
week, and each week's and each day's own noise. The variances that are not fixed are learned, by the
updates of Schall (1991). The level's equations are tridiagonal, so time is linear in the days.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array

ROUNDS, SETTLING = 30, 4  # the variances wait until the means are near
NORMAL_ROUNDS = 14  # before the level may jump: sooner, it would take Christmas from the season
FIRST_VARIANCE, LEAST_VARIANCE = 1e-3, 1e-7
TAILS = 3.0  # degrees of freedom of Student's t, for effects of which a few are large


class Block(NamedTuple):
    design: np.ndarray  # [days, coefficients]
    variance: float = FIRST_VARIANCE
    is_fixed: bool = False  # or else learning starts from that variance
    has_tails: bool = False


class Counts(NamedTuple):
    """Repeat visits. A unit is a user, or all users who first came on one day."""

    by_day: np.ndarray
    first: np.ndarray  # each unit's first day, after which its visits count
    by_unit: np.ndarray
    is_open: np.ndarray
    # Cells are a unit's days on which the last block's design differs, by ``differences``.
    units: np.ndarray
    days: np.ndarray
    differences: np.ndarray
    by_cell: np.ndarray


@dataclass(frozen=True)
class Regression:
    """Each block's posterior, taken as normal."""

    means: dict[str, np.ndarray]
    covariances: dict[str, np.ndarray]
    variances: dict[str, float]  # of a day's ``noise``, a ``week``'s, and a step of the ``level``
    log_evidence: float  # before the level may jump
    expected: np.ndarray  # each day's visits
    swings: np.ndarray  # each day's log of the level and the noise


class _Effects:
    """Some effects, and the prior that they share."""

    def __init__(self, size: int, variance: float, is_fixed: bool, has_tails: bool = False) -> None:
        self.mean, self.weights = np.zeros(size), np.ones(size)
        self.variance, self.is_fixed, self.has_tails = variance, is_fixed, has_tails

    @property
    def precision(self) -> np.ndarray:
        return self.weights / self.variance

    @property
    def log_prior(self) -> float:
        """With tails, the variational bound; constants are left out."""
        normal = np.log(self.precision).sum() - self.precision @ self.mean**2
        return float(normal + TAILS * (np.log(self.weights) - self.weights + 1).sum()) / 2

    def learn(self, posterior_variances: np.ndarray) -> None:
        if self.is_fixed:
            return
        freedom = max((1 - self.precision * posterior_variances).sum(), 1e-9)
        self.variance = float(np.clip(self.weights @ self.mean**2 / freedom, LEAST_VARIANCE, 25))
        if self.has_tails:
            squares = (self.mean**2 + posterior_variances) / self.variance
            self.weights = (TAILS + 1) / (TAILS + squares)


class _Equations(NamedTuple):
    """Newton's equations for the coefficients, and for one more effect on each day or week."""

    hessian: np.ndarray
    gradient: np.ndarray
    cross: np.ndarray  # [effects, coefficients]
    weight: np.ndarray  # the likelihood's curvature in each effect
    pull: np.ndarray  # and its slope

    def without(self, noise: _Effects, starts: np.ndarray) -> "_Equations":
        """Eliminate independent effects, and merge the rows from each start to the next."""
        spread = 1 / (self.weight + noise.precision)
        step, kept = self.step(noise, 0.0), spread * noise.precision
        merging = csr_array((kept, np.arange(len(kept)), np.append(starts, len(kept))))
        halves = self.cross * np.sqrt(spread)[:, None]  # a product with itself takes half the time
        return _Equations(
            self.hessian - halves.T @ halves,
            self.gradient - self.cross.T @ step,
            merging @ self.cross,
            np.add.reduceat(self.weight * kept, starts),
            np.add.reduceat(self.pull - self.weight * step, starts),
        )

    def step(self, noise: _Effects, taken: np.ndarray | float) -> np.ndarray:
        """That of eliminated effects, once the others have taken this much of the pull."""
        return (self.pull - noise.precision * noise.mean - taken) / (self.weight + noise.precision)


class _Walk:
    """The posterior of a random walk that starts at 0, given a weight on each of its points."""

    def __init__(self, weight: np.ndarray, precision: np.ndarray) -> None:
        diagonal, links = weight + precision + np.append(precision[1:], 0), -precision[1:]
        self.factor = cholesky_banded([np.append(0, links), diagonal])
        forward = self.factor[1] ** 2
        backward = cholesky_banded([np.append(0, links[::-1]), diagonal[::-1]])[1, ::-1] ** 2
        self.log_determinant = np.log(forward).sum()
        self.variances = 1 / (forward + backward - diagonal)
        with_previous = -links / forward[:-1] * self.variances[1:]
        self.step_variances = self.variances + np.append(0, self.variances[:-1] - 2 * with_previous)

    def solve(self, pulls: np.ndarray) -> np.ndarray:
        return np.asarray(cho_solve_banded((self.factor, False), pulls))


def regress(counts: Counts, blocks: Mapping[str, Block], weeks: np.ndarray) -> Regression:
    """``weeks`` numbers each day's week."""
    design = np.hstack([block.design for block in blocks.values()])
    ends = np.cumsum([0, *(block.design.shape[1] for block in blocks.values())])
    places = {name: slice(*ends[at : at + 2]) for at, name in enumerate(blocks)}
    priors = {name: _Effects(block.design.shape[1], *block[1:]) for name, block in blocks.items()}
    last, starts = [*places.values()][-1], np.flatnonzero(np.diff(weeks, prepend=-1))
    noise = _Effects(len(design), 0.01, is_fixed=False)
    week = _Effects(len(starts), FIRST_VARIANCE, is_fixed=False)
    moves = _Effects(len(starts), FIRST_VARIANCE, is_fixed=False)
    for turn in range(ROUNDS):
        mean = np.concatenate([x.mean for x in priors.values()])
        precision = np.concatenate([x.precision for x in priors.values()])
        unexplained = noise.mean + (week.mean + moves.mean.cumsum())[weeks]
        daily, log_likelihood = _equations(counts, design, mean, precision, unexplained, last)
        weekly = daily.without(noise, starts)
        rest = weekly.without(week, np.arange(len(starts)))
        walk = _Walk(rest.weight, moves.precision)
        level_pull = rest.pull + np.diff(moves.precision * moves.mean, append=0)
        follows = walk.solve(rest.cross)  # how far the level gives way to each coefficient
        covariance = np.linalg.inv(rest.hessian - rest.cross.T @ follows)
        if turn == NORMAL_ROUNDS:
            log_priors = sum(x.log_prior for x in (*priors.values(), noise, week, moves))
            volume = np.linalg.slogdet(covariance)[1] - walk.log_determinant
            volume -= np.log(daily.weight + noise.precision).sum()
            volume -= np.log(weekly.weight + week.precision).sum()
            log_evidence, moves.has_tails = log_likelihood + log_priors + volume / 2, True

        step = covariance @ (rest.gradient - follows.T @ level_pull)
        level_step = walk.solve(level_pull) - follows @ step
        week_step = weekly.step(week, weekly.cross @ step + weekly.weight * level_step)
        shift = (level_step + week_step)[weeks]
        noise_step = daily.step(noise, daily.cross @ step + daily.weight * shift)
        longest = max(
            np.abs(design @ step + shift + noise_step).max(),
            np.abs(counts.differences @ step[last]).max(initial=1),
        )
        for name, at in places.items():
            priors[name].mean += step[at] / longest
        noise.mean += noise_step / longest
        week.mean += week_step / longest
        moves.mean += np.diff(level_step, prepend=0) / longest
        if turn < SETTLING:
            continue

        spread = 1 / (weekly.weight + week.precision)
        shared = _variances(weekly.cross - weekly.weight[:, None] * follows, covariance)
        week_variances = spread + spread**2 * (weekly.weight**2 * walk.variances + shared)
        move_variances = walk.step_variances + _variances(
            np.diff(follows, axis=0, prepend=0), covariance
        )
        others = [(priors[name], np.diag(covariance)[at]) for name, at in places.items()]
        others += [(week, week_variances), (moves, move_variances)]
        # The other effects take their degrees of freedom evenly from the days that tell anything.
        used = sum((1 - x.precision * variances).sum() for x, variances in others)
        left = max(1 - used / max(daily.weight.clip(max=1).sum(), 1), 0.1)
        noise.learn((1 - left * daily.weight / (daily.weight + noise.precision)) * noise.variance)
        noise.variance = min(noise.variance, 1)
        for effects, variances in others:
            effects.learn(variances)
    level_variance = float(np.mean(1 / moves.precision))
    return Regression(
        {name: x.mean for name, x in priors.items()},
        {name: covariance[at, at] for name, at in places.items()},
        {"noise": noise.variance, "week": week.variance, "level": level_variance},
        float(log_evidence),
        daily.weight,
        unexplained,
    )


def _variances(contrasts: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.asarray((contrasts @ covariance * contrasts).sum(1))


def _equations(
    counts: Counts,
    design: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    unexplained: np.ndarray,
    last: slice,
) -> tuple[_Equations, float]:
    """With one more effect on each day; and the log-likelihood."""
    by_day, by_cell, log_likelihood = expected_visits(
        counts, design @ mean + unexplained, mean[last]
    )
    cross = by_day[:, None] * design
    hessian = design.T @ cross + np.diag(precision)
    gradient = design.T @ (counts.by_day - by_day) - precision * mean
    if cells := len(counts.days):
        on_day = csr_array((by_cell, (counts.days, np.arange(cells))), (len(design), cells))
        own = on_day @ counts.differences
        cross[:, last] += own
        hessian[last] += own.T @ design
        hessian[:, last] += design.T @ own
        hessian[last, last] += (counts.differences.T * by_cell) @ counts.differences
        gradient[last] += counts.differences.T @ (counts.by_cell - by_cell)
    return _Equations(hessian, gradient, cross, by_day, counts.by_day - by_day), log_likelihood


def expected_visits(
    counts: Counts, logs: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Visits by day and by cell, with each unit at its best rate, and the log-likelihood there."""
    index, own_logs = np.exp(logs) * counts.is_open, counts.differences @ slopes
    extra, units = index[counts.days] * np.expm1(own_logs), len(counts.first)
    later = np.append(index[::-1].cumsum()[::-1], 0)[counts.first + 1]
    exposure = np.maximum(later + np.bincount(counts.units, extra, units), 1e-12)
    rates = counts.by_unit / exposure
    by_day = index * np.bincount(counts.first + 1, rates, len(index) + 1).cumsum()[:-1]
    by_day += np.bincount(counts.days, rates[counts.units] * extra, len(index))
    log_likelihood = (
        counts.by_day @ logs + counts.by_cell @ own_logs - counts.by_unit @ np.log(exposure)
    )
    return by_day, rates[counts.units] * (extra + index[counts.days]), float(log_likelihood)
