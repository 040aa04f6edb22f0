"""Find columns by name, whatever their case, spacing and punctuation."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from pse_torch.errors import InputError
from pse_torch.reading.layout import Table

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
    *("sent_at", "received_at", "collector_tstamp", "created", "ts", "day"),
)
AMOUNT_NAMES = (
    *("amount", "total_amount", "order_amount", "transaction_amount", "purchase_amount"),
    *("order_total", "order_value", "sales_value", "revenue", "purchase_revenue"),
    *("transaction_revenue", "total_price", "total_sales", "total", "sales", "spend"),
)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """`Customer ID`, `customerId` and `$customer_id` share one key."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name


def _bare_key(name: str) -> str:
    """The key without a unit or a prefix, as in `Date (UTC)` and `properties.time`."""
    return key(re.sub(r"\s*[(\[].*[)\]]$|^(properties|ecommerce)\.", "", name))


def has_any(header: Sequence[str], names: Sequence[str]) -> bool:
    keys = {spelling(cell) for cell in header for spelling in (key, _bare_key)}
    return any(key(name) in keys for name in names)


def find(table: Table, name: str) -> int | None:
    """The position of the column called `name`. Two that fit equally well are refused."""
    for spelling, wanted in ((str.strip, name.strip()), (key, key(name)), (_bare_key, key(name))):
        found = [at for at, cell in enumerate(table.header) if spelling(cell) == wanted]
        if len(found) > 1:
            raise InputError(
                f"{table.name} has {len(found)} columns that could be {name!r}: "
                f"{', '.join(f'{table.header[at]!r} (column {at + 1})' for at in found)}. "
                "Rename or remove all but one."
            )
        if found:
            return found[0]
    return None


def choose(table: Table, role: str, given: str | None, usual: Sequence[str]) -> int:
    """The column that `data.<role>_column` names, else the one with the best usual name."""
    for name in [given] if given else usual:
        if (position := find(table, name)) is not None:
            return position
    missing = f"column {given!r}" if given else f"{role} column under a usual name"
    raise InputError(
        f"{table.name} has no {missing}. {listing(table)} Name the {role} column with "
        f"data.{role}_column=NAME, or add a header row if there is none."
    )


def listing(table: Table) -> str:
    shown = [repr(name[:40]) for name in table.header[:40]]
    return f"Its columns are: {', '.join(shown)}{', ...' * (len(table.header) > 40)}."
