"""Each user's posterior under stored draws of the population: the timing model's estimates."""

from typing import NamedTuple

import pandas as pd
import torch
from torch import Tensor

from pse_torch.console import progress_bar
from pse_torch.errors import SamplingError
from pse_torch.inference.cohorts import Cohorts
from pse_torch.model.effects import Guide
from pse_torch.model.gaps import Theta, log_odds
from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import Population, as_theta
from pse_torch.model.kernels.library import can_fuse
from pse_torch.model.kernels.marginal import weigh_quickly
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.outlook import Outlook, outlook
from pse_torch.model.rules import scatter_rule
from pse_torch.model.users import Users
from pse_torch.options import TrainerOptions
from pse_torch.processes import WHOLE, Part
from pse_torch.runtime import map_chunks

COLUMNS = ["pse", "pse_low", "pse_high", "logit", "logit_sd", "iet_focal", "beta", "phi", "lambda"]
NODES = 32
BINS = 96
FORECAST_DRAWS = 8  # at most, and a quarter: a forecast is far less sure than these few make it
USERS_AT_ONCE = 10_000


def scoring_draws(population: Population, fitted_users: int, fewest: int) -> Population:
    """Evenly spaced draws. The more users were fitted, the less the draws differ."""
    sets = min(len(population.factor), max(fewest, min(8 * fewest, 2_000_000 // fitted_users)))
    return population.take(torch.linspace(0, len(population.factor) - 1, sets).round().long())


class Scoring(NamedTuple):
    """Some users, and the draws to estimate them under."""

    population: Population
    likelihood: Likelihood
    users: Users
    effects: bool
    horizons: list[float]
    part: Part
    cohorts: Cohorts | None = None  # they bear on the outlook alone


def estimate_users(
    job: Scoring, trainer: TrainerOptions, bar: bool
) -> tuple[pd.DataFrame, Outlook]:
    """`COLUMNS` for each user, and what lies ahead. Neither depends on any other user."""
    if trainer.processes == 1 and trainer.accelerator == "cpu":
        table = _Scorer(job, torch.device("cpu")).table(WHOLE, bar)
    else:
        from pse_torch.inference.engine import on_devices  # late: Lightning

        def scored(device: torch.device, among: Part) -> Tensor:
            is_dealt = job.part.size > 1  # then all of these users are this process's
            return _Scorer(job, device).table(WHOLE if is_dealt else among, bar and not among.rank)

        table = on_devices(trainer, scored)
    # A sum is not finite if any term is not, and needs no table of its own.
    if broken := job.part.total(int((~table.sum(1).isfinite()).sum())):
        raise SamplingError(
            f"{broken} users' estimates are not finite. Try precision=64, or model=default."
        )
    own, ahead = table.tensor_split([len(COLUMNS)], 1)
    single, visits = ahead.T.tensor_split([len(Outlook._fields) - 1])
    estimates = pd.DataFrame(own.double().numpy(), columns=COLUMNS, copy=False)
    return estimates, Outlook._make([*single, visits])


class _Scorer:
    """Streams users through `_summarise`; only a row for each is kept."""

    def __init__(self, job: Scoring, device: torch.device) -> None:
        self.likelihood, self.users, self.effects = job.likelihood, job.users, job.effects
        self.population = Population(*(part.to(device) for part in job.population))
        self.horizons, self.cohorts, self.device = job.horizons, job.cohorts, device
        self.rule = scatter_rule(len(job.population.factor), NODES)

    @torch.no_grad()
    def table(self, part: Part, progress: bool) -> Tensor:
        """One row a user. Each process of ``part`` works out some, and all get them all."""
        width = len(COLUMNS) + len(Outlook._fields) - 1 + len(self.horizons)
        table = torch.zeros(len(self.users), width, device=self.device)
        mine = part.positions(len(self.users))
        with progress_bar("scoring", len(mine), " users", progress) as bar:
            for index in filter(len, mine.split(USERS_AT_ONCE)):
                table[index] = self._rows(self.users.take(index).to(self.device))
                bar.update(len(index))
        return part.add_up(table).cpu()

    def _rows(self, users: Users) -> Tensor:
        guide = None
        if self.effects:
            guide = fit_guide(self.population.average(), self.likelihood, users)

        def summarise(chunk: Tensor) -> Tensor:
            return self._summarise(users.take(chunk), guide and guide.take(chunk))

        width = len(self.population.factor) * (NODES if self.effects else 1)
        is_compiled = self.effects and can_fuse(self.likelihood, users)
        chunks = users.chunks(width, by_rows=not is_compiled)
        return torch.cat(map_chunks(summarise, chunks)).float()

    def _summarise(self, users: Users, guide: Guide | None) -> Tensor:
        if guide is None:
            theta = as_theta(self.population.means(users.design))
            log_weights, mean_gap, active = torch.zeros_like(theta.log_beta), None, None
        else:
            theta, log_weights, mean_gap, active = weigh_quickly(
                self.population, self.likelihood, users, guide, self.rule, mean_gap=True
            )
        if mean_gap is None:
            mean_gap = self.likelihood.mean_gap(theta)
        # Within a draw, weights give the user's posterior; the draws then count equally.
        weights = log_weights.softmax(1) / len(log_weights)

        def mean(values: Tensor) -> Tensor:
            return (weights * values).sum((0, 1))

        logit = log_odds(theta.logit_phi, theta.logit_lambda)
        centre = mean(logit)
        spread = mean((logit - centre).square()).sqrt().clamp(min=1e-6)
        ends = centre + spread * _interval((logit - centre) / spread, weights)
        share = mean(logit.sigmoid())
        columns = [
            share,
            ends[0].sigmoid().minimum(share),
            ends[1].sigmoid().maximum(share),
            centre,
            spread,
            # Geometric means: a light user's rate has a tail that no plain mean survives.
            mean(mean_gap.log()).exp(),
            mean(theta.log_beta).exp(),
            mean(theta.logit_phi.sigmoid()),
            mean(theta.logit_lambda.sigmoid()),
        ]
        *single, visits = self._outlook(users, guide, theta, log_weights, active)
        return torch.stack([part.float() for part in (*columns, *single, *visits)], 1)

    def _outlook(
        self,
        users: Users,
        guide: Guide | None,
        theta: Theta,
        log_weights: Tensor,
        active: Tensor | None,
    ) -> Outlook:
        few = slice(None, None, max(4, len(log_weights) // FORECAST_DRAWS))
        some = Theta(*(part[few] for part in theta))
        draws = self.population.take(few)
        weights, active = log_weights[few], None if active is None else active[few]
        if self.cohorts and guide:
            sets = len(draws.factor)
            draws = Population(*(part.to(self.device) for part in self.cohorts.population))
            draws = draws.take(torch.zeros(sets, dtype=torch.long))  # each with nodes of its own
            users, rule = self.cohorts.bands.added_to(users), scatter_rule(sets, NODES)
            some, weights, _, active = weigh_quickly(draws, self.likelihood, users, guide, rule)
        return outlook(self.likelihood, users, some, weights, draws.lapse, self.horizons, active)


def _interval(standard: Tensor, weights: Tensor) -> Tensor:
    """The 5% and 95% points of standardised values, from a histogram, which needs no sort."""
    reach = 4.4  # by Cantelli's inequality, those points lie no further out
    bins = ((standard + reach) * (BINS / 2 / reach)).nan_to_num().clamp(0, BINS - 1).long()
    mass = weights.new_zeros(BINS, weights.shape[-1])
    mass.scatter_add_(0, bins.flatten(0, 1), weights.flatten(0, 1))
    levels = torch.tensor([0.05, 0.95]).to(mass)[:, None, None]
    filled = ((levels - (mass.cumsum(0) - mass)) / mass.clamp(min=1e-20)).clamp(0, 1)
    return filled.sum(1) * (2 * reach / BINS) - reach
