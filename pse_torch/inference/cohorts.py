"""How the time of joining bears on a user's rate, and on leaving.

Users are put in bands by their first visit. From each band to the next, log beta and the log hazard
of leaving may take a step. The steps maximise the marginal likelihood, under a prior that keeps
most of them near 0.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor
from torch.nn.functional import pad

from pse_torch.inference.posterior import log_likelihood_of
from pse_torch.model import lapse as leaving
from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import BETA, Population
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import random_rule
from pse_torch.model.users import Users
from pse_torch.processes import WHOLE, Part
from pse_torch.runtime import stream

BANDS = 16  # with equal numbers of users
FEWEST_USERS, MOST_USERS = 300, 6_000  # the second is a sample of a larger log
STEP_SCALE = 0.1  # of the Laplace prior on a step, whose tails let one step be large
CORNER = 0.02  # rounds that prior's peak, so that it has a gradient
SHIFT_SD = 1.0  # of the normal prior on each shift of the population
LEAST_GAIN = 15.0  # in the log posterior; with less, all cohorts are taken to be alike
TRIAL_PASSES, FINAL_PASSES = 20, 80


@dataclass(frozen=True)
class Bands:
    """Days are counted as `Users.joined` counts them."""

    edges: Tensor  # the first day of each band but the first
    later: Tensor  # for each edge, the part of all users who joined from then on
    last_day: float  # on which a fitted user joined

    @classmethod
    def of(cls, joined: Tensor) -> "Bands":
        """Fewer than `BANDS`, where many users joined at once."""
        edges = joined.quantile(torch.arange(1, BANDS).to(joined) / BANDS, interpolation="higher")
        edges = edges[edges > joined.min()].unique()
        return cls(edges, (joined[:, None] >= edges).double().mean(0), float(joined.max()))

    def added_to(self, users: Users) -> Users:
        """With a feature for each edge. Those are centred, so the average user is unchanged."""
        joined_later = _joined(users)[:, None] >= self.edges.to(users.span)
        columns = joined_later.to(users.design) - self.later.to(users.design)
        return replace(users, design=torch.cat([users.design, columns], 1))


class Cohorts(NamedTuple):
    """One set of population values, with slopes for the features that ``bands`` adds."""

    bands: Bands
    population: Population

    def apply_to(self, users: Users, part: Part) -> bool:
        """Not to a log that begins after the fitted one: its old customers would pass for new."""
        return bool(part.total(int((_joined(users) <= self.bands.last_day).sum())))

    def to_dict(self) -> dict[str, Any]:
        """Tensors and plain values only."""
        return {"bands": vars(self.bands), "population": list(self.population)}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "Cohorts":
        """The inverse of `to_dict`."""
        return cls(Bands(**state["bands"]), Population(*state["population"]))


class _Change(NamedTuple):
    """What cohorts change in a population that was fitted without them."""

    rate_steps: Tensor
    hazard_steps: Tensor
    rate_shift: Tensor
    spread_shift: Tensor  # in the log of every sd of Omega
    lapse_shift: Tensor  # in the values of `leaving.to_free`

    @classmethod
    def of(cls, values: Tensor, edges: int) -> "_Change":
        """From the steps, and then the shifts. Any that are left out are 0."""
        sizes = [edges, edges, 1, 1, leaving.BOTH]
        return cls(*pad(values, (0, sum(sizes) - len(values))).split(sizes))

    def applied_to(self, population: Population) -> Population:
        coefficients, factor, lapse = population
        _, equations, width = coefficients.shape
        coefficients = pad(coefficients, (0, len(self.rate_steps)))
        rate = torch.cat([pad(self.rate_shift, (0, width - 1)), self.rate_steps])
        coefficients = coefficients + (torch.arange(equations) == BETA)[:, None] * rate
        common, slopes = leaving.to_free(lapse).tensor_split([leaving.BOTH], 1)
        # Features that do not bear on leaving get slopes of 0. A step moves both ways of leaving.
        slopes = pad(slopes, (0, leaving.WAYS * (width - 1) - slopes.shape[1]))
        steps = self.hazard_steps.repeat_interleave(leaving.WAYS)[None]
        lapse = leaving.from_free(torch.cat([common + self.lapse_shift, slopes, steps], 1))
        return Population(coefficients, factor * self.spread_shift.exp(), lapse)

    def log_prior(self) -> Tensor:
        steps = torch.cat([self.rate_steps, self.hazard_steps])
        shifts = torch.cat([self.rate_shift, self.spread_shift, self.lapse_shift])
        laplace = (steps.square() + CORNER**2).sqrt().sum() / STEP_SCALE
        return -laplace - 0.5 * (shifts / SHIFT_SD).square().sum()


def fit_cohorts(
    draws: Population, likelihood: Likelihood, users: Users, part: Part = WHOLE
) -> Cohorts | None:
    """None, unless these users' cohorts clearly differ. ``users`` are this process's."""
    if part.total(len(users)) < FEWEST_USERS:
        return None
    sample = _sample(users, part)
    population = Population(*(values.cpu() for values in draws.average()))
    return part.by_first(lambda: _fit(population, likelihood, sample))


def _sample(users: Users, part: Part) -> Users:
    """Users evenly spaced in order of joining, and the same with any number of processes."""
    keys = part.each(_sort_keys(users))
    order = np.lexsort(np.concatenate(keys, 1))
    chosen = order[:: math.ceil(len(order) / MOST_USERS)]
    own = np.sort(chosen) - sum(earlier.shape[1] for earlier in keys[: part.rank])
    own = own[(own >= 0) & (own < len(users))]
    pooled = Users.end_to_end(part.each(users.take(torch.tensor(own))))
    return pooled.take(torch.tensor(chosen.argsort().argsort()))


def _sort_keys(users: Users) -> np.ndarray:
    """``[2, users]``: a number that tells histories and features apart, and the day of joining."""
    gaps, design = users.gaps, users.design.double()
    history = gaps.owner.bincount(gaps.count * gaps.time.double().log1p(), len(users))
    features = design @ torch.arange(design.shape[1]).double().sqrt()
    return torch.stack([history + features + users.open_gap, _joined(users).double()]).numpy()


def _fit(population: Population, likelihood: Likelihood, users: Users) -> Cohorts | None:
    bands = Bands.of(_joined(users))
    if not len(bands.edges):
        return None
    search = _Search(population, likelihood, bands.added_to(users.condensed()), bands)
    steps, gain = search.climb(torch.zeros(2 * len(bands.edges)).double(), TRIAL_PASSES)
    if not gain > LEAST_GAIN:
        return None
    # The population had to explain the cohorts without steps, so now it is let go too.
    values, _ = search.climb(torch.cat(_Change.of(steps, len(bands.edges))), FINAL_PASSES)
    return Cohorts(bands, _Change.of(values, len(bands.edges)).applied_to(population))


@dataclass(frozen=True)
class _Search:
    population: Population
    likelihood: Likelihood
    users: Users
    bands: Bands

    def climb(self, start: Tensor, passes: int) -> tuple[Tensor, float]:
        """Better values for `_Change.of`, and what they gain in the log posterior."""
        users, edges = self.users, len(self.bands.edges)
        at_start = _Change.of(start, edges).applied_to(self.population)
        guide = fit_guide(at_start, self.likelihood, users)
        rules = [(random_rule(len(users), stream(0, "cohorts")), torch.arange(len(users)))]

        @torch.enable_grad()
        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            move = torch.tensor(scaled, requires_grad=True)
            change = _Change.of(start + STEP_SCALE * move, edges)
            moved = change.applied_to(self.population)
            fit = log_likelihood_of(moved, self.likelihood, users, guide, rules).sum()
            value = -fit - change.log_prior()
            (gradient,) = torch.autograd.grad(value, move)
            return value.item(), gradient.numpy()

        still = np.zeros(len(start))
        limits = {"maxfun": passes, "gtol": 0.1, "ftol": 0}
        best = minimize(loss, still, jac=True, method="L-BFGS-B", options=limits)
        return start + STEP_SCALE * torch.tensor(best.x), loss(still)[0] - best.fun


def _joined(users: Users) -> Tensor:
    assert users.joined is not None
    return users.joined
