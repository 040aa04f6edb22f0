"""The SGLD optimizer, its control variate and its tuning, on posteriors with known answers."""

import arviz
import pytest
import torch
from scipy import stats

from pse_torch.inference.gradient import ControlVariate
from pse_torch.inference.optimizers import SGLD, AdjustedSGLD
from pse_torch.inference.posterior import Evaluation
from pse_torch.inference.tuning import is_near_normal, refit_curvature


def test_sgld_recovers_a_regression_posterior_from_mini_batches():
    generator = torch.Generator().manual_seed(0)
    rows, batch, chains = 400, 100, 64
    x = torch.stack([torch.ones(rows), 1 + torch.randn(rows, generator=generator)], 1).double()
    y = x @ torch.tensor([0.5, -1.0]).double() + torch.randn(rows, generator=generator)
    covariance = torch.linalg.inv(x.T @ x + torch.eye(2))
    mean = covariance @ x.T @ y

    position = torch.zeros(chains, 2, dtype=torch.float64, requires_grad=True)
    optimizer = SGLD([position], 0.1, generator, torch.linalg.cholesky(covariance))
    draws = []
    for _ in range(600):
        order = torch.rand(chains, rows, generator=generator).argsort(1)
        for index in order.split(batch, 1):
            residuals = y[index] - (x[index] @ position[:, :, None])[:, :, 0]
            optimizer.zero_grad()
            (rows / batch * residuals.square().sum() / 2 + position.square().sum() / 2).backward()
            optimizer.step()
            draws.append(position.detach().clone())
    standard = (torch.stack(draws[400:], 1) - mean) / covariance.diag().sqrt()
    for values in standard.numpy().transpose(2, 0, 1):
        assert abs(values.mean()) < 4 * arviz.mcse(values)
        assert abs(values.std() - 1) < 4 * arviz.mcse(values, method="sd")


def test_a_step_that_is_not_finite_moves_only_the_other_chains():
    position = torch.zeros(3, 2, requires_grad=True)
    optimizer = SGLD([position], 0.1, torch.Generator().manual_seed(0))
    position.grad = torch.tensor([[1.0, 1.0], [torch.nan, 1.0], [1.0, torch.inf]])
    optimizer.step()
    assert position[0].ne(0).all() and position[1:].eq(0).all()
    assert optimizer.rejected == 2


@pytest.mark.parametrize("square", [True, False])
def test_anchors_make_a_batch_of_one_exact_on_a_normal_posterior(square):
    generator = torch.Generator().manual_seed(0)
    curvatures, pulls = (
        torch.randn(50, 3, 3, generator=generator),
        torch.randn(50, 3, generator=generator),
    )

    def evaluate(points, users):
        gradient = (pulls[users, None] - points @ curvatures[users]).mean(0)
        return Evaluation(gradient[:, 0], gradient[:, 0], gradient)

    arms = 2 * torch.eye(3) + (not square) * torch.rand(3, 3, generator=generator)
    points, rulers = 1 + torch.cat([torch.zeros(1, 3), arms]), [] if square else [arms.inverse().T]
    anchors = ControlVariate(points, *evaluate(points, slice(None))[1:], *rulers)
    positions = torch.randn(5, 3, generator=generator)
    _, gradient = anchors.correct(positions, evaluate(torch.cat([positions, points]), [7]))
    torch.testing.assert_close(
        gradient, evaluate(positions, slice(None)).gradient, atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("spread", [1, 30])
def test_curvature_is_found_however_the_chains_are_spread(spread):
    hessian = torch.tensor([[9.0, 2.0], [2.0, 1.0]])
    positions = 5 + spread * torch.randn(4000, 2, generator=torch.Generator().manual_seed(0))
    root = refit_curvature(torch.eye(2), positions, (5 - positions) @ hessian, noise=1)
    torch.testing.assert_close(root @ root.T, hessian.inverse(), rtol=0.01, atol=0)


@pytest.mark.parametrize(("step", "momentum"), [(0.9, 0), (0.6, 0.5), (0.3, 0.7)])
def test_a_long_step_leaves_a_normal_posterior_its_exact_variance(step, momentum):
    chains = torch.zeros(4000, 1, dtype=torch.float64)
    optimizer = SGLD([chains], step, torch.Generator().manual_seed(0), momentum=momentum)
    for _ in range(40):
        chains.grad = chains.clone()
        optimizer.step()
    assert chains.var().item() == pytest.approx(1, abs=4 * (2 / 4000) ** 0.5)


def test_momentum_covers_more_of_a_flat_ridge():
    chains, steps = torch.zeros(4000, 1, dtype=torch.float64), 200
    optimizer = SGLD([chains], 0.3, torch.Generator().manual_seed(0), momentum=0.7)
    chains.grad = torch.zeros_like(chains)
    for _ in range(steps):
        optimizer.step()
    assert chains.var().item() / steps == pytest.approx(0.3 * 1.7 / 0.3, rel=4 * (2 / 4000) ** 0.5)


def test_only_a_normal_posteriors_gradients_allow_long_steps():
    gradients = torch.randn(640, 11, generator=torch.Generator().manual_seed(0))
    assert is_near_normal(torch.eye(11) / 5, 5 * gradients)
    assert not is_near_normal(torch.eye(11), gradients[:50])
    for wild in (10.0, torch.nan):
        gradients[:20, 0] = wild
        assert not is_near_normal(torch.eye(11), gradients)


def test_a_chain_with_a_wild_gradient_goes_home_without_its_momentum():
    chains = torch.full((3, 2), 50.0, requires_grad=True)
    optimizer = SGLD([chains], 0.3, torch.Generator().manual_seed(0), momentum=0.9)
    optimizer.home = torch.tensor([1.0, 2.0])
    chains.grad = torch.tensor([[1.0, 1.0], [torch.nan, 1.0], [1e6, 1.0]])
    optimizer.step()
    assert chains[0].gt(45).all() and chains[1:].eq(optimizer.home).all()
    assert optimizer.rejected == 2
    chains.grad = torch.zeros(3, 2)
    optimizer.step()
    assert (chains[1:] - optimizer.home).abs().max() < 4 * 0.3**0.5
    assert not optimizer.lost.any()


@pytest.mark.parametrize("step", [0.4, 1.5])
def test_the_metropolis_test_makes_any_step_exact(step):
    """On the log of a gamma variable, which has a long tail on one side and a wall on the other."""
    chains, generator = 4000, torch.Generator().manual_seed(0)
    position = torch.nn.Parameter(torch.zeros(chains, 3, dtype=torch.float64))
    optimizer = AdjustedSGLD([position], step, generator)

    def loss():
        position.grad = position.exp() - 2
        return (position.exp() - 2 * position).sum(1)

    for _ in range(400):
        optimizer.step(loss)
    assert optimizer.acceptance < 0.999
    assert stats.kstest(position.detach().flatten().exp(), stats.gamma(2).cdf).pvalue > 0.001
