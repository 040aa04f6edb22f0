"""Visits, ids, amounts, options and the account of every row."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pse_torch.errors import InputError
from pse_torch.reading.export import restore_ids, spreadsheet_safe
from pse_torch.reading.log import read_log

SEEDED = settings(derandomize=True, max_examples=40, deadline=None, database=None)


def one_day(users="a", **columns):
    return pd.DataFrame({"user_id": users, "date": "2024-01-01", **columns})


def amounts_of(written, **options):
    log = read_log(one_day(list("abcdef")[: len(written)], amount=written), **options)
    return log.get("amount"), log.attrs["pse_torch"]["warnings"]


def test_every_row_is_accounted_for(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text(
        "user_id,date,amount\na,2024-01-02,1\na,2024-01-02,2\n\n ,never,3\na,never,4\n"
        "a,2023-01-01,5\nb,2024-01-02,6\na,2024-01-03,7\n,,\n"
    )
    log = read_log(path, min_visits=2, start="2024-01-01", bad_dates="skip")
    about = json.loads(json.dumps(log.attrs["pse_torch"]))
    assert log["amount"].tolist() == [3, 7]
    assert about["source"] == "orders.csv"
    assert about["counts"] == {
        "rows_read": 9,
        "rows_blank": 2,
        "rows_without_user": 1,
        "rows_bad_date": 1,
        "rows_outside_window": 1,
        "rows_merged": 1,
        "visits_below_min_visits": 1,
        "visits": 2,
        "users": 1,
    }


@pytest.mark.parametrize(
    ("visit", "starts", "amounts"),
    [
        ("day", ["00:00"], [5]),
        ("event", ["10:00", "10:30", "11:00", "11:31"], [2, 1, 1, 1]),
        ("30min", ["10:00", "11:31"], [4, 1]),
    ],
)
def test_rows_merge_into_visits(visit, starts, amounts):
    times = [f"2024-01-01 {clock}" for clock in ("11:31", "10:00", "10:30", "10:00", "11:00")]
    log = read_log(pd.DataFrame({"user_id": "a", "time": times, "amount": 1}), visit=visit)
    assert log["timestamp"].dt.strftime("%H:%M").tolist() == starts
    assert log["amount"].tolist() == amounts


@SEEDED
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["a", "b", " a", "007"]),
            st.integers(0, 3000).map(lambda m: pd.Timestamp("2024-01-01") + pd.Timedelta(m, "min")),
            st.none() | st.floats(0, 1e6),
            st.none() | st.sampled_from(["x", "1", "true"]),
        ),
        min_size=1,
    ),
    st.sampled_from(["day", "event", "2h"]),
)
def test_reading_twice_changes_nothing_and_leaves_the_source_alone(rows, visit):
    frame = pd.DataFrame(rows, columns=["user_id", "timestamp", "amount", "kind"])
    frame = frame.astype({"kind": "category"})
    before = frame.copy(deep=True)
    options = {"visit": visit, "features": ["kind", "amount", "visits"]}
    log = read_log(frame, **options)
    pd.testing.assert_frame_equal(read_log(log, **options), log)
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {}


@pytest.mark.parametrize("dtype", ["float64", "Float64", "Int64", "int64[pyarrow]", object])
def test_whole_number_ids_lose_their_decimal_point(dtype):
    ids = pd.Series([17850.0, None, 5.0]).astype(dtype)
    for column in (ids, ids.astype("category")):
        assert read_log(one_day(column))["user_id"].tolist() == ["17850", "5"]


@pytest.mark.parametrize("ids", [[2.0**53], np.float32([2**24]), ["a", 1e16], [np.inf]])
def test_ids_that_a_float_may_have_rounded_are_refused(ids):
    with pytest.raises(InputError, match="too large to be exact"):
        read_log(one_day(ids))


@pytest.mark.parametrize(
    "ids",
    [
        ["1", "1.0"],
        [" a", "a"],
        [" a", " b"],
        ["A@b.c", "a@b.c"],
        ["NULL", "a"],
        ["1.23457E+15", "a"],
    ],
)
def test_doubtful_ids_are_kept_as_typed_and_reported(ids):
    log = read_log(one_day(ids))
    assert log["user_id"].tolist() == ids
    assert len(log.attrs["pse_torch"]["warnings"]) == 1


def test_ids_may_be_in_the_index():
    assert read_log(one_day(["a"]).set_index("user_id"))["user_id"].tolist() == ["a"]


@pytest.mark.parametrize(
    "written",
    [
        ["1,234.50", "-2"],
        ["1.234,50 €", "2,00-"],
        ["$1,234.5", "($2.00)"],
        ["1\xa0234,5", "\u22122"],
        ["1'234.50", "-2e0"],
        [1234.5, "-2,0"],
    ],
)
def test_spellings_of_amounts(written):
    assert amounts_of(written)[0].tolist() == [1234.5, -2]


def test_amounts_nobody_asked_for_never_stop_the_run():
    amounts, warnings = amounts_of(["1.5", "free", "n/a"])
    np.testing.assert_array_equal(amounts, [1.5, np.nan, np.nan])
    assert "'free' is not a number (1 such cell" in warnings[0]
    for written in (["free"], ["1,234"]):
        amounts, warnings = amounts_of(written)
        assert amounts is None
        assert "left out" in warnings[0]
        with pytest.raises(InputError, match=r"row 1.*data\.decimal"):
            amounts_of(written, amount_column="amount")
    assert amounts_of(["1,234"], decimal="comma")[0].tolist() == [1.234]
    assert amounts_of(["1,234"], decimal="point")[0].tolist() == [1234]


@pytest.mark.parametrize(
    ("option", "values"),
    {
        "colour": ["red"],
        "visit": ["fortnight", 30, "30", "0min", "1M", None, "9" * 30 + "h"],
        "dayfirst": ["maybe", 1],
        "timezone": ["Mars/Base", 2, "", "../x", "Europe"],
        "start": ["01/02/2024", 2024, "2024-13-01", True, "now"],
        "bad_dates": ["drop", None],
        "max_rows": [0, "many", 1.5, float("inf"), float("nan")],
        "min_visits": [0, True, 2],
        "encoding": ["klingon", "hex", 8],
        "separator": ["::", ""],
        "decimal": [";"],
        "sheet": [1.5],
        "time_format": ["iso", "%Y%Q", "%Y%Y"],
        "features": [[None], {"a": 1}, "absent"],
        "features_path": [3],
        "user_column": ["absent", ["a"], "date"],
        "amount_column": ["absent", [], True],
        "currency_column": ["absent", True],
        "where": ["Paid", {"absent": 1}, {"date": []}, {"date": {"is": 1}}, {"user_id": "b"}],
        "columns": [["one"], [None, "b"]],
        "guests": [[None], True, ["a"]],
        "refunds": ["net", True],
        "repeats": [1],
        "swapped_dates": ["yes"],
    }.items(),
)
def test_a_bad_option_is_named(option, values):
    for value in values:
        with pytest.raises(InputError, match=f"data.{option}"):
            read_log(one_day(["a"]), **{option: value})


def test_a_reversed_window_is_refused():
    with pytest.raises(InputError, match=r"is after data\.end"):
        read_log(one_day(["a"]), start="2024-02-01", end="2024-01-01")


def test_only_formulas_are_marked_for_spreadsheets():
    formulas = ["=1+1", "+44", "-1+1", "@a", "\ta", "\ra", "'=a"]
    ordinary = ["007", "-12", "-1.5", "a=b", "'a", "1e5"]
    safe = spreadsheet_safe(pd.Series(formulas + ordinary)).tolist()
    assert safe == [f"'{formula}" for formula in formulas] + ordinary


@SEEDED
@given(st.lists(st.text("'=-+@\t\n1.a", max_size=4)))
def test_marked_ids_can_be_restored(ids):
    assert restore_ids(spreadsheet_safe(pd.Series(ids, dtype="str"))).tolist() == ids


def test_amounts_can_be_left_out():
    assert amounts_of(["1", "oops"], amount_column=False) == (None, [])


def test_a_user_column_that_is_mostly_empty_is_pointed_out():
    (warning,) = read_log(one_day(["a", "", "", ""])).attrs["pse_torch"]["warnings"]
    assert "3 rows (75%) with no user in 'user_id'" in warning


@pytest.mark.parametrize(("rows", "warned"), [(100, False), (101, True)])
def test_one_id_far_ahead_of_the_others_is_pointed_out(rows, warned):
    log = read_log(one_day([*"abcdefghijklmnopqrst", *["counter"] * rows]))
    assert any("'counter' has" in text for text in log.attrs["pse_torch"]["warnings"]) == warned
