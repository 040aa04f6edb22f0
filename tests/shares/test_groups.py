"""Which group a user falls in."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.shares.groups import groupings, label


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
