"""Forecasts by BG/NBD, Pareto/NBD and Gamma-Gamma, from `lifetimes`. Needs the benchmark extra."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from lifetimes import BetaGeoFitter, GammaGammaFitter, ParetoNBDFitter
from lifetimes.utils import ConvergenceError

from pse_torch.data.pooling import Dataset

PENALTIES = (0.0, 1e-4, 1e-3, 1e-2)  # a fit that fails is tried with the next


def peer_forecasts(dataset: Dataset, days: int) -> dict[str, dict[str, Any]]:
    """Each model's visits by user and by week, and any spend. Time is in weeks, as in its paper."""
    timeline, found = dataset.timeline, {}
    history = (
        timeline.visits - 1,
        *((end - timeline.first) / 7 for end in (timeline.last, timeline.end)),
    )
    ends, amounts = np.arange(7, days + 7, 7).clip(max=days) / 7, _amounts(dataset)
    distinct, counts = np.unique(history, axis=1, return_counts=True)
    for name, fitter in {"BG/NBD": BetaGeoFitter, "Pareto/NBD": ParetoNBDFitter}.items():
        for fitted in _fits(fitter, *distinct, counts):
            expected = fitted.conditional_expected_number_of_purchases_up_to_time
            if np.isfinite(visits := np.asarray(expected(days / 7, *history))).all():
                weeks = np.diff(
                    [np.nansum(counts * expected(end, *distinct)) for end in ends], prepend=0
                )
                found[name] = {"visits": visits, "weeks": weeks}
                found[name] |= {} if amounts is None else {"spend": visits * amounts}
                if fitter is ParetoNBDFitter:
                    found[name]["p_return"] = _returns(fitted, days / 7, *history)
                break
    return found


def _fits(fitter: Any, *data: np.ndarray) -> Any:
    for penalty in PENALTIES:
        np.random.seed(0)  # Pareto/NBD starts from the global generator
        with warnings.catch_warnings(action="ignore"):
            try:
                yield fitter(penalty).fit(*data)
            except ConvergenceError:
                continue


def _returns(
    fitted: Any, weeks: float, repeats: np.ndarray, recency: np.ndarray, age: np.ndarray
) -> np.ndarray:
    """The chance of being alive, times that of a purchase before leaving, by the midpoint rule."""
    r, alpha, s, beta = fitted.params_[["r", "alpha", "s", "beta"]]
    edges = weeks * np.linspace(0, 1, 101)[:, None] ** 2
    first = -np.diff((1 + edges / (alpha + age)) ** -(r + repeats), axis=0)
    stays = (1 + (edges[1:] + edges[:-1]) / 2 / (beta + age)) ** -s
    return fitted.conditional_probability_alive(repeats, recency, age) * (first * stays).sum(0)


def _amounts(dataset: Dataset) -> np.ndarray | None:
    """Gamma-Gamma, given every visit's amount, the first included."""
    if dataset.amounts is None:
        return None
    by_user = pd.Series(dataset.amounts).groupby(dataset.timeline.owner)
    counts, means = by_user.count().to_numpy(), by_user.mean().fillna(0).clip(0).to_numpy()
    for fitted in _fits(GammaGammaFitter, counts[means > 0], means[means > 0]):
        if fitted.params_["q"] > 1:
            return np.asarray(fitted.conditional_expected_average_profit(counts, means))
    return means
