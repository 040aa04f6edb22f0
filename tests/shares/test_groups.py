"""Which group a user falls in, and a group's interval."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.shares.belief import Discrepancy
from pse_torch.shares.figures import share_figures
from pse_torch.shares.groups import groupings, label
from pse_torch.shares.market_rule import Design, MarketRule
from pse_torch.shares.spend import Basket, Spend


def test_groups_by_visits_have_the_stated_edges():
    found = groupings(np.array([1, 2, 3, 4, 9, 10, 500]))["visits"]
    assert [found.labels[code] for code in found.codes] == [
        "1",
        "2-3",
        "2-3",
        "4-9",
        "4-9",
        "10+",
        "10+",
    ]


@pytest.mark.parametrize(
    ("values", "labels", "order"),
    [
        (
            ["b", None, "a", "(missing)"],
            ["b", "(missing)", "a", "(missing)"],
            ["(missing)", "a", "b"],
        ),
        (["10", "9", "007"], ["10", "9", "007"], ["007", "9", "10"]),
        ([2.0, np.nan, 0.5], ["2", "(missing)", "0.5"], ["0.5", "2", "(missing)"]),
        ([None, None], ["(missing)"] * 2, ["(missing)"]),
    ],
)
def test_values_stay_as_typed_and_nobody_is_left_out(values, labels, order):
    found = label(pd.Series(values).astype("category"))
    assert (list(found), list(found.categories)) == (labels, order)


def test_many_numbers_are_cut_into_bands_and_many_codes_are_not(monkeypatch):
    bands = label(pd.Series(np.arange(1, 101)).astype(str)).value_counts()
    assert bands.to_dict() == {f"{low} to {low + 19}": 20 for low in range(1, 100, 20)}
    monkeypatch.setattr("pse_torch.shares.groups.MAX_GROUPS", 2)
    codes = label(pd.Series([f"0{number}" for number in [*range(30), 7, 7, 21]]))
    assert codes.value_counts().to_dict() == {"07": 3, "021": 2, "(other)": 28}


def test_a_groups_interval_holds_its_users_own_scatter():
    visits, users = np.full(400, 3), pd.DataFrame(index=range(400))
    rule = MarketRule(Discrepancy(), Design({}, {}), np.array([[0.2, 0.5]]))
    everyone = share_figures(rule, users, users, visits).groups.iloc[0]
    belief = rule.believe(users, users, visits)
    shape, mean = np.exp(belief.log_shape[0, 0]), np.exp(belief.log_mean[0, 0])
    away = np.random.default_rng(0).negative_binomial(shape, shape / (shape + mean), (4000, 400))
    for name, truth in (("pse", (3 / (3 + away)).mean(1)), ("visits_elsewhere", away.sum(1))):
        held = (everyone[f"{name}_low"] <= truth) & (truth <= everyone[f"{name}_high"])
        assert held.mean() == pytest.approx(0.9, abs=0.025)


@pytest.mark.parametrize(("each", "excess", "amount_sd"), [(60, -1.0, 0.4), (2, 0.7, 0.8)])
def test_a_groups_spend_elsewhere_holds_the_scatter_of_its_users_amounts(each, excess, amount_sd):
    """Counts vary little in the first case. In the second, their error multiplies the amounts'."""
    visits, users = np.full(400, each), pd.DataFrame(index=range(400))
    rule = MarketRule(Discrepancy(), Design({}, {}), np.array([[0.0, excess]]))
    basket = Basket(typical=20, own_weight=0, market_sd=0, user_sd=amount_sd)
    spend = Spend(here=20.0 * visits, each_elsewhere=np.full(400, 20.0), basket=basket)
    everyone = share_figures(rule, users, users, visits, spend).groups.iloc[0]
    belief, random = rule.believe(users, users, visits), np.random.default_rng(0)
    shape, mean = np.exp(belief.log_shape[0, 0]), np.exp(belief.log_mean[0, 0])
    away = random.negative_binomial(shape, shape / (shape + mean), (4000, 400))
    truth = (away * 20 * random.lognormal(-(amount_sd**2) / 2, amount_sd, away.shape)).sum(1)
    held = (everyone["spend_elsewhere_low"] <= truth) & (truth <= everyone["spend_elsewhere_high"])
    assert held.mean() == pytest.approx(0.9, abs=0.025)
