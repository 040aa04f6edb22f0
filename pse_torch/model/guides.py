"""Fitting each user's guide to that user's posterior, by moment matching."""

import torch
from torch import Tensor

from pse_torch.model.effects import Guide
from pse_torch.model.gaps import log_share, log_share_slopes
from pse_torch.model.hierarchy import Population
from pse_torch.model.kernels.library import can_fuse
from pse_torch.model.kernels.marginal import weigh_quickly
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import Rule, product_rule
from pse_torch.model.users import Users
from pse_torch.runtime import map_chunks

MAX_ROUNDS = 8
WIDER = 3.0  # times Omega


def fit_guide(population: Population, likelihood: Likelihood, users: Users) -> Guide:
    """Guides under one set of population values. Each depends on its own user's data alone."""
    guide = _guide_from_counts(population, likelihood, users)
    rule = product_rule(4, 4, 3)

    def refit(index: Tensor) -> Tensor:
        better, far = _refit(population, likelihood, users.take(index), guide.take(index), rule)
        for part, update in zip(guide, better, strict=True):
            part[..., index] = update.to(part.dtype)
        return index[far]

    unsettled = torch.arange(len(users), device=users.span.device)
    for _ in range(MAX_ROUNDS):
        unsettled = torch.cat(
            map_chunks(refit, users.chunks(rule.nodes, unsettled, not can_fuse(likelihood, users)))
        )
        if not len(unsettled):
            break
    return guide


def widen_guide(
    guide: Guide, index: Tensor, population: Population, likelihood: Likelihood, users: Users
) -> None:
    """Refit some users' guides, in place, as if users differed more.

    Where a likelihood has a plateau, the user's posterior widens with Omega and a guide does not.
    Nodes then miss more of it the wider Omega is, which cuts off that tail of Omega's posterior.
    """
    if len(index):
        wider = Population(
            population.coefficients, population.factor * WIDER**0.5, population.lapse
        )
        for part, update in zip(
            guide, fit_guide(wider, likelihood, users.take(index)), strict=True
        ):
            part[..., index] = update


def _guide_from_counts(population: Population, likelihood: Likelihood, users: Users) -> Guide:
    """A first guide that knows only each user's rate of seen visits, ``beta * PSE / s``."""
    centre = population.means(users.design)[0]
    count = users.gap_count + 0.5
    days = likelihood.days_observed(users)
    # Time too soon after a visit to hold another is not time at risk.
    at_risk = (days - likelihood.shortest_gap * users.gap_count).clamp(min=1e-6)
    precision = 0.8 * count * ((users.gap_count > 0) | (days >= 1))
    slopes, level = log_share_slopes(*centre[:2]), log_share(*centre[:2])
    centre[2] = (likelihood.shape * count / at_risk).log() - level
    direction = torch.cat([slopes, torch.ones_like(level)[None]])
    return Guide(
        centre=centre,
        pull=torch.zeros_like(centre),
        precision=precision * direction * direction[:, None],
        tangent=torch.cat([slopes, level[None]]),
    )


def _refit(
    population: Population, likelihood: Likelihood, users: Users, guide: Guide, rule: Rule
) -> tuple[Guide, Tensor]:
    """One round, and which users' weights were too uneven for it to be the last."""
    theta, log_weights, *_ = weigh_quickly(population, likelihood, users, guide, rule)
    plain = rule.normal_weights.to(log_weights)
    weights = log_weights[0].softmax(0)
    weights = torch.where(weights.isfinite(), weights, plain)
    log_beta, logit_phi, logit_lambda = (part[0] for part in theta)
    nodes = torch.stack([logit_phi, logit_lambda, log_beta])
    centre = (nodes * weights).sum(1)
    nodes = nodes - centre[:, None]

    factor = population.factor[0]
    slopes, share = log_share_slopes(*centre[:2]), log_share(logit_phi, logit_lambda)
    level = (share * weights).sum(0)
    held = 1 - 1 / (1 + guide.precision[2, 2] * factor[2, 2].square())
    nodes[2] += held * (share - level - (slopes[:, None] * nodes[:2]).sum(0))

    # In units of the effects, where the hierarchy is the standard normal.
    whiten = torch.linalg.inv(factor)
    nodes = (whiten.to(nodes) @ nodes.flatten(1)).view_as(nodes)
    # Weight on one node says only that the posterior is narrow: shrink by a bounded factor.
    weighted, drift = nodes * (0.9 * weights + 0.1 * plain), (nodes * plain).sum(1)
    covariance = (weighted[:, None] * nodes).sum(2) - 0.1 * drift[:, None] * drift
    variances, axes = torch.linalg.eigh(covariance.permute(2, 0, 1).double())
    # A guide may only narrow the hierarchy; otherwise their product could cease to be a normal.
    gain = (1 / variances.clamp(min=1e-6) - 1).clamp(min=0)
    axes = (whiten.T @ axes.permute(1, 2, 0).flatten(1)).view(3, 3, -1)
    better = Guide(
        centre=centre,
        pull=whiten.T @ whiten @ (centre.double() - population.means(users.design)[0]),
        precision=((axes * gain.T)[:, None] * axes).sum(2),
        tangent=torch.cat([slopes, level[None]]),
    )
    return better, (weights.square() / plain).sum(0) > 1.3
