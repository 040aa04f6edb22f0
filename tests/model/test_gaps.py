"""The closed forms against the series, quadrature and finite differences."""

import itertools

import mpmath
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from pse_torch.model.distributions import BY_SHAPE
from pse_torch.model.gaps import Theta, one_row_each

POINTS = [(0.7, 0.4, 0.3), (0.02, 0.95, 0.999), (3.0, 0.01, 0.05), (0.5, 0.6, 0.6)]
SHAPES = pytest.mark.parametrize("shape", [1, 2, 3, 5, 8])
METHODS = ("log_density", "log_survival", "log_day", "log_tail_area")


def evaluate(method, shape, beta, phi, come_back, time):
    values = torch.tensor([[beta], [phi], [come_back], [time]], dtype=torch.float64)
    theta = Theta(values[0].log(), values[1].logit(), values[2].logit())
    return getattr(BY_SHAPE[shape](theta), method)(one_row_each(values[3])).item()


def series(shape, beta, phi, come_back, time):
    """The density and the survival, as sums over the number of phases completed."""
    x, phi, come_back = mpmath.mpf(beta) * time, mpmath.mpf(phi), mpmath.mpf(come_back)
    density = survival = mpmath.mpf(0)
    poisson = mpmath.exp(-x)
    for phases in range(int(3 * x) + 80):
        hidden, phase = divmod(phases, shape)
        still_away = (1 - phi) * (1 - come_back) ** (hidden - 1) if hidden else 1
        survival += poisson * still_away
        if phase == shape - 1:
            density += beta * poisson * still_away * (come_back if hidden else phi)
        poisson *= x / (phases + 1)
    return density, survival


@pytest.mark.parametrize("shape", BY_SHAPE)
@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("time", [1e-4, 0.3, 5.0, 13.0, 300.0])
def test_closed_forms_match_the_series(shape, point, time):
    with mpmath.workdps(50):
        density, survival = series(shape, *point, time)
        day = survival - series(shape, *point, time + 1)[1]
        for method, exact in zip(METHODS, (density, survival, day), strict=False):
            wanted = pytest.approx(float(mpmath.log(exact)), rel=1e-9, abs=1e-9)
            assert evaluate(method, shape, *point, time) == wanted


@SHAPES
@pytest.mark.parametrize("point", POINTS)
def test_density_integrates_to_one_with_the_stated_mean(shape, point):
    beta, phi, come_back = point
    mean = shape / beta / (come_back / (1 + come_back - phi))

    def moment(power):
        def integrand(time):
            return time**power * np.exp(evaluate("log_density", shape, *point, time))

        return quad(integrand, 0, 100 * mean, points=[1 / beta, mean, 10 * mean])[0]

    assert moment(0) == pytest.approx(1, rel=1e-7)
    assert moment(1) == pytest.approx(mean, rel=1e-7)
    assert np.exp(evaluate("log_tail_area", shape, *point, 0.0)) == pytest.approx(mean, rel=1e-10)


@SHAPES
@pytest.mark.parametrize("method", METHODS)
def test_gradients_match_finite_differences(shape, method):
    grid = list(itertools.product([-2.0, 1.0], [-3.0, 2.0], [-2.0, 6.0], [0.01, 1.5, 40.0]))
    *theta, time = torch.tensor(grid, dtype=torch.float64).T

    def function(*parts):
        return getattr(BY_SHAPE[shape](Theta(*parts)), method)(one_row_each(time))

    assert torch.autograd.gradcheck(function, [part.clone().requires_grad_() for part in theta])


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    theta=st.tuples(*[st.floats(-60, 60)] * 3),
    time=st.floats(1e-6, 4000),
    shape=st.sampled_from([1, 2, 4, 7]),
    dtype=st.sampled_from([torch.float32, torch.float64]),
)
def test_values_and_gradients_stay_finite(theta, time, shape, dtype):
    parts = torch.tensor(theta, dtype=dtype)[:, None].requires_grad_()
    gap, rows = BY_SHAPE[shape](Theta(*parts)), one_row_each(torch.tensor([time], dtype=dtype))
    for method in METHODS[:3]:
        value = getattr(gap, method)(rows)
        (gradient,) = torch.autograd.grad(value.sum(), parts, retain_graph=True)
        assert value.isfinite().all() and gradient.isfinite().all()


@SHAPES
def test_single_precision_is_close_to_double(shape):
    generator = torch.Generator().manual_seed(0)
    theta = 1.5 * torch.randn(3, 2000, generator=generator) - torch.tensor([[1.0], [0], [0]])
    time = 0.5 + torch.randint(60, (2000,), generator=generator)
    single = BY_SHAPE[shape](Theta(*theta)).log_day(one_row_each(time))
    double = BY_SHAPE[shape](Theta(*theta.double())).log_day(one_row_each(time.double()))
    torch.testing.assert_close(single.double(), double, rtol=1e-4, atol=2e-3)
