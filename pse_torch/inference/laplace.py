"""Draws from the normal that has the posterior's mode and curvature. It takes no step."""

from pse_torch.inference.diagnostics import ROUGH
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.start import find_mode
from pse_torch.model.hierarchy import Population
from pse_torch.model.rules import QUADRATURES
from pse_torch.model.users import Users
from pse_torch.notices import Notice
from pse_torch.options import SamplerOptions
from pse_torch.runtime import stream

DRAWS = 100  # for each of ``sampler.chains``, which here only lays out draws.csv
APPROXIMATE = Notice(
    "approximate",
    "sampler=laplace is approximate: it takes the timing model's posterior as normal about its "
    "mode, and has no check of convergence. Use sampler=sgld for final figures.",
    brief=ROUGH,
)


def laplace_draws(
    posterior: Posterior, users: Users, options: SamplerOptions, seed: int
) -> Population:
    users = users.condensed()
    normal = find_mode(posterior, users, len(users), seed, QUADRATURES[options.quadrature])
    draws = posterior.hierarchy(normal.draw(DRAWS * options.chains, stream(seed, "laplace")))
    return Population(*(part.cpu() for part in draws))
