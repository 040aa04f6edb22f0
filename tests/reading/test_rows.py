"""Rows that are not what they seem: totals, copies, refunds, statuses, guests and currencies."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.data.sources import load_log
from pse_torch.errors import InputError
from pse_torch.reading.account import COUNTS, left_out, money_left_out
from pse_torch.reading.log import read_log

ORDERS = pd.DataFrame(
    {
        "order_id": range(40),
        "customer_id": [f"c{number % 7}" for number in range(40)],
        "date": pd.date_range("2023-05-01 09:30", periods=40, freq="29h"),
        "amount": np.arange(40) * 1.25 + 6,
    }
)
SALES = ORDERS["amount"].sum()
LINES = ORDERS.loc[ORDERS.index.repeat(ORDERS.index % 3 + 1)].reset_index(drop=True)
LINES["sku"] = LINES.groupby("order_id").cumcount()
PRICED = LINES.assign(amount=LINES["amount"] + LINES["sku"])


def read(frame, **options):
    """The visits, the counts and the warnings, once the account is seen to add up."""
    log = read_log(frame, **options)
    record = log.attrs["pse_torch"]
    counts = record["counts"]
    assert set(counts) <= {*COUNTS, "rows_read", "visits", "users"}
    assert sum(left_out(counts).values()) + len(log) == counts["rows_read"] == len(frame)
    if money := record["money"]:
        assert money["kept"] == pytest.approx(log["amount"].sum())
        assert money["kept"] + sum(money_left_out(money).values()) == pytest.approx(money["read"])
    return log, counts, " ".join(record["warnings"])


@pytest.mark.parametrize("frame", [ORDERS, PRICED, PRICED.sample(frac=1, random_state=0)])
def test_clean_orders_and_lines_are_added_up_with_no_warning(frame):
    log, _, warnings = read(frame.assign(status="Paid", currency="eur", type="sale"))
    assert (len(log), log["amount"].sum(), warnings) == (40, frame["amount"].sum(), "")


@pytest.mark.parametrize("name", ["amount", "Order Total", "grand_total"])
def test_a_total_on_every_line_counts_once(name):
    lines = LINES.rename(columns={"amount": name})
    log, _, warnings = read(lines)
    assert log["amount"].sum() == SALES
    assert "data.repeats=sum" in warnings
    assert read(lines, repeats="sum")[0]["amount"].sum() == LINES["amount"].sum()


def test_repeats_with_no_order_id_are_pointed_out_until_settled():
    lines = LINES.drop(columns="order_id")
    assert "data.repeats=once" in read(lines)[2]
    log, _, warnings = read(lines, repeats="once")
    assert (log["amount"].sum(), warnings) == (SALES, "")


@pytest.mark.parametrize("lines", [ORDERS, PRICED, PRICED.drop(columns="order_id")])
@pytest.mark.parametrize("shuffled", [False, True])
def test_overlapping_exports_count_once(lines, shuffled):
    both = pd.concat([lines[lines["date"] < "2023-06-01"], lines[lines["date"] > "2023-05-18"]])
    log, counts, _ = read(both.sample(frac=1, random_state=1) if shuffled else both)
    assert log["amount"].sum() == lines["amount"].sum()
    assert counts["rows_duplicate"] == len(both) - len(lines)


@pytest.mark.parametrize("lines", [ORDERS, PRICED])
def test_one_order_exported_twice_counts_once(lines):
    log, _, _ = read(pd.concat([lines, lines[lines["order_id"] == 5]]))
    assert log["amount"].sum() == lines["amount"].sum()


def test_equal_lines_that_are_real_are_kept():
    twice = pd.concat([PRICED, PRICED.iloc[[4, 30]]]).sort_index()
    pairs = pd.concat([ORDERS.assign(sku="left"), ORDERS.assign(sku="right")])
    assert read(twice)[0]["amount"].sum() == twice["amount"].sum()
    assert read(pairs.rename(columns={"amount": "line_total"}))[0]["amount"].sum() == 2 * SALES


@pytest.mark.parametrize("visit", ["day", "event", "30min"])
@pytest.mark.parametrize(("sign", "kind"), [(-1, "sale"), (1, "Refund"), (-1, "return")])
def test_a_refund_is_no_visit_and_makes_no_user(visit, sign, kind):
    refunds = pd.DataFrame(
        {
            "customer_id": ["c0", "c0", "c1", "stranger"],
            "date": pd.to_datetime(
                ["2023-05-01 15:00", "2023-05-04 10:00", *["2023-05-02 16:00"] * 2]
            ),
            "amount": np.array([2, 3, 500, 5]) * sign,
            "type": kind,
        }
    )
    frame = pd.concat([ORDERS.assign(type="sale"), refunds])
    log, counts, warnings = read(frame, visit=visit)
    assert (len(log), counts["users"], counts["rows_refund"]) == (40, 7, 3)
    assert log["amount"].sum() == SALES - 2  # only the first is covered by a visit on its day
    assert "508.00" in warnings
    kept = read_log(frame, visit=visit, refunds="keep")
    assert len(load_log(kept, {}).visits) == len(kept) > 40


def test_spend_written_as_debits_is_not_taken_for_refunds():
    log, _, warnings = read(ORDERS.assign(amount=-ORDERS["amount"]))
    assert len(log) == 40
    assert "negative" in warnings


def test_failed_orders_are_pointed_out_and_can_be_filtered():
    frame = ORDERS.assign(Status=["Paid", "paid ", "wc-cancelled", "Failed"] * 10)
    assert "'Failed' (10 rows, 322.50)" in read(frame)[2]
    assert "data.where={Status:{not:[Failed,wc-cancelled]}}" in read(frame)[2]
    for rule in ("PAID", ["Paid"], {"not": ["failed", "wc-cancelled"]}):
        log, counts, warnings = read(frame, where={"status": rule})
        assert (len(log), counts["rows_filtered"], warnings) == (20, 20, "")
    assert len(load_log(log, {"where": {"status": rule}}).visits) == 20
    assert "'Piad', which no row has" in read(frame, where={"Status": ["Failed", "Piad"]})[2]


def test_a_filter_on_an_order_covers_its_lines():
    frame = pd.DataFrame(
        {
            "Name": ["#1", "#1", "#2", "#2"],
            "Email": "a@example.invalid",
            "Financial Status": ["paid", "", "voided", ""],
            "Cancelled at": ["", "", "2024-01-09", ""],
            "Created at": ["2024-01-01"] * 2 + ["2024-01-08"] * 2,
            "Total": ["30.00", "", "9.00", ""],
            "Lineitem name": [*"abcd"],
        }
    )
    assert "data.where={Cancelled_at:[null]}" in read(frame.drop(columns="Financial Status"))[2]
    for where in ({"financial_status": {"not": "voided"}}, {"Cancelled_at": [None]}):
        log, _, warnings = read(frame, where=where)
        assert (log["amount"].tolist(), warnings) == ([30], "")


@pytest.mark.parametrize("guest", ["0", "NA", "guest", "00000000-0000-0000-0000-000000000000"])
def test_guests_under_one_id_are_left_out(guest):
    frame = pd.concat([ORDERS, ORDERS.assign(customer_id=guest, order_id=ORDERS.index + 99)])
    log, counts, warnings = read(frame)
    assert (log["amount"].sum(), counts["rows_of_guests"]) == (SALES, 40)
    assert "data.guests=[]" in warnings
    assert read(frame, guests=[])[1]["users"] == 8
    assert "data.guests" in read(frame.iloc[:49])[2]  # too few to be sure
    assert read(frame.iloc[:49], guests=[guest])[1]["rows_of_guests"] == 9


def test_zero_is_a_user_where_ids_count_up_from_it():
    _, counts, warnings = read(ORDERS.assign(customer_id=ORDERS.index % 7))
    assert (counts["users"], warnings) == (7, "")


@pytest.mark.parametrize(
    "columns",
    [
        {"currency": ["usd", "JPY"] * 20},
        {"amount": ["$5.00", "€5.00"] * 20},
        {"amount": ["5 USD", "500円"] * 20},
        {"amount": ["$5.00", "CA$5.00"] * 20},
    ],
)
def test_currencies_are_never_added_up(columns):
    log, _, warnings = read(ORDERS.assign(**columns))
    assert (len(log), "amount" in log, "mixes currencies" in warnings) == (40, False, True)
    with pytest.raises(InputError, match="mixes currencies"):
        read(ORDERS.assign(**columns), features=["spend"])


def test_one_currency_in_any_spelling_and_converted_amounts_are_read():
    written = ["$5.00", "5 USD", "US$ 5", "5.00"] * 10
    assert read(ORDERS.assign(amount=written))[0]["amount"].sum() == 200
    assert read(ORDERS.assign(amount="1 250,50 Kč"))[0]["amount"].sum() == 40 * 1250.5
    frame = ORDERS.assign(
        currency=["usd", "jpy"] * 20, converted_amount=2, converted_currency="usd"
    )
    assert read(frame, amount_column="converted_amount")[0]["amount"].sum() == 80
    assert read(frame, currency_column=False)[0]["amount"].sum() == SALES
    assert read(frame, where={"currency": "usd"})[0]["amount"].sum() == ORDERS["amount"][::2].sum()


def test_files_joined_end_to_end_lose_their_second_header(tmp_path):
    path = tmp_path / "both.csv"
    path.write_text(ORDERS[:9].to_csv(index=False) + ORDERS[9:].to_csv(index=False))
    record = read_log(path).attrs["pse_torch"]
    assert (record["counts"]["rows_header"], record["counts"]["visits"]) == (1, 40)
    assert record["warnings"] == []


def test_a_negative_quantity_is_a_refund():
    _, counts, _ = read(ORDERS.assign(quantity=[1, 2, 1, -1] * 10))
    assert (counts["visits"], counts["rows_refund"]) == (30, 10)


def test_a_shared_id_is_no_order():
    frame = LINES.drop(columns="order_id").assign(id=7)
    assert read(frame)[0]["amount"].sum() == LINES["amount"].sum()


def test_a_flag_is_filtered_however_it_is_written():
    frame = ORDERS.assign(test=["0", "no", "FALSE", "1"] * 10)
    assert read(frame, where={"test": False})[1]["rows_filtered"] == 10


def test_a_list_among_amounts_is_not_a_number():
    log, _, warnings = read(ORDERS.assign(amount=[[1], 2, "3", None] * 10))
    assert (log["amount"].sum(), "is not a number" in warnings) == (50, True)
