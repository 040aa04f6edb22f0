"""Rows and columns that would give wrong sales are read rightly, or pointed out."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from pse_torch.errors import InputError
from pse_torch.overrides import keep_names
from pse_torch.reading.log import read_log

ROW = np.arange(40)
VISITS = pd.DataFrame(
    {"user_id": [f"u{n % 8}" for n in ROW], "date": pd.date_range("2023-05-01 09:30", periods=40)}
)
PAID = ROW * 1.25 + 6
SALES = VISITS.assign(amount=PAID)


def read(frame, **options):
    log = read_log(frame, **options)
    return log, " ".join(log.attrs["pse_torch"]["warnings"])


def beside(name, sale, other):
    others = SALES[:10].assign(date=SALES["date"] + pd.Timedelta(days=1), amount=7.0)
    return pd.concat([SALES.assign(**{name: sale}), others.assign(**{name: other})])


def as_typed(warning):
    (argument,) = shlex.split(re.search(r"set ('data\.where=.*')\.", warning)[1])
    return OverridesParser.create().parse_override(keep_names(argument)).value()


@pytest.mark.parametrize(
    ("name", "sale", "other"),
    [
        ("Transaction Type", "Invoice", "Payment"),
        ("Type", "Website Payment", "Shopping Cart Item"),
        ("type", "capture", "authorization"),
        ("row_type", "line", "order total"),
        ("record_type", "Order", "Position"),
        ("Document Type", "RV", "DZ"),
        ("event_name", "purchase", "add_payment_info"),
        ("properties.eventType", "purchase", "productView"),
        ("Deal Stage", "Closed Won", "Negotiation/Review"),
        ("status", "Paid", 'Buyer\'s "void", 2:1'),
        ("IsWon", True, False),
        ("is_test", 0, 1),
        ("Cancelled at", None, "2023-06-01 10:00"),
        ("Cancelled at", "1970-01-01 00:00", "2023-06-01 10:00"),
        ("Cancellation Date", "31/12/9999", "01/06/2023"),
        ("order_canceled_on", "", "2023-06-01"),
        ("date_cancelled", "0000-00-00", "2023-06-01"),
    ],
)
def test_other_kinds_of_row_are_shown_with_a_filter_that_works_as_typed(name, sale, other):
    frame = beside(name, sale, other)
    _, warning = read(frame)
    assert repr(name) in warning and "(10 rows, 70.00)" in warning
    log, warning = read(frame, where=as_typed(warning))
    assert (len(log), log["amount"].sum(), warning) == (40, PAID.sum(), "")


def test_the_filter_suggested_keeps_the_one_given():
    frame = beside("status", "paid", "failed").assign(shop=["a b", "c"] * 25)
    _, warning = read(frame, where={"shop": "a b"})
    assert read(frame, where=as_typed(warning))[0]["amount"].sum() == PAID[::2].sum()


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("status", "delivered", "shipped"),
        ("state", "Ohio", "Iowa"),
        ("payment_type", "invoice", "bank payment"),
        ("order_type", "delivery", "pickup"),
        ("type", "purchase", "renewal"),
        ("Transaction Type", "Invoice", "Sales Receipt"),
        ("Transaction Type", "Online", "Phone"),
    ],
)
def test_kinds_of_sale_get_no_warning(name, one, other):
    assert read(beside(name, one, other))[1] == ""


def test_views_with_no_money_are_visits_like_any_other():
    frame = beside("event", "purchase", "page_view")
    assert read(frame.replace({"amount": {7.0: np.nan}}))[1] == ""
    assert read(frame.drop(columns="amount"))[1] == ""


def test_money_with_no_user_is_pointed_out_if_it_is_material():
    frame = SALES.assign(user_id=SALES["user_id"].mask(ROW == 0))
    assert read(frame)[1] == ""
    frame.loc[0, "amount"] = 403
    assert "1 row (2%), worth 403.00 (25% of the money), with no user" in read(frame)[1]
    frame["email"] = "x" + SALES["user_id"]
    assert "'email' is filled" in read(frame, user_column="user_id")[1]
    assert "first line" in read(frame.assign(date=frame["date"].mask(ROW == 0)))[1]


def test_a_fuller_column_is_taken_only_if_it_has_the_same_ids():
    frame = SALES.assign(user_id=SALES["user_id"].where(ROW % 2 == 0))
    assert len(read(frame.assign(distinct_id=SALES["user_id"]))[0]) == 40
    log, warning = read(frame.assign(distinct_id="d" + SALES["user_id"]))
    assert len(log) == 20 and "'distinct_id' is filled" in warning


def test_names_cut_to_an_initial_are_pointed_out():
    assert "initial" in read(SALES.assign(user_id=["É. Roy", "Tom K."] * 20))[1]
    assert read(SALES.assign(user_id=["Éva Roy", "t.kay"] * 20))[1] == ""


def test_a_lifetime_total_is_not_taken_or_is_pointed_out():
    lifetime = SALES.groupby("user_id")["amount"].transform("sum")
    log, warning = read(VISITS.assign(totalEcommerceRevenue=lifetime))
    assert "amount" not in log and warning == ""
    assert "lifetime total" in read(VISITS.assign(total_revenue=lifetime))[1]
    assert read(VISITS.assign(total_revenue=[9.99, 19.99] * 20))[1] == ""  # two plans


@pytest.mark.parametrize(
    "columns",
    [
        {"revenue": PAID * np.where(ROW % 2, 150, 1), "revenue_in_usd": PAID},
        {"quantity": 3, "item-price": PAID, "item-tax": 0},
        {"quantity": 2, "item-price": PAID / 2},
    ],
)
def test_the_amount_is_the_whole_line_in_one_currency(columns):
    assert read(VISITS.assign(**columns))[0]["amount"].sum() == PAID.sum()


def test_two_items_at_one_price_are_both_sold():
    lines = VISITS.assign(order_id=ROW, net_sales=PAID)
    frame = pd.concat([lines.assign(item="tea"), lines.assign(item="cake")])
    assert read(frame)[0]["amount"].sum() == 2 * PAID.sum()


def test_columns_that_were_passed_over_are_named():
    assert "'net_gmv'" in read(VISITS.assign(net_gmv=ROW + 1))[1]
    frame = SALES.rename(columns={"date": "CreatedDate"}).assign(CloseDate=SALES["date"])
    assert "not 'CloseDate'" in read(frame)[1]
    with pytest.raises(InputError, match="If 'date' is not the time"):
        read(SALES.assign(date=SALES["date"].astype("str").mask(ROW == 3, "0000-00-00")))
