"""Whether the chains agree on each user's forecast, which they do long before they converge.

The figures are those of a sample of users under each draw: the chance of being active, and the
visits to come at the user's usual rate. Neither depends much on the level, which mixes slowest.
"""

import math

import torch
from torch import Tensor

from pse_torch.model.guides import fit_guide
from pse_torch.model.hierarchy import Population
from pse_torch.model.kernels.marginal import weigh_quickly
from pse_torch.model.lapse import log_stays, relative_hazards
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import product_rule
from pse_torch.model.users import Users
from pse_torch.processes import WHOLE, Part

USERS, DRAWS = 128, 32  # the second for each chain
FEWEST_CHAINS = 4  # fewer could agree by chance
FIRST_CHECK = 60  # steps after burn-in
LAST_WITH_TWO_MODES = 202  # the fourth check: chains cross so seldom that more would take minutes
DAYS = 90.0  # not the run's horizon, which must change no draw
LEAST_SD = 0.03  # no user's forecast is surer than 3 points of p_active, or 3% of the visits
# Between half chains, in a figure's sds. The mean of 16 halves is then within an eighth of an sd.
MOST_SPREAD = 0.5
MOST_UNSETTLED = 0.05  # of the users


def next_check(kept_steps: int) -> int:
    """The first check at or after so many steps past burn-in. Each is half as far again."""
    check = FIRST_CHECK
    while check < kept_steps:
        check = check * 3 // 2
    return check


@torch.no_grad()
def has_settled(
    draws: Population, chains: int, likelihood: Likelihood, users: Users, part: Part = WHOLE
) -> bool:
    """``draws`` hold one chain after another. Every process gets the same answer."""
    device = users.span.device
    chosen = _spread_over(len(draws.factor) // chains, DRAWS)
    index = torch.arange(len(draws.factor)).view(chains, -1)[:, chosen].flatten()
    some = Population(*(values.to(device) for values in draws.take(index)))
    sample = users.take(_spread_over(len(users), math.ceil(USERS / part.size)).to(device))
    sample = sample.condensed()
    figures = forecast_figures(some, likelihood, sample)
    unsettled = ~(spread_of_halves(figures, chains) < MOST_SPREAD).all(0)
    failed = part.total(float(sample.weights[unsettled].sum()))
    return bool(failed <= MOST_UNSETTLED * part.total(float(sample.weights.sum())))


def forecast_figures(draws: Population, likelihood: Likelihood, users: Users) -> Tensor:
    """``[draws, 2, users]``: the chance of being active, and the log of 1 + the visits to come."""
    guide, lapse = fit_guide(draws.average(), likelihood, users), draws.lapse
    found = weigh_quickly(draws, likelihood, users, guide, product_rule(3, 3, 4), mean_gap=True)
    assert found.mean_gap is not None
    weights, days = found.log_weights.softmax(1), users.span.new_tensor(DAYS)
    if lapse is not None and found.active is not None:
        weights = weights * found.active
    elif lapse is not None:
        weights = weights * likelihood.log_active(found.theta, users, lapse).exp()
    if lapse is not None and likelihood.leaves_between:
        hazard = relative_hazards(lapse, users.design).between
        days = days * log_stays(lapse, users.span + users.open_gap, days / 2, hazard).exp()
    visits = (weights * days / found.mean_gap).sum(1)
    return torch.stack([weights.sum(1), visits.log1p()], 1)


def spread_of_halves(figures: Tensor, chains: int) -> Tensor:
    """The sd of half chains' means, over the sd within them, as in split R-hat."""
    halves = figures.unflatten(0, (2 * chains, -1))
    return (halves.mean(1).var(0) / (halves.var(1).mean(0) + LEAST_SD**2)).sqrt()


def _spread_over(size: int, most: int) -> Tensor:
    return torch.linspace(0, size - 1, min(size, most)).round().long()
