"""A Poisson regression of each day's repeat visits, with a rate for each user.

Coefficients come in blocks with normal priors, and each day has some noise of its own. The
variances that are not given are learned, by the updates of Schall (1991).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

ROUNDS = 30
FIRST_VARIANCE, LEAST_VARIANCE = 1e-3, 1e-7


class Block(NamedTuple):
    design: np.ndarray  # [days, coefficients]
    variance: float | None = None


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
    variances: dict[str, float]  # of the priors, and of a day's ``noise``
    log_evidence: float


def regress(counts: Counts, blocks: Mapping[str, Block]) -> Regression:
    design = np.hstack([block.design for block in blocks.values()])
    ends = np.cumsum([0, *(block.design.shape[1] for block in blocks.values())])
    places = {name: slice(*ends[at : at + 2]) for at, name in enumerate(blocks)}
    variances = {name: block.variance or FIRST_VARIANCE for name, block in blocks.items()}
    last, days, cells = [*places.values()][-1], len(design), len(counts.days)
    on_day = csr_array((np.ones(cells), (counts.days, np.arange(cells))), (days, cells))
    mean, noise, noise_variance = np.zeros(ends[-1]), np.zeros(days), 0.01
    for turn in range(ROUNDS):
        precision = 1 / np.repeat([*variances.values()], np.diff(ends))
        by_day, by_cell, log_likelihood = _expected(counts, design @ mean + noise, mean[last])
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
            if blocks[name].variance is None:
                variances[name] = max(
                    mean[at] @ mean[at] / max(used[at].sum(), 1e-9), LEAST_VARIANCE
                )
        free = (by_day * spread).sum() * max(1 - used.sum() / days, 0.1)
        noise_variance = float(np.clip(noise @ noise / max(free, 1e-9), LEAST_VARIANCE, 1))
    return Regression(
        {name: mean[at] for name, at in places.items()},
        {name: covariance[at, at] for name, at in places.items()},
        variances | {"noise": noise_variance},
        float(log_likelihood + (volume - penalty) / 2),
    )


def _expected(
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
