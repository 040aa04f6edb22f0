"""The comparison of arms, against tea-tasting and against planted lifts."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.campaign.assign import balanced_arms
from pse_torch.campaign.estimate import MOST_SAY, Means, cap_of, capped


def users(random, size, lift=0.0, control=0.5):
    pace = random.gamma(2, 2, size)
    arms = (random.random(size) > control).astype(int)
    return random.poisson(pace * (1 + lift * arms)) * 1.0, arms, random.poisson(pace) * 1.0


def test_ranges_are_those_of_tea_tasting():
    tea = pytest.importorskip("tea_tasting")
    after, arms, before = users(np.random.default_rng(0), 4000, lift=0.1, control=0.3)
    table = pd.DataFrame({"variant": arms, "after": after, "before": before})
    theirs = tea.Experiment(x=tea.Mean("after", "before", confidence_level=0.9)).analyze(table)["x"]
    means = Means.of(after, arms, before[:, None])
    lift = theirs.rel_effect_size, theirs.rel_effect_size_ci_lower, theirs.rel_effect_size_ci_upper
    extra = theirs.effect_size, theirs.effect_size_ci_lower, theirs.effect_size_ci_upper
    assert means.lift(1) == pytest.approx(lift, abs=1e-3)  # of a range 0.09 wide
    assert np.divide(means.extra(1), arms.sum()) == pytest.approx(extra, abs=2e-3)


@pytest.mark.parametrize("planted", [0, 0.2])
def test_ranges_hold_a_lift_nine_times_in_ten_and_are_narrowed(planted):
    random, held, widths = np.random.default_rng(1), [], []
    for _ in range(400):
        after, arms, before = users(random, 600, planted)
        lift, plain = (Means.of(after, arms, before[:, None][:, :n]).lift(1) for n in (1, 0))
        held.append(lift.low <= planted <= lift.high)
        widths.append((lift.high - lift.low) / (plain.high - plain.low))
    assert np.mean(held) == pytest.approx(0.9, abs=3 * 0.015)
    assert np.mean(widths) == pytest.approx(np.sqrt(1 - (2 / 3) ** 2), abs=0.03)


def test_the_cap_leaves_usual_users_alone_and_gives_a_huge_one_a_tenth():
    values = np.random.default_rng(0).gamma(2, 50, 2000)
    assert (capped(values) == values).all()
    values[0] = -1e9
    squares = capped(values) ** 2
    assert squares[0] / squares.sum() == pytest.approx(MOST_SAY)
    assert (capped(values)[1:] == values[1:]).all()
    for size in range(1, 30):
        assert cap_of(np.full(size, 7.0)) >= 7


def test_a_small_control_in_which_nobody_came_proves_nothing():
    arms, came = np.arange(220) >= 20, np.arange(220) >= 214
    means = Means.of(came * 1.0, arms * 1, np.zeros((220, 0)))
    assert means.extra(1).low < 0 < means.extra(1).middle and np.isnan(means.lift(1)).all()


@pytest.mark.parametrize("control", [0.5, 0.3, 0.85])
def test_every_user_has_the_same_chance_and_every_stretch_its_part(control):
    random = np.random.default_rng(0)
    draws = np.array([balanced_arms(np.arange(103), control, random) for _ in range(2000)]) == 0
    assert np.abs(draws.mean(0) - control).max() < 4 * 0.5 / 2000**0.5
    assert np.abs(draws.sum(1) - 103 * control).max() < 1
    assert np.abs(draws[:, :28].sum(1) - 28 * control).max() < 1
