"""Retuning a preconditioner from what the chains met during burn-in.

A preconditioner is a ``root`` with ``root @ root.T`` near the posterior's covariance. Positions and
gradients are ``[draws, size]``.
"""

import torch
from scipy.special import chdtri
from torch import Tensor


def refit_curvature(root: Tensor, positions: Tensor, gradients: Tensor, noise: float) -> Tensor:
    """Match the mean curvature, found by regressing the gradients on the positions.

    That holds however the chains were spread, even by unstable steps. What the regression
    leaves is mini-batch noise: steps shrink along any axis where its variance exceeds ``noise``.
    """
    finite = gradients.isfinite().all(1)
    if finite.sum() <= 2 * len(root):
        return root
    x, g = torch.linalg.solve(root, positions[finite].T).T, gradients[finite] @ root
    weights = _taming(g)
    x, g = (
        weights * (part - (weights.square() * part).sum(0) / weights.square().sum())
        for part in (x, g)
    )
    # As if a few more draws had confirmed the old estimate.
    prior = len(root) * torch.eye(len(root)).to(root)
    hessian = torch.linalg.solve(x.T @ x + prior, prior - x.T @ g)
    curvatures, axes = torch.linalg.eigh((hessian + hessian.T) / 2)
    change = axes / curvatures.clamp(min=1 / 4).sqrt()
    variances, axes = torch.linalg.eigh(((g + x @ hessian) @ change).T.cov())
    return root @ change @ axes / ((1 + variances) / (1 + noise)).clamp(min=1).sqrt()


def is_near_normal(root: Tensor, gradients: Tensor) -> bool:
    """Whether the largest gradients are under twice, in square, what a normal would give."""
    squares = (gradients @ root).square().sum(1).nan_to_num(torch.inf)
    return len(squares) >= 200 and bool(squares.quantile(0.99) < 2 * chdtri(len(root), 0.01))


def rewhiten(root: Tensor, gradients: Tensor) -> Tensor:
    """Give the gradients unit covariance, which at equilibrium matches the mean curvature."""
    whitened = gradients[gradients.isfinite().all(1)] @ root
    if len(whitened) <= len(root):
        return root
    # Successive gradients are alike: hold on to the old estimate unless there are many.
    trust = len(whitened) / (len(whitened) + 4 * len(root))
    variances, axes = torch.linalg.eigh((_taming(whitened) * whitened).T.cov())
    return root @ axes / (trust * variances.clamp(min=0) + 1 - trust).sqrt()


def _taming(gradients: Tensor) -> Tensor:
    """Weights that keep a few wild gradients from setting everyone's step."""
    norms = gradients.norm(dim=1, keepdim=True).clamp(min=1e-12)
    return (2 * norms.median() / norms).clamp(max=1)


def balance(root: Tensor, positions: Tensor, gradients: Tensor) -> Tensor:
    """The geometric mean of the positions' covariance and the inverse of the gradients'.

    For a normal posterior that is exact even from few draws, as their errors cancel.
    """
    x, g = torch.linalg.solve(root, positions.T).T, gradients @ root
    old, taming = len(root) * torch.eye(len(root)).to(root), _taming(g)
    spread, steepness = ((taming * (part - part.mean(0))).T for part in (x, g))
    lower = torch.linalg.cholesky(steepness @ steepness.T + old)
    squares, axes = torch.linalg.eigh(lower.T @ (spread @ spread.T + old) @ lower)
    return root @ torch.linalg.solve(lower.T, axes * squares**0.25)
