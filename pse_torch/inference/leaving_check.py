"""Whether a log shows that any users leave.

If none do, it cannot tell which leave sooner. The slopes for that would change no forecast, and
be the slowest of all parameters to converge.
"""

import math

import torch

from pse_torch.inference.posterior import Posterior
from pse_torch.inference.rough_mode import rough_mode
from pse_torch.inference.sampling import Sampling
from pse_torch.model.lapse import without_leaving
from pse_torch.model.rules import random_rule
from pse_torch.runtime import stream

MOST_USERS = 20_000  # drawn at random from a larger log
LEAST_GAIN = 3.0  # in log density, so odds of 20 to 1


def without_idle_slopes(job: Sampling) -> Sampling:
    """Every process comes to the same choice."""
    if job.likelihood.lapse_features and gain_from_leaving(job) < LEAST_GAIN:
        return job.leaving_alike()
    return job


def gain_from_leaving(job: Sampling) -> float:
    """How far the log posterior falls from its mode when nobody may leave.

    The other parameters stay where they are, which errs on the side of finding that users leave.
    """
    generator = stream(0, "leaving", job.part.rank)
    order = torch.randperm(len(job.users), generator=generator)
    users = job.users.take(order[: math.ceil(MOST_USERS / job.part.size)]).condensed()
    posterior = Posterior(job.hierarchy(), job.likelihood, job.part)
    mode, places = rough_mode(posterior, users), posterior.hierarchy.lapse_places
    staying = mode.clone()
    staying[places] = without_leaving(mode[places])
    guide, rule = posterior.guide(mode, users), random_rule(len(users), generator)
    at_mode, if_all_stay = posterior(torch.stack([mode, staying]), users, guide, rule).log_posterior
    return float(at_mode - if_all_stay)
