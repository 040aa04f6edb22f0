"""The right column is taken, or the choice is told."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.errors import InputError
from pse_torch.reading.log import read_log

ROW = np.arange(30)
PEOPLE = [f"p{number % 9}" for number in ROW]
DATES = pd.date_range("2022-03-01", periods=30, freq="2D")
COUNT, PRICE = ROW % 3 + 1, ROW * 0.5 + 7.25


def read(columns, **options):
    log = read_log(pd.DataFrame({"date": DATES, **columns}), **options)
    return log, log.attrs["pse_torch"]


@pytest.mark.parametrize(
    ("wrong", "right", "why"),
    [
        ({"user_id": None}, "visitor_id", "is empty"),
        ({"user_id": ROW % 2}, "Customer No", "staff"),
        ({"user_id": ROW % 7}, "client_id", "staff"),
        ({"customer_id": ROW}, "email", "new with every order"),
    ],
)
def test_a_user_column_that_holds_no_users_is_passed_over(wrong, right, why):
    _, record = read({**wrong, right: PEOPLE})
    assert (record["user_column"], record["counts"]["users"]) == (right, 9)
    assert why in record["warnings"][0]
    assert "data.user_column" in record["warnings"][0]


@pytest.mark.parametrize(
    "other",
    [{"client_id": ROW % 18}, {"customer_id": ROW % 9 // 3}, {"customer_id": ROW}, {"member": "y"}],
    ids=["browsers", "companies", "orders", "a flag"],
)
def test_a_real_user_id_is_kept(other):
    assert read({"user_id": PEOPLE, **other})[1]["user_column"] == "user_id"


def test_features_are_joined_on_the_column_that_was_taken():
    users = pd.DataFrame({"user_id": range(9), "customer_id": PEOPLE[:9], "age": range(9)})
    log, _ = read({"user_id": ROW % 2, "customer_id": PEOPLE}, features_path=users, features="age")
    assert (log["age"] == log["user_id"].str[1:].astype(int)).all()


def test_an_id_in_parts():
    parts = {"high": ["1", "12", ""] * 10, "low": ["23", "3", "4"] * 10}
    users = pd.DataFrame({"high": [1, 12], "low": [23, 3], "age": [20, 30]})
    log, record = read(parts, user_column=["high", "low"], features_path=users)
    assert log.groupby("user_id")["age"].first().to_dict() == {"1_23": 20, "12_3": 30}
    assert (record["user_column"], record["counts"]["rows_without_user"]) == (["high", "low"], 10)
    with pytest.raises(InputError, match="two users"):
        read({"a": ["x_y", "x"] * 15, "b": ["z", "y_z"] * 15}, user_column=["a", "b"])


@pytest.mark.parametrize(
    ("columns", "taken", "warned"),
    [
        ({"Qty": COUNT, "Unit Price": PRICE}, ["Qty", "Unit Price"], False),
        ({"quantity": COUNT, "price": PRICE}, ["quantity", "price"], True),
        ({"quantity": COUNT, "price": PRICE, "total": COUNT * PRICE}, "total", False),
        ({"amount": COUNT, "price": PRICE}, ["amount", "price"], True),
        ({"AMOUNT": COUNT, "SALES_PRICE": COUNT * PRICE}, "SALES_PRICE", True),
        ({"amount": None, "Net Sales": COUNT * PRICE}, "Net Sales", True),
        ({"user_ltv.revenue": 99, "money.amount": COUNT * PRICE}, "money.amount", True),
        ({"Total (net)": COUNT * PRICE, "Total (gross)": 99}, "Total (net)", True),
    ],
)
def test_the_amount_is_found(columns, taken, warned):
    log, record = read({"cust": PEOPLE, **columns})
    assert (record["amount_column"], log["amount"].sum()) == (taken, COUNT @ PRICE)
    assert ["data.amount_column" in text for text in record["warnings"]] == [True] * warned


def test_factors_can_be_named():
    log, _ = read({"cust": PEOPLE, "n": COUNT, "each": PRICE}, amount_column=["n", "each"])
    assert log["amount"].sum() == COUNT @ PRICE


def test_money_under_an_unknown_name_is_pointed_out():
    assert "No amount column" in read({"cust": PEOPLE, "Erlös": PRICE})[1]["warnings"][0]
    assert read({"cust": PEOPLE, "page": "/home", "items": COUNT})[1]["warnings"] == []
    assert read({"cust": PEOPLE, "price": PRICE}, features="price")[1]["amount_column"] is None


def test_id_is_the_user_only_if_it_repeats():
    assert read({"Id": PEOPLE, "Price": PRICE})[1]["counts"]["users"] == 9
    with pytest.raises(InputError, match="no user column"):
        read({"Id": ROW})


@pytest.mark.parametrize("dates", [{}, {"created_at": DATES}, {"last_order_date": DATES}])
def test_a_summary_is_refused_as_such(dates):
    with pytest.raises(InputError, match="summary, with one row a user"):
        read_log(pd.DataFrame({"customer_id": ROW, "Total Orders": COUNT, **dates}))
