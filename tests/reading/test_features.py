"""Features: from the log or a file, to one row a user, to a matrix."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pse_torch.data.features import MAX_LEVELS, FeatureCoding, user_features
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.reading.log import read_log

LOG = pd.DataFrame(
    {
        "user_id": ["007", "007", "007", "b"],
        "date": ["2024-01-02", "2024-01-01", "2024-01-01", "2024-01-01"],
        "total": [1.0, 2, 3, 4],
        "offers": [4, 1, 3, 5],
        "Country": ["UK", "NA", None, "FR"],
    }
)


def feature_of(values):
    frame = pd.DataFrame({"user_id": range(len(values)), "date": "2024-01-01", "x": values})
    return read_log(frame, features="x")["x"]


@pytest.mark.parametrize(
    "values",
    [
        ["1", "0", ""],
        ["Yes", "no", "n/a"],
        ["1,0", "0", "NULL"],
        [True, False, None],
        [1, 0, np.inf],
        pd.array([True, False, None], "boolean"),
        pd.array([1, 0, None], "Int8"),
        pd.array([True, False, None], "bool[pyarrow]"),
    ],
)
def test_numbers_and_booleans_become_floats(values):
    feature = feature_of(values)
    assert feature.dtype == np.float64
    assert_array_equal(feature, [1, 0, np.nan])


@pytest.mark.parametrize("values", [[7.0, 7.5], ["7.0", "7.5"], ["7,00", "7.5"], ["7", "7.5"]])
def test_a_whole_number_is_one_label_however_it_was_exported(values):
    frame = pd.DataFrame({"user_id": ["a", "b"], "date": "2024-01-01", "store": values})
    assert read_log(frame, features="store", categories="store")["store"].tolist() == ["7", "7.5"]


def test_codes_and_declared_categories_are_not_numbers():
    assert feature_of(["01234", "90210"]).cat.categories.tolist() == ["01234", "90210"]
    assert feature_of(pd.Categorical([1, 2])).cat.categories.tolist() == ["1", "2"]


def test_a_typo_among_numbers_and_a_date_are_refused():
    with pytest.raises(InputError, match="row 10: '1O' is not a number"):
        feature_of([*"123456789", "1O"])
    with pytest.raises(InputError, match="count of days"):
        feature_of(pd.to_datetime(["2024-01-01"]))


@pytest.mark.parametrize("name", ["intercept", "user_id", "timestamp"])
def test_reserved_names_are_refused(name):
    with pytest.raises(InputError, match="cannot be called"):
        read_log(LOG.assign(intercept=1), features=name)


def test_features_stay_per_visit_until_reduced():
    names = ["offers", "country", "amount", "visits", "spend"]
    log = read_log(LOG, features=names)
    assert log.columns.tolist() == ["user_id", "timestamp", "amount", "offers", "country"]
    assert log["offers"].tolist() == [2, 4, 5]
    assert log["country"].tolist() == ["NA", "UK", "FR"]

    table, warnings = Dataset(log.iloc[::-1]).columns(names, "feature")
    assert table.index.tolist() == ["b", "007"]
    assert table.pop("country").tolist() == ["FR", "UK"]
    assert_allclose(table, [[5, 4, 0, np.log(5)], [3, 3, np.log(2), np.log(7)]])
    assert ["varies within 1 user" in warning for warning in warnings] == [True, True]


def test_spend_needs_amounts():
    with pytest.raises(InputError, match=r"data\.amount_column"):
        read_log(LOG.drop(columns="total"), features="spend")


def test_a_features_file_is_joined_by_text(tmp_path):
    path = tmp_path / "users.csv"
    path.write_text("Customer ID,age,tier\n007,30,gold\n7,99,tin\n007,30,gold\n")
    log = read_log(LOG, features_path=path)
    assert log.attrs["pse_torch"]["features"] == ["age", "tier"]
    assert_array_equal(log["age"], [30, 30, np.nan])
    assert log["tier"].cat.categories.tolist() == ["gold"]
    assert "lacks 1 user" in log.attrs["pse_torch"]["warnings"][0]
    mixed = read_log(LOG, features_path=path, features=["age", "offers"])
    assert mixed.columns.tolist()[3:] == ["age", "offers"]


@pytest.mark.parametrize(
    ("users", "message"),
    [
        ({"user_id": ["b", "b"], "age": [1, 2]}, "row 2: 'b' is in the features file twice"),
        ({"user_id": [7], "age": [1]}, "No user of the log"),
        ({"user_id": [None], "age": [1]}, "No user of the log"),
        ({"user_id": ["b"]}, "none of the features"),
        ({"user_id": ["b"], "amount": [1]}, "Rename it"),
    ],
)
def test_a_bad_features_file_is_refused(users, message):
    with pytest.raises(InputError, match=message):
        read_log(LOG, features_path=pd.DataFrame(users))


@pytest.fixture
def users():
    countries = ["UK"] * 9 + ["France"] * 6 + ["Peru", "Chad", "Fiji", "Oman", "Mali"]
    return pd.DataFrame({"loyalty": [True, False] * 10, "country": countries, "same": 3.0})


def test_numbers_are_standardised_and_levels_become_centred_dummies(users):
    coding, warnings = FeatureCoding.fit(users)
    assert coding.names == ["loyalty", "country"]
    assert coding.columns == ["loyalty", "country=France", "country=(other)"]
    assert coding.sources == ["loyalty", "country", "country"]
    assert "5 rare levels" in warnings[0]
    assert "'same' is constant" in warnings[1]
    matrix, _ = coding.transform(users)
    assert matrix.dtype == np.float32
    assert_allclose(
        matrix[[0, 9, 19]], [[1, -0.3, -0.25], [-1, 0.7, -0.25], [-1, -0.3, 0.75]], 1e-6
    )


def test_new_users_get_the_old_coding(users):
    saved = json.dumps(FeatureCoding.fit(users)[0].to_dict())
    assert "Peru" not in saved
    coding = FeatureCoding.from_dict(json.loads(saved))
    new = pd.DataFrame({"country": ["Laos", None, "UK"], "loyalty": [np.nan, np.inf, 1e300]})
    matrix, warnings = coding.transform(new)
    assert_allclose(matrix, [[0, -0.3, 0.75], [0, 0, 0], [10, -0.3, -0.25]], 1e-6)
    assert len(warnings) == 4
    assert not coding.transform(new.assign(country=np.nan, loyalty=None))[0].any()


def test_a_missing_column_or_a_changed_type_is_refused(users):
    coding, _ = FeatureCoding.fit(users)
    with pytest.raises(InputError, match="needs the feature 'country'"):
        coding.transform(users[["loyalty"]])
    for changed in (users.assign(country=1), users.assign(loyalty="high")):
        with pytest.raises(InputError, match="when the model was fitted"):
            coding.transform(changed)


def test_many_levels_cannot_explode_the_design():
    table = pd.DataFrame({"email": range(1000), "town": np.arange(1000) % 100}).astype(str)
    coding, _ = FeatureCoding.fit(table)
    assert coding.sources == ["town"] * MAX_LEVELS


def test_no_features_give_an_empty_matrix():
    table, _ = user_features(read_log(LOG), [])
    coding = FeatureCoding.from_dict(FeatureCoding.fit(table)[0].to_dict())
    assert coding.transform(table)[0].shape == (2, 0)


@pytest.mark.parametrize("values", [[1, 2, 3, 4, 5], ["1", "2", "3", "4", "web"]])
def test_numbers_named_as_categories_stay_labels(values):
    frame = pd.DataFrame({"user_id": range(5), "date": "2024-01-01", "store": values})
    log = read_log(frame, features="store", categories="store")
    assert log["store"].tolist() == [str(value) for value in values]
    with pytest.raises(InputError, match="'store', which is no column among the features"):
        read_log(frame, categories="store")
