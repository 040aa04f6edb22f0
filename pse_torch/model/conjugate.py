"""Conjugate draws of the coefficients and Omega, given every user's parameters."""

import torch
from torch import Tensor

from pse_torch.model.hierarchy import Hierarchy


def inverse_wishart_factor(scale: Tensor, df: float, generator: torch.Generator) -> Tensor:
    """The Cholesky factors of inverse Wishart draws, by Bartlett's decomposition."""
    # torch.distributions.Wishart takes no generator, and runs must repeat exactly.
    shapes = (df - 2 + torch.arange(3, dtype=torch.float64)).expand(len(scale), 3) / 2
    diagonal = (2 * torch._standard_gamma(shapes, generator=generator)).sqrt()
    below = torch.randn(scale.shape, dtype=torch.float64, generator=generator).tril(-1)
    bartlett = (below + torch.diag_embed(diagonal)).to(scale)
    return torch.linalg.solve_triangular(
        bartlett, torch.linalg.cholesky(scale), upper=False, left=False
    )


def draw_coefficients(
    hierarchy: Hierarchy, factor: Tensor, theta: Tensor, design: Tensor, generator: torch.Generator
) -> Tensor:
    """Given Omega's ``factor``, and ``theta``, ``[chains, 3, users]`` in the hierarchy's order."""
    theta, design = theta.double(), design.double()
    chains, used = len(theta), hierarchy.used.flatten()
    inverse = torch.cholesky_inverse(factor)
    precision = torch.einsum("cij,kl->cikjl", inverse, design.T @ design)
    precision = precision.reshape(chains, len(used), len(used))[:, used][:, :, used]
    root = torch.linalg.cholesky(precision + torch.diag(hierarchy.prior_sd.flatten()[used] ** -2))
    pull = (inverse @ theta @ design).flatten(1)[:, used, None]
    noise = torch.randn(pull.shape, dtype=torch.float64, generator=generator).to(pull)
    draw = torch.cholesky_solve(pull + root @ noise, root)
    coefficients = draw.new_zeros(chains, *hierarchy.used.shape)
    coefficients[:, hierarchy.used] = draw[:, :, 0]
    return coefficients


def draw_factor(
    hierarchy: Hierarchy,
    coefficients: Tensor,
    theta: Tensor,
    design: Tensor,
    generator: torch.Generator,
) -> Tensor:
    """Omega's factor, under the inverse Wishart prior."""
    effects = theta.double() - coefficients @ design.double().T
    scatter = effects @ effects.mT + hierarchy.prior.omega_scale * torch.eye(3).to(effects)
    df = hierarchy.prior.omega_df + len(design)
    return inverse_wishart_factor(scatter, df, generator)
