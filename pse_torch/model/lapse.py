"""Users who leave for good: after each visit, with a chance of their own drawn from Beta(a, b).

The chance is independent of a user's other parameters, so it integrates out in closed form.
``lapse`` is ``[sets, 2]``, holding ``a`` and ``b``; results are ``[sets, 1, users]``.
"""

import torch
from scipy.special import gammaincinv
from torch import Tensor

# Normal priors on the logit of the mean chance, and on log(a + b). They reach from a log that
# loses nobody to one that loses most users at their first visit.
PRIOR_MEAN = (-3.0, 2.0)
PRIOR_SD = (2.0, 1.5)


def from_free(free: Tensor) -> Tensor:
    """``(a, b)`` from the logit of their mean and the log of their sum."""
    logit, log_sum = free.unbind(1)
    return torch.stack([logit, -logit], 1).sigmoid() * log_sum.exp()[:, None]


def to_free(lapse: Tensor) -> Tensor:
    """The inverse of `from_free`."""
    return torch.stack([lapse[:, 0] / lapse[:, 1], lapse.sum(1)], 1).log()


def log_prior(free: Tensor) -> Tensor:
    """The log prior density, up to a constant."""
    return -0.5 * ((free - free.new_tensor(PRIOR_MEAN)) / free.new_tensor(PRIOR_SD)).square().sum(1)


def log_fates(lapse: Tensor, gap_count: Tensor, sure_gaps: int = 0) -> tuple[Tensor, Tensor]:
    """The log chances of staying through every visit, and of leaving at the last.

    Both are conditioned on staying through the first ``sure_gaps``.
    """
    a, b = lapse.T[:, :, None, None]
    # Double precision, as the terms cancel; and once for each count, as lgamma is slow.
    counts, index = gap_count.unique(return_inverse=True)
    stays, sure = b + counts.double(), b + sure_gaps
    before = stays.lgamma() - (a + stays + 1).lgamma() + (a + sure).lgamma() - sure.lgamma()
    stayed, left = ((before + last.log()).to(gap_count)[..., index] for last in (stays, a))
    return stayed, left


def chances_if_active(lapse: Tensor, gap_count: Tensor, levels: Tensor) -> Tensor:
    """Quantiles of an active user's chance of leaving, at ``[sets, nodes, 1]`` levels.

    That chance is Beta(a, b + visits). Less the log of its complement is taken as a gamma of
    shape ``a``, scaled to keep the mean, so that all users share one slow inverse.
    """
    a, b = lapse.T[:, :, None, None]
    gamma = torch.from_numpy(gammaincinv(a.cpu().numpy(), levels.double().numpy())).to(a)
    scale = torch.expm1(torch.log1p(a / (b + gap_count + 1)) / a)
    return -torch.expm1(-gamma * scale)
