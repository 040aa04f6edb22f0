"""The manual's table of exports, each on made-up rows: two users, three visits, 60.00 in sales."""

import json

import pytest

from pse_torch.reading.log import read_log

SALES = [("ann", "2024-03-14", 10), ("bob", "2024-03-18", 20), ("ann", "2024-03-29", 30)]
SECONDS = {"2024-03-14": 1710410400, "2024-03-18": 1710756000, "2024-03-29": 1711706400}


def rows(header, row, *others):
    filled = (
        row.format(n=n, user=user, day=day, paid=paid, seconds=SECONDS[day])
        for n, (user, day, paid) in enumerate(SALES, start=1)
    )
    return "\n".join(filter(None, [header, *filled, *others]))


def records(make):
    return "\n".join(json.dumps(make(user, SECONDS[day], paid)) for user, day, paid in SALES)


EXPORTS = {
    "shopify": (
        rows(
            "Name,Email,Financial Status,Paid at,Currency,Subtotal,Total,Created at,"
            "Lineitem quantity,Lineitem name,Lineitem price,Device ID,Id",
            "#{n},{user}@example.invalid,paid,,EUR,9,{paid},{day} 10:00:00 +0100,1,Cup,4,7,{n}\n"
            "#{n},{user}@example.invalid,,,,,,{day} 10:00:00 +0100,1,Lid,5,,",
            "#9,cy@example.invalid,voided,,EUR,9,9,2024-03-20 10:00:00 +0100,1,Cup,4,7,9",
            "#9,cy@example.invalid,,,,,,2024-03-20 10:00:00 +0100,1,Lid,5,,",
        ),
        {"where": {"financial_status": {"not": ["voided"]}}, "timezone": "Europe/Paris"},
    ),
    "woocommerce": (
        rows(
            "order_id,order_date,status,order_total,order_currency,customer_id,billing_email,sku",
            "{n},{day} 10:00,completed,{paid},GBP,{user},,A\n"
            "{n},{day} 10:00,completed,{paid},GBP,{user},,B",
            "8,2024-03-20 10:00,completed,5,GBP,0,,A",
            "9,2024-03-21 10:00,failed,5,GBP,bob,,A",
        ),
        {"where": {"status": ["completed", "processing"]}, "guests": [0]},
    ),
    "stripe": (
        rows(
            "id,Created date (UTC),Amount,Amount Refunded,Currency,Converted Amount,"
            "Converted Currency,Status,Customer ID,Customer Email",
            "ch_{n},{day} 10:00:00,7,0,x{n},{paid},usd,Paid,cus_{user},",
            "ch_9,2024-03-20 10:00:00,7,0,usd,7,usd,Failed,cus_cy,",
        ),
        {"where": {"Status": ["Paid"]}, "amount_column": "converted_amount"},
    ),
    "square": (
        rows(
            "Date,Time,Time Zone,Qty,Gross Sales,Net Sales,Transaction ID,Event Type,Customer ID",
            "{day},10:00:00,Eastern Time (US & Canada),2,$99.00,${paid}.00,t{n},Payment,{user}",
            "2024-03-20,10:00:00,Eastern Time (US & Canada),-1,-$5.00,-$5.00,t9,Refund,ann",
        ),
        {},
    ),
    "ga4": (
        records(
            lambda user, seconds, paid: {
                "event_timestamp": f"{seconds}000000",
                "event_params": [{"key": "page", "value": {"string_value": "/"}}],
                "user_id": "signed in" if paid == 10 else None,
                "user_pseudo_id": user,
                "user_ltv": {"revenue": 999, "currency": "USD"},
                "ecommerce": {"purchase_revenue": paid},
            }
        ),
        {"user_column": "user_pseudo_id"},
    ),
    "mixpanel": (
        records(
            lambda user, seconds, paid: {
                "event": "Purchase",
                "properties": {"time": seconds, "distinct_id": user, "$amount": paid},
            }
        ),
        {},
    ),
    "adobe": (
        rows("", "{seconds}\t17\t{user}\t{paid}"),
        {
            "columns": ["hit_time_gmt", "post_visid_high", "post_visid_low", "revenue"],
            "user_column": ["post_visid_high", "post_visid_low"],
        },
    ),
    "matomo": (
        rows(
            "idVisit,visitorId,serverDate,serverTimestamp,userId,totalEcommerceRevenue,revenue",
            "{n},{user},{day},{seconds},,999,{paid}",
        ),
        {},
    ),
    "btyd": (rows('"cust" "date" "sales"', '"{n}" "{user}" {day} {paid}'), {}),
    "clvtools": (rows("Id,Date,CDs,Price", "{user},{day},1,{paid}"), {}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_with_the_options_in_the_manual(tmp_path, name):
    text, options = EXPORTS[name]
    (tmp_path / name).write_text(text)
    log = read_log(tmp_path / name, **options)
    assert log["timestamp"].dt.day.tolist() == [14, 29, 18]
    assert (log["user_id"].nunique(), log["amount"].tolist()) == (2, [10, 30, 20])
