"""The size and groups travel with the visits, and are not features."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.data.sources import load_log
from pse_torch.errors import InputError
from pse_torch.reading.log import read_log
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.record import ReadRecord

LOG = pd.DataFrame(
    {
        "user_id": ["a", "a", "b", "c"],
        "date": ["2024-01-03", "2024-01-09", "2024-01-04", "2024-02-05"],
        "Staff": ["12", "12", "0", ""],
        "plan": ["07", "07", "1.0", ""],
        "joined": pd.to_datetime(["2020-05-01", "2020-05-01", "2021-06-02", None]),
    }
)


def test_they_are_carried_and_survive_another_reading():
    first = read_log(LOG, size="staff", groups=["plan", "joined"])
    for visits in (first, load_log(first, {}).visits, load_log(first, {"groups": []}).visits):
        record = ReadRecord.of(visits)
        assert (record.size, record.groups, record.features) == ("staff", ["plan", "joined"], [])
        np.testing.assert_array_equal(visits["staff"], [12, 12, np.nan, np.nan])
        assert list(visits["plan"].cat.categories) == ["07", "1.0"]
        assert list(visits["joined"][:3]) == ["2020-05-01", "2020-05-01", "2021-06-02"]
        assert sum("missing for 2 users" in warning for warning in record.warnings) == 1


def test_the_rest_of_a_features_file_are_features():
    users = pd.DataFrame({"user_id": [*"abc"], "Staff": [1, 2, 3], "Zone": [*"xyx"], "age": 30})
    visits = read_log(LOG.iloc[:, :2], features_path=users, size="staff", groups="zone")
    assert ReadRecord.of(visits).features == ["age"]
    assert visits.iloc[2, 2:].to_dict() == {"age": 30, "staff": 2, "zone": "y"}


def test_a_group_that_is_a_feature_keeps_its_type():
    assert read_log(LOG, features=["staff"], groups=["staff"])["staff"].dtype == float
    later = load_log(read_log(LOG, groups=["staff"]), {"features": ["staff"]})
    assert later.visits["staff"].dtype == float


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "seats"}, "no column 'seats', which data.size"),
        ({"size": "joined"}, "not a number, and data.size"),
        ({"groups": ["region"]}, "no column 'region', which groups"),
        ({"groups": ["user_id"]}, "^groups cannot be"),
        ({"groups": [None]}, "^groups=None"),
    ],
)
def test_errors_name_the_option(options, message):
    with pytest.raises(InputError, match=message):
        read_log(LOG, **options)


@pytest.mark.parametrize(
    ("visit", "days", "starts"),
    [
        ("week", 7, ["01-01", "01-08", "01-01", "02-05"]),
        ("month", 30.436875, ["01-01", "01-01", "02-01"]),
    ],
)
def test_a_visit_dates_from_the_start_of_its_period(visit, days, starts):
    first = read_log(LOG, visit=visit, start="2024-01-03")
    assert ReadOptions(visit=visit).period_days == days
    for visits in (first, load_log(first, {}).visits):
        assert list(visits["timestamp"].dt.strftime("%m-%d")) == starts
