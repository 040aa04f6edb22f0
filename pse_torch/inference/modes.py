"""A second mode: one log can be read as steady visits, or as bursts between spells elsewhere."""

from collections.abc import Sequence
from functools import partial

import torch

from pse_torch.errors import SamplingError
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.start import Laplace, find_mode, neutral_position
from pse_torch.model.rules import Tier
from pse_torch.model.users import Users
from pse_torch.runtime import stream

STEADY, BURSTY = (-2.0, -2.0), (2.0, -2.0)  # the intercepts of logit phi and logit lambda
APART = 3.0  # sds of the difference between two modes' intercepts
NEGLIGIBLE = 5.0  # in log mass: under 1% of the posterior


def find_modes(
    posterior: Posterior, users: Users, total_users: int, seed: int, tiers: Sequence[Tier]
) -> list[Laplace]:
    """One mode or two, the heavier first. The second climb starts from the other reading."""
    climb = partial(find_mode, posterior, users, total_users, seed, tiers)
    first, start = climb(), neutral_position(posterior, users)
    intercepts = [0, posterior.hierarchy.gamma.shape[1]]
    readings = start.new_tensor([STEADY, BURSTY])
    start[intercepts] = readings[(readings - first.position[intercepts]).norm(dim=1).argmax()]

    def has_met_first(other: Laplace) -> bool:
        gap = (other.position - first.position)[intercepts]
        roots = torch.cat([first.root[intercepts], other.root[intercepts]], 1)
        return bool(gap @ torch.linalg.solve(roots @ roots.T, gap) < APART**2)

    try:
        second = climb(start, has_met_first)
    except SamplingError:  # the posterior is not even finite there
        return [first]
    if has_met_first(second):
        return [first]
    masses = [_log_mass(posterior, users, mode, seed, tiers) for mode in (first, second)]
    modes = [second, first] if masses[1] > masses[0] else [first, second]
    return modes if abs(masses[1] - masses[0]) < NEGLIGIBLE else modes[:1]


def _log_mass(
    posterior: Posterior, users: Users, mode: Laplace, seed: int, tiers: Sequence[Tier]
) -> float:
    """By Laplace's approximation, up to a constant."""
    guide = posterior.guide(mode.position, users)
    plan = posterior.plan(tiers, mode.position, users, guide, seed)
    rules = plan.rules(stream(seed, "mass", posterior.part.rank), fine=True)
    height = posterior(mode.position[None], users, guide, rules).log_posterior
    return float(height + mode.root.slogdet().logabsdet)
