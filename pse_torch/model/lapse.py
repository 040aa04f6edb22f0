"""Users who leave for good: after a visit, or between two.

The chance of the first is drawn from Beta(a, b), and the daily rate of the second from a gamma of
shape ``s`` and rate ``days``. Both are independent of a user's other parameters, so they integrate
out. ``lapse`` has a row for each set: ``a`` and ``b``, and any ``s`` and ``days``.

After those four may come ``kappa``, two slopes for each feature: at visits, and between them. A
user with features ``x`` has each shape, ``a`` and ``s``, times its own ``exp(x . kappa)``.
"""

from typing import NamedTuple

import torch
from scipy.special import gammaincinv
from torch import Tensor

# Normal priors on the logit of the mean chance, and on log(a + b). They reach from a log that
# loses nobody to one that loses most users at their first visit.
PRIOR_MEAN = (-3.0, 2.0)
PRIOR_SD = (2.0, 1.5)
# With both ways of leaving, a log tells their total hazard far better than its split. So the priors
# are on the root of that total over the `SPANS`, log(b), the logit of its part at visits, and
# log(days). On a log scale, a total of 0 would be a plateau that ends in a cliff.
BOTH_MEAN = (0.0, 1.0, 0.0, 6.0)
BOTH_SD = (1.0, 1.2, 1.5, 1.2)
BOTH_START, LEAST = (0.5, 1.0, 0.0, 6.0), 1e-5
BOTH = len(BOTH_MEAN)  # the columns before any slopes
WAYS = 2  # of leaving, and so slopes for each feature
# Of the normal priors on the mean of a feature's two slopes, and on their difference. Left free,
# the slope for a way that nobody takes would be a funnel, in which a large log's chains stick.
SLOPE_SD, DIFFERENCE_SD = 1.0, 0.1
MOST_LOG_HAZARD = 8.0  # either way, so that no outlying feature overflows; as in kernels/lapse.h
RUNG = 0.25  # in logs, between the shapes of `chances_if_active`
SPANS = (4.0, 180.0)  # visits, and days
FURTHEST = 16.0  # past this, rounding in `log_fates` would pass for a likelihood, and hold a chain
# Gauss-Legendre on (0, 1), over the moment of leaving.
NODES = (0.0694318, 0.3300095, 0.6699905, 0.9305682)
WEIGHTS = (0.1739274, 0.3260726, 0.3260726, 0.1739274)


class Hazards(NamedTuple):
    """Users' hazards of leaving over the population's: ``[sets, 1, users]``, or a single 1."""

    at_visits: Tensor
    between: Tensor


def size(leaves_between: bool, features: int) -> int:
    """How many parameters a lapse has."""
    return BOTH + WAYS * features if leaves_between else 2


def from_free(free: Tensor) -> Tensor:
    """The lapse, from the values that have normal priors."""
    free = free.clamp(-FURTHEST, FURTHEST)
    if free.shape[1] == 2:
        return torch.stack([free[:, 0], -free[:, 0]], 1).sigmoid() * free[:, 1:].exp()
    scales = free[:, 1:BOTH:2].exp()
    parts = torch.stack([free[:, 2], -free[:, 2]], 1).sigmoid()
    shapes = (free[:, :1].square() + LEAST) * parts / _hazards(scales)
    return torch.cat([torch.stack([shapes, scales], 2).flatten(1), free[:, BOTH:]], 1)


def to_free(lapse: Tensor) -> Tensor:
    """The inverse of `from_free`, with the positive root."""
    if lapse.shape[1] == 2:
        return torch.stack([lapse[:, 0] / lapse[:, 1], lapse.sum(1)], 1).log()
    at_visits, between = (lapse[:, :BOTH:2] * _hazards(lapse[:, 1:BOTH:2])).T
    root = (at_visits + between - LEAST).clamp(min=0).sqrt()
    free = [root, lapse[:, 1].log(), (at_visits / between).log(), lapse[:, 3].log()]
    return torch.cat([torch.stack(free, 1), lapse[:, BOTH:]], 1)


def _hazards(scales: Tensor) -> Tensor:
    """Over the `SPANS`, for a shape of 1. A small ``b`` adds much at the first visit."""
    b, days = scales.T
    return torch.stack(
        [1 / (b + 0.5) + torch.log1p((SPANS[0] - 1) / (b + 0.5)), torch.log1p(SPANS[1] / days)], 1
    )


def usual_lapse(size: int) -> Tensor:
    """Where a search for the mode begins."""
    start = PRIOR_MEAN if size == 2 else BOTH_START + (0.0,) * (size - BOTH)
    return from_free(torch.tensor([start], dtype=torch.float64))


def without_leaving(free: Tensor) -> Tensor:
    """One set of free values for both ways of leaving, with no hazard and no slopes."""
    return torch.cat([free.new_zeros(1), free[1:BOTH], torch.zeros_like(free[BOTH:])])


def log_prior(free: Tensor) -> Tensor:
    """The log prior density, up to a constant."""
    mean, sd = free.new_tensor(
        [PRIOR_MEAN, PRIOR_SD] if free.shape[1] == 2 else [BOTH_MEAN, BOTH_SD]
    )
    at_visits, between = free[:, BOTH::WAYS], free[:, BOTH + 1 :: WAYS]
    slopes = (at_visits + between) / 2 / SLOPE_SD, (at_visits - between) / DIFFERENCE_SD
    standard = torch.cat([(free[:, :BOTH] - mean) / sd, *slopes], 1)
    return -0.5 * standard.square().sum(1)


def relative_hazards(lapse: Tensor, design: Tensor) -> Hazards:
    """``exp(x . kappa)``."""
    slopes = lapse[:, BOTH:]
    if not slopes.numel():
        return Hazards(*lapse.new_ones(WAYS, 1, 1, 1))
    logs = slopes.unflatten(1, (-1, WAYS)).mT @ design[:, 1:].T.to(slopes)
    return Hazards(*logs.clamp(-MOST_LOG_HAZARD, MOST_LOG_HAZARD).exp().split(1, 1))


def log_stays(
    lapse: Tensor, since_first: Tensor, days: Tensor, hazard: Tensor | float = 1.0
) -> Tensor:
    """The log chance of not leaving between visits for ``days`` more, ``[sets, *, users]``."""
    shape, rate = lapse[:, 2:BOTH].T[:, :, None, None]
    return -(shape * hazard).to(days) * torch.log1p(days / (rate.to(days) + since_first))


def leaving_times(
    span: Tensor, gap_count: Tensor, waited: Tensor, lead: float
) -> tuple[Tensor, Tensor]:
    """Times in each open gap at which a user may have left, and the edges of their cells.

    They lie closest where a user of this pace would soon have come. No visit can come in ``lead``.
    """
    start = waited.clamp(max=lead)
    scale = 2 * (span + waited / (8 * gap_count + 8)) / (gap_count + 0.5) + 1e-6
    reach = (waited - start) / (waited - start + scale)
    nodes, weights = span.new_tensor([NODES, WEIGHTS])[:, :, None] * reach
    widths = scale * weights[:-1] / (1 - nodes[:-1]).square()
    edges = torch.cat([start[None], (start + widths.cumsum(0)).minimum(waited), waited[None]])
    return start + scale * nodes / (1 - nodes), edges


def log_fates(
    lapse: Tensor, gap_count: Tensor, sure_gaps: int = 0, hazard: Tensor | float = 1.0
) -> tuple[Tensor, Tensor]:
    """The log chances of staying through every visit, and of leaving at the last.

    Each is ``[sets, 1, users]``, and conditioned on staying through the first ``sure_gaps``.
    """
    a, b = lapse.T[:2, :, None, None]
    a = a * hazard
    # Double precision, as the terms cancel; and once for each count, as lgamma is slow.
    counts, index = gap_count.unique(return_inverse=True)
    if a.shape[-1] > 1:  # users with one count differ
        counts, index = gap_count, slice(None)
    stays, sure = b + counts.double(), b + sure_gaps
    before = stays.lgamma() - (a + stays + 1).lgamma() + (a + sure).lgamma() - sure.lgamma()
    stayed, left = ((before + last.log()).to(gap_count)[..., index] for last in (stays, a))
    return stayed, left


def chances_if_active(
    lapse: Tensor, gap_count: Tensor, levels: Tensor, hazard: Tensor | float = 1.0
) -> Tensor:
    """Quantiles of an active user's chance of leaving, at ``[sets, nodes, 1]`` levels.

    That chance is Beta(a, b + visits). Less the log of its complement is taken as a gamma of
    shape ``a``, scaled to keep the mean, so that all users share one slow inverse.
    Where their hazards differ, it is worked out at a few shapes, and each takes the nearest.
    """
    a, b = lapse.T[:2, :, None, None]
    rungs = ((torch.ones_like(a) * hazard).log() / RUNG).round()
    ladder, rung = rungs.unique(return_inverse=True)
    shapes = a * (RUNG * ladder).exp()
    gamma = torch.from_numpy(gammaincinv(shapes.cpu().numpy(), levels.double().numpy())).to(a)
    gamma = gamma.take_along_dim(rung, 2)
    shape = a * (RUNG * rungs).exp()
    scale = torch.expm1(torch.log1p(a * hazard / (b + gap_count + 1)) / shape)
    return -torch.expm1(-gamma * scale)
