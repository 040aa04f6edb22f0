"""Learn how users differ, Omega, from markets in which every visit to every provider is seen."""

import numpy as np
import torch
from torch.nn.functional import logsigmoid

from pse_torch.evaluation.markets import Market, some_of_each, source_weights
from pse_torch.model.hierarchy import Hierarchy, Population, Prior
from pse_torch.model.omega_prior import OmegaPrior, traits_of

USERS, NODES, ROUNDS = 600, 1024, 40
# Of the spread in phi plus lambda that the seen rate leaves. Real gaps mislead about the rest.
TRUSTED = 0.5


def market_omega(market: Market) -> np.ndarray:
    """The `traits_of` its Omega, by expectation-maximisation on the users' counted switches."""
    assert market.switches is not None
    some = market.switches[:: 1 + len(market.switches) // USERS]
    counts, days = torch.tensor(some).tensor_split([4], 1)
    uniform = torch.quasirandom.SobolEngine(3, scramble=True, seed=0).draw(NODES)
    normal = torch.special.ndtri(uniform.double())
    mean, omega = (
        counts.new_tensor([0, 0, (counts.sum() / days.sum()).log()]),
        torch.eye(3).double(),
    )
    for _ in range(ROUNDS):
        nodes = mean + normal @ torch.linalg.cholesky(omega).T
        phi, come_back, rate = nodes.T
        steps = logsigmoid(torch.stack([phi, -phi, come_back, -come_back])) + rate
        weights = (counts @ steps - days * rate.exp()).softmax(1).mean(0)
        mean = weights @ nodes
        omega = ((nodes - mean).T * weights) @ (nodes - mean) + 1e-3 * torch.eye(3)
    hierarchy = Hierarchy(torch.ones(3, 1, dtype=torch.bool), Prior())
    population = Population(mean[None, :, None], torch.linalg.cholesky(omega)[None])
    return traits_of(hierarchy.locate(population))[0].numpy()


def learn_omega_prior(markets: list[Market], traits: np.ndarray) -> OmegaPrior:
    """Each sd is the error on a source that was held out. ``traits`` has a row a market."""
    weights, errors = source_weights(markets), traits.copy()
    sources = np.array([market.source for market in markets])
    for held in (sources == source for source in np.unique(sources)):
        errors[held] -= np.average(traits, 0, weights * ~held)
    means, sds = weights @ traits, (weights @ errors**2) ** 0.5
    means[1], means[4], sds[4] = means[1] + np.log(TRUSTED), means[4] * TRUSTED, sds[4] * TRUSTED
    return OmegaPrior(tuple(means.tolist()), tuple(sds.tolist()))


def fully_seen(markets: list[Market], most: int = 8) -> list[Market]:
    """Up to so many of each source, evenly spaced, of those in which every provider is seen."""
    return some_of_each([market for market in markets if market.switches is not None], most)
