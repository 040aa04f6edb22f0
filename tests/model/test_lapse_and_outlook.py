"""The lapse term and the forecast, against users who are simulated visit by visit."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import special, stats
from scipy.integrate import quad
from scipy.special import expit

from pse_torch.forecast.visits import forecast_columns
from pse_torch.model.gaps import Theta, one_row_each
from pse_torch.model.hierarchy import Hierarchy, Prior
from pse_torch.model.lapse import PRIOR_MEAN, PRIOR_SD, from_free, log_fates
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.outlook import outlook
from pse_torch.model.phases import Rows
from pse_torch.model.users import Users
from pse_torch.timing.model import curve_horizons

A, B, SHAPE, DAYS = 0.6, 2.5, 0.8, 15.0
PATHS = 40_000
STEADY, BURSTY, DAILY = (-0.5, 0.3, -0.4), (0.3, 0.5, -3.0), (1.2, 2.0, 0.5)


def seen_gaps(theta, likelihood, count, random):
    """Walk from site to site until a visit is here, and keep the gaps that a log can show."""
    beta, phi, come_back = np.exp(theta[0]), expit(theta[1]), expit(theta[2])
    gaps, redo = np.zeros(count), np.arange(count)
    while len(redo):
        hops = 1 + (random.random(len(redo)) > phi) * random.geometric(come_back, len(redo))
        gaps[redo] = random.gamma(likelihood.shape * hops, 1 / beta)
        redo = redo[gaps[redo] <= likelihood.shortest_gap]
    period = likelihood.period
    return np.round(gaps / period) * period if likelihood.whole_days else gaps


def walk(theta, likelihood, days, lapse, seed=0):
    """Visit times ``[paths, visits]`` after one at 0, which are infinite once a user has left."""
    random = np.random.default_rng(seed)
    lifetime = np.full(PATHS, np.inf)
    if lapse:
        lifetime = random.geometric(random.beta(A, B, PATHS).clip(1e-12))
    times = [np.zeros(PATHS)]
    gone = random.exponential(1 / random.gamma(SHAPE, 1 / DAYS, PATHS))
    while (going := np.flatnonzero((times[-1] <= days) & (lifetime >= len(times) + 1))).size:
        times.append(np.full(PATHS, np.inf))
        times[-1][going] = times[-2][going] + seen_gaps(theta, likelihood, len(going), random)
    visits = np.stack([*times[1:], np.full(PATHS, np.inf)], 1)
    if likelihood.leaves_between:  # past the end, only whether a user is active then matters
        visits[visits.clip(max=days) > gone[:, None]] = np.inf
    return visits


def lapse_of(likelihood):
    values = [A, B, SHAPE, DAYS][: likelihood.lapse_size]
    return torch.tensor([values], dtype=torch.float64) if values else None


def user(gaps, waited):
    time = torch.tensor([gaps], dtype=torch.float64)
    return Users(
        design=torch.ones(1, 1),
        gaps=Rows.regular(time, torch.ones_like(time)),
        open_gap=torch.tensor([waited], dtype=torch.float64),
        gap_count=torch.tensor([len(gaps)], dtype=torch.float64),
        span=time.sum(1),
    )


def nodes(theta, count=1):
    return Theta(
        *torch.tensor(theta, dtype=torch.float64)[:, None, None, None].repeat(1, 1, count, 1)
    )


def assert_part(hits, expected):
    assert abs(hits.mean() - expected) < 4 * (expected * (1 - expected) / len(hits)) ** 0.5 + 1e-6


@pytest.mark.parametrize("shape", [1, 2, 4])
@pytest.mark.parametrize("period", [1.0, 7.0])
def test_the_likelihood_is_how_often_a_history_happens(shape, period):
    likelihood = Likelihood(shape, open_gap=True, whole_days=True, period=period, lapse=True)
    theta = (0.2 - np.log(period), *STEADY[1:])
    times = walk(theta, likelihood, 5 * period, lapse=True) / period
    lapse = torch.tensor([[A, B]], dtype=torch.float64)
    for visits in ([], [1], [4], [1, 3], [2, 3]):
        count = len(visits)
        same = (times[:, :count] == visits).all(1) & (times[:, count] > 5)
        gaps = np.diff([0, *visits]) * period
        history = user(gaps.tolist(), (5 - max(visits, default=0)) * period)
        assert_part(same, likelihood(nodes(theta), history, lapse).exp().item())
        active = likelihood.log_active(nodes(theta), history, lapse).exp().item()
        assert_part(np.isfinite(times[same, count]), active)
        if count:
            given = replace(likelihood, sure_gaps=1)(nodes(theta), history, lapse)
            assert_part(same[np.isfinite(times[:, 0])], given.exp().item())


@pytest.mark.parametrize("theta", [STEADY, BURSTY, DAILY])
@pytest.mark.parametrize(("gaps", "waited"), [([], 30.0), ([2.0, 5.0], 1.0), ([3.0] * 9, 200.0)])
def test_leaving_between_visits_matches_a_fine_integral(theta, gaps, waited):
    likelihood = Likelihood(2, open_gap=True, lapse=True, leaves_between=True)
    history, lifetime = user(gaps, waited), stats.lomax(SHAPE, scale=DAYS)
    gap = likelihood.distribution(nodes(theta))

    def silent(days):
        return gap.log_survival(one_row_each(torch.tensor([days]).double())).exp().item()

    between = quad(lambda x: silent(x) * lifetime.pdf(sum(gaps) + x), 0, waited, points=[1])[0]
    stayed, left = (special.beta(A + x, B + len(gaps) + 1 - x) / special.beta(A, B) for x in (0, 1))
    active = stayed * silent(waited) * lifetime.sf(sum(gaps) + waited)
    whole = left * lifetime.sf(sum(gaps)) + stayed * between + active
    found = likelihood(nodes(theta), history, lapse_of(likelihood)) - Likelihood(2)(
        nodes(theta), history
    )
    assert found.exp().item() == pytest.approx(
        whole, rel=0.06
    )  # four nodes, placed by the log alone


@pytest.mark.parametrize(
    ("theta", "likelihood", "waited", "horizon"),
    [
        (STEADY, Likelihood(2, True, True, lapse=True), 6, 90),
        (BURSTY, Likelihood(2, True, True, lapse=True), 10, 120),
        (BURSTY, Likelihood(1, True, True, lapse=True), 0, 30),
        (DAILY, Likelihood(2, True, True), 0, 60),
        (DAILY, Likelihood(2, True, True, lapse=True), 1, 3),
        (STEADY, Likelihood(1, True, True), 2, 1),
        (STEADY, Likelihood(2, True, True, lapse=True, leaves_between=True), 6, 36),
        (BURSTY, Likelihood(1, True, lapse=True, leaves_between=True), 10, 30),
        (STEADY, Likelihood(3, True, True, lapse=True), 4, 60),
        (DAILY, Likelihood(8, True), 1.5, 45),
        (STEADY, Likelihood(2, True, True, merge_window=2), 1, 40),
        (BURSTY, Likelihood(2, True, True, period=7.0, lapse=True), 7, 91),
        (STEADY, Likelihood(2, True, lapse=True), 3.3, 45),
        (DAILY, Likelihood(1, True, merge_window=0.25), 0.1, 10),
    ],
)
def test_the_forecast_is_what_such_users_go_on_to_do(theta, likelihood, waited, horizon):
    times = walk(theta, likelihood, waited + horizon, likelihood.lapse) - waited
    times, lapse = times[times[:, 0] > 0], lapse_of(likelihood)
    horizons = curve_horizons(horizon, likelihood.period)
    even = torch.zeros(1, 512, 1, dtype=torch.float64)
    ahead = outlook(likelihood, user([], waited), nodes(theta, 512), even, lapse, horizons)
    row = forecast_columns(ahead, likelihood, horizons).iloc[0]

    def assert_mean(values, expected, slack):
        assert abs(values.mean() - expected) < 4 * stats.sem(values) + slack * expected

    visits = (times <= horizon).sum(1)
    if likelihood.leaves_between:
        assert_mean(visits, row["visits_next"], 0.02)
        assert_mean(visits > 0, row["p_return"], 0.02)
        assert_mean((visits - visits.mean()) ** 2, row["visits_next_variance"], 0.04)
        return
    assert_part(np.isfinite(times[:, 0]), row["p_active"])
    assert_part(visits > 0, row["p_return"])
    # Beyond chance, the inversion and the stand-in for the Beta may each err a little.
    assert_mean(visits, row["visits_next"], 0.005)
    assert_mean((visits - visits.mean()) ** 2, row["visits_next_variance"], 0.03)
    for days, expected in zip(horizons, ahead.active * ahead.visits, strict=True):
        assert_mean((times <= days).sum(1), expected.item(), 0.03)
    low, high = row["visits_next_low"], row["visits_next_high"]
    assert np.mean((low <= visits) & (visits <= high)) > 0.88
    assert np.mean((low < visits) & (visits < high)) < 0.92
    waits = times[np.isfinite(times[:, 0]), 0]
    error = 4 * 0.5 / len(waits) ** 0.5
    assert np.mean(waits < row["days_to_next"]) - error < 0.5
    assert np.mean(waits <= row["days_to_next"]) + error > 0.5


@pytest.mark.parametrize("feature", [-1.3, 0.9])
def test_a_user_with_a_feature_is_one_of_a_population_with_scaled_shapes(feature):
    likelihood = Likelihood(2, True, True, lapse=True, leaves_between=True, sure_gaps=1)
    history = replace(user([2.0, 5.0], 6.0), design=torch.tensor([[1, feature]]).double())
    at_visits, between = 0.8, -0.5
    sloped = torch.tensor([[A, B, SHAPE, DAYS, at_visits, between]]).double()
    a, shape = A * np.exp(at_visits * feature), SHAPE * np.exp(between * feature)
    scaled = torch.tensor([[a, B, shape, DAYS]])
    torch.testing.assert_close(*(likelihood(nodes(STEADY), history, x) for x in (sloped, scaled)))
    even = torch.zeros(1, 512, 1, dtype=torch.float64)
    found, expected = (
        outlook(likelihood, history, nodes(STEADY, 512), even, lapse, [30.0, 60.0])
        for lapse in (sloped, scaled)
    )
    torch.testing.assert_close(found, expected, rtol=0.02, atol=0)  # shapes are rounded to a rung


def test_the_hierarchy_carries_the_lapse_and_its_prior():
    used = torch.ones(3, 2, dtype=torch.bool)
    hierarchy, plain = Hierarchy(used, Prior(), lapse=True), Hierarchy(used, Prior())
    positions = torch.randn(4, 14, generator=torch.Generator().manual_seed(0)).double() / 2
    population = hierarchy(positions)
    torch.testing.assert_close(hierarchy.locate(population), positions)
    rest = torch.cat([positions[:, :6], positions[:, 8:]], 1)
    torch.testing.assert_close(tuple(population[:2]), tuple(plain(rest)))
    a, b = population.lapse.T
    torch.testing.assert_close(
        torch.stack([(a / (a + b)).logit(), (a + b).log()], 1), positions[:, 6:8]
    )
    added = hierarchy.log_prior(positions, population) - plain.log_prior(rest, plain(rest))
    expected = stats.norm.logpdf(positions[:, 6:8], PRIOR_MEAN[:2], PRIOR_SD[:2]).sum(1)
    assert np.ptp(added.numpy() - expected) < 1e-9


@pytest.mark.parametrize("size", [2, 4])
def test_a_leap_far_from_the_prior_finds_no_chance_over_one(size):
    far = 40 * torch.randn(2000, size, generator=torch.Generator().manual_seed(0)).double()
    stayed, left = log_fates(from_free(far), torch.arange(5.0))
    assert torch.logaddexp(stayed, left).max() < 1e-3
