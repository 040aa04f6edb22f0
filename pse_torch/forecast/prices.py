"""How amounts have moved over time, and how the first orders differ, within users' own visits.

Comparing each user with themselves keeps a change in who comes from passing for one in prices.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

MOST_MONTHS = 48  # older visits share the oldest month's index
OPENING_ORDERS = 3  # an introductory offer may cover so many
# The standard deviations to choose from, all of log amounts.
DRIFT_SDS = (0.0, 0.03, 0.1, 0.4)  # lasting change, in a year
SWING_SDS = (0.0, 0.03, 0.1)  # one month's departure, which does not last
OPENING_SDS = ((0.05, 0.0, 0.0), (1.0, 0.0, 0.0), (1.0, 1.0, 1.0))  # of each opening order
LEAST_SCATTER = 1e-3  # fixed prices have none, and would be infinitely informative
PRIOR_SALES = 3  # the scatter of a few sales is pooled with this many whose sd is their mean
OVERSTATED = 2  # times: a user's own amounts drift, so their visits are not independent
MOST_STEPS, LONGEST_STEP, CLOSE_ENOUGH = 12, 1.0, 0.01  # of Newton's method, in logs


class Prices(NamedTuple):
    months: list[int]  # the first day of each, counted back from the last visit
    levels: list[float]  # each one's amounts, over those at today's lasting level
    opening: list[float]  # a user's first orders, each over a later one


class _Visits(NamedTuple):
    """Those of users who came again and bought something."""

    user: np.ndarray
    month: np.ndarray
    order: np.ndarray  # from 0; all after the opening orders share a number
    size: np.ndarray


def fit_prices(owner: np.ndarray, days: np.ndarray, order: np.ndarray, paid: np.ndarray) -> Prices:
    """A Poisson regression of amounts on months, with each user at their own best level."""
    months = _months(days)
    paid = paid.clip(0)
    count, sales, spend = (np.bincount(owner, x) for x in (None, paid > 0, paid))
    tells = (count > 1) & (sales > 0)
    rows = tells[owner]
    visits = _Visits(
        user=(tells.cumsum() - 1)[owner[rows]],
        month=month_of(days[rows], months),
        order=order[rows].clip(max=OPENING_ORDERS),
        # A user weighs by their number of sales, so that the largest does not set everyone's index.
        size=paid[rows] * sales[owner[rows]] / spend[owner[rows]],
    )
    logs = (
        _fitted_logs(visits, len(months)) if rows.any() else np.zeros(len(months) + OPENING_ORDERS)
    )
    index, opening = np.split(np.exp(logs), [len(months)])
    return Prices(months, index.tolist(), opening.tolist())


def month_of(days: np.ndarray, months: list[int]) -> np.ndarray:
    return (np.searchsorted(months, days, "right") - 1).clip(0)


def _months(days: np.ndarray) -> list[int]:
    """Whole months, so that each has one of a firm's monthly billing days."""
    after = pd.Timestamp(int(days.max()) + 1, unit="D")
    starts = [after - pd.DateOffset(months=back) for back in range(MOST_MONTHS, 0, -1)]
    numbers = np.array(starts, "datetime64[D]").astype(np.int64).tolist()
    return numbers[month_of(days.min(), numbers) :]


def _fitted_logs(visits: _Visits, months: int) -> np.ndarray:
    """One for each month, and then one for each opening order."""
    priors, logs = _priors(months), np.zeros(months + OPENING_ORDERS)
    for _ in range(MOST_STEPS):
        score, information = _score_and_information(logs, visits)
        step = _posterior_mean(score + information @ logs, information, priors) - logs
        longest = np.abs(step).max()
        logs += step / max(longest / LONGEST_STEP, 1)
        if longest < CLOSE_ENOUGH:
            break
    return logs


def _priors(months: int) -> np.ndarray:
    """Covariances of those logs. The lasting level walks back in time from 0 today."""
    years_ago = np.arange(months)[::-1] / 12
    walk = np.minimum.outer(years_ago, years_ago)
    priors = []
    for drift, swing, opening in product(DRIFT_SDS, SWING_SDS, OPENING_SDS):
        covariance = np.diag(np.append(np.full(months, swing), opening) ** 2)
        covariance[:months, :months] += drift**2 * walk
        priors.append(covariance)
    return np.array(priors)


def _score_and_information(logs: np.ndarray, visits: _Visits) -> tuple[np.ndarray, np.ndarray]:
    """Of the quasi-likelihood. Later orders have a last column here, whose log is held at 0."""
    width, user = len(logs) + 1, visits.user
    columns = (visits.month, visits.order + len(logs) - OPENING_ORDERS)
    factors = np.exp(np.append(logs, 0))
    relative = np.prod([factors[column] for column in columns], axis=0)
    totals = np.bincount(user, visits.size)
    expected = relative * (totals / np.bincount(user, relative))[user]
    errors = visits.size - expected

    def expected_by(rows: np.ndarray, count: int) -> np.ndarray:
        cells = [np.bincount(rows * width + column, expected, count * width) for column in columns]
        return np.add(*cells).reshape(count, width)

    by_user = expected_by(user, len(totals))
    score = np.add(*(np.bincount(column, errors, width) for column in columns))
    information = np.add(*(expected_by(column, width) for column in columns))
    information -= (by_user.T / totals) @ by_user
    freedom = len(user) - len(totals)
    scatter = max(
        (errors @ (errors / expected) + PRIOR_SALES) / (freedom + PRIOR_SALES), LEAST_SCATTER
    )
    scatter *= OVERSTATED
    return score[:-1] / scatter, information[:-1, :-1] / scatter


def _posterior_mean(pull: np.ndarray, information: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """With each prior weighed by its marginal likelihood."""
    systems = np.eye(len(pull)) + priors @ information
    means = np.linalg.solve(systems, (priors @ pull)[..., None]).squeeze(-1)
    evidence = (means @ pull - np.linalg.slogdet(systems).logabsdet) / 2
    weights = np.exp(evidence - evidence.max())
    return weights @ means / weights.sum()
