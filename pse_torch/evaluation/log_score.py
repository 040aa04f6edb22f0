"""How likely a fit made the held-out visits: one figure to compare gap shapes and models by."""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import betaln, gammaln

from pse_torch.data.holdout import HeldOut
from pse_torch.data.pooling import Dataset
from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import as_theta
from pse_torch.model.kernels.marginal import weigh_quickly
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import fine_rule
from pse_torch.model.users import Users
from pse_torch.reading.options import ReadOptions
from pse_torch.timing.model import TimingModel

MOST_USERS = 20_000  # evenly spaced


def log_scores(
    model: TimingModel, fitted: Dataset, held_out: HeldOut, features: np.ndarray
) -> dict[str, float]:
    """A user's log chance of their held-out visits, given their earlier ones. Higher is better.

    Every fit is scored with the open gap and the log's own rounding, and without g2, so that all
    give chances of the same events.
    """
    assert held_out.whole is not None
    settings = replace(model.settings, open_gap=True, merged_visits=True, g2_aggregate=None)
    settings = replace(
        settings, period=ReadOptions(visit=fitted.record.visit).period_days, drift=0.0
    )
    likelihood = settings.likelihood(held_out.whole.timeline, fitted.record.visit)
    some = torch.arange(0, len(features), 1 + len(features) // MOST_USERS)
    before, after = (
        settings.users(x.timeline, features, model.calendar).take(some)
        for x in (fitted, held_out.whole)
    )
    gain = _log_marginal(model, likelihood, after) - _log_marginal(model, likelihood, before)
    baseline = _at_random(likelihood, before, after).mean()
    return {"log_score": gain / len(some), "baseline_log_score": float(baseline)}


def _log_marginal(model: TimingModel, likelihood: Likelihood, users: Users) -> float:
    """At the mean of the draws."""
    population, rule, total = model.population.average(), fine_rule(), 0.0
    for chunk in map(users.take, users.chunks(rule.nodes)):
        if model.settings.effects:
            guide = fit_guide(population, likelihood, chunk)
            logs = weigh_quickly(population, likelihood, chunk, guide, rule).log_weights
        else:
            logs = likelihood(as_theta(population.means(chunk.design)), chunk)
        total += float(logs.logsumexp(1).sum(dtype=torch.float64))
    return total


def _at_random(likelihood: Likelihood, before: Users, after: Users) -> np.ndarray:
    """Visits at random, at a rate learned from the user's own past and one visit's worth of all."""
    counts, times = (
        [of(users).double().numpy() for users in (before, after)]
        for of in (lambda x: x.gap_count, lambda x: (x.span + x.open_gap) / likelihood.period)
    )
    usual = times[0].sum() / counts[0].sum()

    def log_chance(count: np.ndarray, time: np.ndarray) -> np.ndarray:
        if likelihood.whole_days:
            return betaln(1 + count, usual + time - count)
        return gammaln(1 + count) - (1 + count) * np.log(usual + time)

    return log_chance(counts[1], times[1]) - log_chance(counts[0], times[0])
