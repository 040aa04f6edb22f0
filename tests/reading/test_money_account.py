"""All money read is kept, or left out for a stated reason."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.data.holdout import hold_out
from pse_torch.data.sources import load_log
from pse_torch.data.suppression import suppress
from pse_torch.reading.account import money_left_out
from pse_torch.reading.log import read_log

OPTIONS = {
    "where": {"shop": "ours"},
    "guests": ["guest"],
    "bad_dates": "skip",
    "start": "2023-01-06",
    "min_visits": 4,
}


def messy_orders(seed):
    random, size = np.random.default_rng(seed), 300
    days = pd.Timestamp("2023-01-01") + pd.to_timedelta(random.integers(0, 90, size), "D")
    orders = pd.DataFrame(
        {
            "order_id": range(size),
            "user_id": random.choice([*map(str, range(1, 40)), "", "", "guest"], size),
            "date": np.where(random.random(size) < 0.03, "soon", days.strftime("%Y-%m-%d")),
            "order_total": random.uniform(20, 90, size).round(2),
            "type": "sale",
            "shop": random.choice(["ours", "theirs"], size, p=[0.9, 0.1]),
        }
    )
    orders.loc[::37, "order_total"] = np.nan
    refunds = orders[:30].assign(
        order_id=range(size, size + 30), type="refund", order_total=random.choice([-5, 5, -500], 30)
    )
    return pd.concat([orders, orders[::3], refunds], ignore_index=True)


def balanced(dataset):
    money = dataset.record.money
    assert money["kept"] == pytest.approx(dataset.visits["amount"].sum())
    assert money["kept"] + sum(money_left_out(money).values()) == pytest.approx(money["read"])
    return money


@pytest.mark.parametrize("seed", range(8))
def test_the_account_adds_up_at_every_stage(seed):
    orders = messy_orders(seed)
    dataset = load_log(orders, OPTIONS)
    money = balanced(dataset)
    assert money["read"] == pytest.approx(orders["order_total"].sum())
    by_shop = orders.groupby("shop")["order_total"].sum()
    assert money["rows_filtered"] == pytest.approx(by_shop["theirs"])
    assert {"repeated_totals", "rows_refund", "refunds_reversed", "rows_without_user"} < set(money)
    later = balanced(hold_out(suppress(dataset, (0.1, 0.3), seed), 15)[0])
    assert later["read"] == money["read"]
    assert later["visits_hidden"] > 0 and later["visits_held_out"] > 0


def test_a_frame_keeps_its_account_until_it_is_edited():
    log = read_log(messy_orders(0), **OPTIONS)
    assert balanced(load_log(log, {})) == log.attrs["pse_torch"]["money"]
    for edited in (log.assign(amount=2 * log["amount"]), log[:50]):
        assert balanced(load_log(edited, {}))["read"] == pytest.approx(edited["amount"].sum())


def test_rows_filtered_for_their_currency_are_not_added_to_the_rest():
    orders = pd.DataFrame({"user": "a", "date": "2023-01-01", "amount": [5, 900]})
    log = read_log(orders.assign(currency=["usd", "jpy"]), where={"currency": "usd"})
    assert log.attrs["pse_torch"]["money"] == {"read": 5, "kept": 5}
    assert read_log(orders, amount_column=False).attrs["pse_torch"]["money"] == {}
