"""Forecasts by BG/NBD, Pareto/NBD and Gamma-Gamma. Needs the benchmark extra.

`lifetimes` fits them. Its expectations overflow for frequent users, so they are worked out here,
with the odds of having left in logs. Time is in weeks, as in the models' papers.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from forecast_cuts import Cut
from lifetimes import BetaGeoFitter, GammaGammaFitter, ParetoNBDFitter
from lifetimes.utils import ConvergenceError
from scipy.special import expit, exprel, hyp2f1, logsumexp

PENALTIES = (0.0, 1e-4, 1e-3, 1e-2)  # a fit that fails is tried with the next
WEEK = pd.Timedelta(days=7)
EDGES = np.linspace(0, 1, 401)[:, None] ** 3  # for the midpoint rule; both integrands peak at 0
MIDDLES, STEPS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES, axis=0)


class History(NamedTuple):
    repeats: np.ndarray
    recency: np.ndarray  # from the first visit to the last
    age: np.ndarray  # from the first visit to the cut


def bg_nbd(params: pd.Series, history: History, weeks: float) -> dict[str, np.ndarray]:
    """Fader, Hardie and Lee (2005), equation 10, after Euler's transformation."""
    r, alpha, a, b = params[["r", "alpha", "a", "b"]]
    repeats, recency, age = history
    log_odds = np.log(a / (b + repeats.clip(1) - 1))
    log_odds += (r + repeats) * np.log((alpha + age) / (alpha + recency))
    alive = np.where(repeats > 0, expit(-log_odds), 1)
    z, c = weeks / (alpha + age + weeks), a + b + repeats - 1
    if_alive = c / (a - 1) * (1 - (1 - z) ** (a - 1) * hyp2f1(a + b - 1 - r, a - 1, c, z))
    return {"visits_next": alive * if_alive, "p_return": alive * (1 - (1 - z) ** (r + repeats))}


def pareto_nbd(params: pd.Series, history: History, weeks: float) -> dict[str, np.ndarray]:
    """The odds of having left are summed over the times since the last visit."""
    r, alpha, s, beta = params[["r", "alpha", "s", "beta"]]
    repeats, recency, age = history
    left_at = recency + (age - recency) * MIDDLES
    log_density = np.log(s / (beta + left_at)) + s * np.log((beta + age) / (beta + left_at))
    log_density += (r + repeats) * np.log((alpha + age) / (alpha + left_at))
    alive = expit(-logsumexp(log_density, b=(age - recency) * STEPS, axis=0))
    log_aging = np.log1p(weeks / (beta + age))
    weeks_alive = (beta + age) * log_aging * exprel((1 - s) * log_aging)
    first_visit = -np.diff((1 + weeks * EDGES / (alpha + age)) ** -(r + repeats), axis=0)
    stays = (1 + weeks * MIDDLES / (beta + age)) ** -s
    return {
        "visits_next": alive * (r + repeats) / (alpha + age) * weeks_alive,
        "p_return": alive * (first_visit * stays).sum(axis=0),
    }


def peer_forecast(fitter: type, expect: Callable[..., Any], cut: Cut) -> dict[str, Any]:
    """In the form of a release's forecast. These models say nothing of new users."""
    times = cut.past.groupby("user_id")["timestamp"].agg(["size", "min", "max"])
    history = History(
        repeats=times["size"].to_numpy() - 1,
        recency=((times["max"] - times["min"]) / WEEK).to_numpy(),
        age=((cut.last_day - times["min"]) / WEEK).to_numpy(),
    )
    distinct, counts = np.unique(history, axis=1, return_counts=True)
    for fitted in _fits(fitter, *distinct, counts):
        users = pd.DataFrame(expect(fitted.params_, history, cut.horizon / 7), index=times.index)
        if np.isfinite(users).all(axis=None) and (users >= 0).all(axis=None):
            if "amount" in cut.past:
                users["spend_next"] = users["visits_next"] * _amounts(cut.past)
            return {
                "totals": users.filter(like="_next").sum().to_dict(),
                "users": users.reset_index(),
            }
    raise ConvergenceError(f"no finite forecast with any of the penalties {PENALTIES}")


def _fits(fitter: type, *data: np.ndarray) -> Iterator[Any]:
    for penalty in PENALTIES:
        np.random.seed(0)  # Pareto/NBD starts from the global generator
        try:
            yield fitter(penalty).fit(*data)
        except ConvergenceError:
            continue


def _amounts(past: pd.DataFrame) -> np.ndarray:
    """Gamma-Gamma, given every visit's amount. Users' own means where it has no finite mean."""
    by_user = past.groupby("user_id")["amount"]
    counts, means = by_user.count().to_numpy(), by_user.mean().clip(0).to_numpy()
    for fitted in _fits(GammaGammaFitter, counts[means > 0], means[means > 0]):
        if fitted.params_["q"] > 1:
            return np.asarray(fitted.conditional_expected_average_profit(counts, means))
    return means


PEERS = {
    "Pareto-NBD": partial(peer_forecast, ParetoNBDFitter, pareto_nbd),
    "BG-NBD": partial(peer_forecast, BetaGeoFitter, bg_nbd),
}
