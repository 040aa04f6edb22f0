"""The names that exports give their columns, and how their spellings are compared."""

import re
import unicodedata
from functools import lru_cache

# Best first: a person before a device, a time before a date.
USER_NAMES = (
    *("user_id", "customer_id", "household_id", "household_key", "member_id", "shopper_id"),
    *("cust_id", "customer_number", "customer_no", "customer_key", "customer_code", "person_id"),
    *("buyer_id", "account_id", "client_id", "distinct_id", "user_pseudo_id", "full_visitor_id"),
    *("visitor_id", "mcvisid", "experience_cloud_id", "ecid", "amplitude_id", "uid", "user"),
    *("customer_email", "email", "email_address", "customer", "household", "member", "client"),
    *("visitor", "anonymous_id", "domain_userid", "cookie_id", "device_id"),
)
TIME_NAMES = (
    *("timestamp", "event_timestamp", "transaction_timestamp", "order_timestamp", "datetime"),
    *("event_datetime", "order_datetime", "transaction_datetime", "order_date", "invoice_date"),
    *("transaction_date", "purchase_date", "visit_date", "event_date", "sale_date", "trans_date"),
    *("event_time", "order_time", "transaction_time", "purchase_time", "visit_time"),
    *("visit_start_time", "hit_time_gmt", "date_hour_minute", "date_hour", "date", "time"),
    *("created_at", "ordered_at", "occurred_at", "processed_at", "paid_at", "original_timestamp"),
    *("sent_at", "received_at", "collector_tstamp", "created", "ts", "day", "date_add"),
)
AMOUNT_NAMES = (
    *("amount", "total_amount", "order_amount", "transaction_amount", "purchase_amount"),
    *("order_total", "order_value", "sales_value", "revenue", "purchase_revenue"),
    *("transaction_revenue", "total_price", "total_sales", "total", "sales", "spend"),
)

# These serve only where the usual names fail, so they are never reported as rivals.
SPARE_USER_NAMES = (
    *("customer_unique_id", "unique_customer_id", "cust", "cust_no", "customer_user", "master_id"),
    *("sample_id", "loyalty_id", "loyalty_number", "patient_id", "subscriber_id", "donor_id"),
    *("contact_id", "partner_id", "billing_email", "buyer_email", "user_email", "contact_email"),
    *("from_email_address", "buyer_username", "buyer_user_id", "id_visitor"),
    "cs_username",
)
SPARE_TIME_NAMES = (
    *("order_purchase_timestamp", "purchase_timestamp", "transaction_dt", "order_created_at"),
    *("created_date", "date_created", "date_created_gmt", "date_order", "order_placed", "t_dat"),
    *("payment_date", "paid_date", "sales_date", "receipt_date", "booking_date", "post_date"),
    *("client_event_time", "server_timestamp", "server_time", "server_date", "session_start"),
    "close_date",
)
PERIOD_NAMES = ("week_start", "week_ending", "week", "year_month", "month", "period")
SPARE_AMOUNT_NAMES = (
    *("grand_total", "order_total_amount", "total_collected", "total_paid", "amount_paid"),
    *("payment_amount", "payment_value", "amount_total", "invoice_total", "invoice_amount"),
    *("net_sales", "gross_sales", "sales_amount", "sale_amount", "net_amount", "gross_amount"),
    *("net_revenue", "total_revenue", "purchase_revenue_in_usd"),
    *("line_total", "line_amount", "item_total", "item_revenue", "extended_price", "subtotal"),
    *("amount_usd", "amount_eur", "amount_gbp", "revenue_usd", "total_usd", "gross"),
)
QUANTITY_NAMES = (
    *("quantity", "qty", "lineitem_quantity", "item_quantity", "product_quantity"),
    *("quantity_ordered", "quantity_purchased", "order_quantity", "qty_ordered", "units"),
)
UNIT_PRICE_NAMES = ("unit_price", "price_each", "price_per_unit", "lineitem_price")
PRICE_NAMES = ("price", "item_price", "product_price", "sales_price", "sale_price", "item_cost")
ORDER_NAMES = (
    *("order_id", "order_number", "order_no", "order_ref", "order_reference", "amazon_order_id"),
    *("invoice_id", "invoice_no", "invoice_number", "invoice", "transaction_id", "transaction_no"),
    *("transaction_number", "receipt_id", "receipt_no", "receipt_number", "basket_id", "order"),
    *("increment_id", "purchase_id", "payment_id", "charge_id", "event_id", "insert_id"),
    "message_id",
)
SUMMARY_NAMES = (
    *("frequency", "recency", "monetary", "monetary_value", "t_x", "t_cal", "orders_count"),
    *("order_count", "total_orders", "number_of_orders", "num_orders", "total_spent", "n_orders"),
    *("last_order_date", "last_purchase_date", "last_visit", "last_order", "last_purchase"),
    *("visit_count", "total_visits", "transaction_count", "lifetime_value", "lifetime_spend"),
)

_WRAPPERS = re.compile(r"^(?:properties|event_properties|ecommerce|node|_source|attributes)\.")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """`Customer ID`, `customerId` and `$customer_id` share one key."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name


def bare_key(name: str) -> str:
    """The key without a unit or a prefix, as in `Date (UTC)` and `properties.time`."""
    if name.endswith((")", "]")):
        name = name.partition("(")[0].partition("[")[0] or name
    return key(_WRAPPERS.sub("", name))
