"""A frame from `read_log` that comes back, perhaps filtered or edited, to be fitted or scored."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.columns import parts_of
from pse_torch.reading.log import read_visits
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.reading.record import KEY, ReadRecord


def read_again(frame: pd.DataFrame, reading: Mapping[str, Any]) -> pd.DataFrame:
    """pandas carries attrs through filters and sorts, so they vouch for nothing."""
    record = ReadRecord.of(frame)
    settings = ("visit", "min_visits", "features", "end", "size", "groups", "category_column")
    carried = {name: getattr(record, name) for name in settings}
    # A visit dates from the start of its period, which may be before the window's.
    carried["start"] = record.start and _period_start(record)
    named = {"user_column": "user_id", "time_column": "timestamp"}
    # Guests and refunds have been settled, and a visit's amount is no longer a row's.
    settled: dict[str, Any] = {"guests": (), "refunds": "keep"}
    if record.category_column:  # a visit has several rows, and equal amounts among them are real
        settled["repeats"] = "sum"
    options = {**settled, **carried, **reading, **named, "columns": None}
    if ReadOptions(where=options.get("where")).where == record.where:
        options["where"] = None
    asked = ReadOptions(amount_column=options.get("amount_column")).amount_column
    if asked and parts_of(asked) == parts_of(record.amount_column):
        options["amount_column"] = "amount"
    min_visits, groups = options.pop("min_visits"), options.pop("groups") or record.groups
    _check_not_settled(frame, ReadOptions.from_keywords(options))
    # A group is a category only for want of a type: as a feature, it may be a number.
    as_typed = set(record.groups) & set(frame.select_dtypes("category")) - set(record.features)
    frame = frame.astype(dict.fromkeys(as_typed, "str")) if as_typed else frame
    visits = read_visits(frame, min_visits=min_visits, groups=groups, **options)
    fresh = ReadRecord.of(visits)
    origin = ("source", "path", "user_column", "time_column", "timezone", "firm")
    amount_column, counts, money = fresh.amount_column, fresh.counts, fresh.money
    if amount_column == "amount":
        amount_column = record.amount_column or "amount"
    if len(visits) == record.counts["visits"] and (
        record.category_column or len(visits) == len(frame)
    ):
        counts = {**record.counts, "users": counts["users"]}
        if money and math.isclose(money["kept"], record.money.get("kept", math.nan), abs_tol=1e-3):
            money = record.money
    return replace(
        fresh,
        **{name: getattr(record, name) for name in origin},
        features_path=fresh.features_path or record.features_path,
        amount_column=amount_column,
        counts=counts,
        money=money,
        where=fresh.where or record.where,
        spelling=record.spelling | fresh.spelling,
        warnings=list(dict.fromkeys(record.warnings + fresh.warnings)),
    ).attach(visits)


def _period_start(record: ReadRecord) -> str:
    start = pd.Timestamp(str(record.start)[:10])
    back = {"week": 6, "month": start.day - 1}.get(record.visit, 0)
    return (start - pd.Timedelta(days=back)).date().isoformat()


def _check_not_settled(frame: pd.DataFrame, options: ReadOptions) -> None:
    """Refuse options that come too late: merged rows and converted values cannot be undone."""
    record = ReadRecord.of(frame)
    late: dict[str, Any] = {}
    merged = ReadOptions(visit=record.visit)
    if merged.visit != "event" and not merged.has_visits_of(options):
        late["visit"] = options.visit
    if options.timezone and record.timezone not in (None, options.timezone):
        late["timezone"] = options.timezone
    numbers = set(record.features) & set(frame.select_dtypes("float").columns)
    if numbers & set(options.categories):
        late["categories"] = list(options.categories)
    if options.category_column not in (None, record.category_column):
        late["category_column"] = options.category_column
    if late:
        keywords = ", ".join(f"{name}={value!r}" for name, value in late.items())
        raise InputError(
            f"This log needs {keywords}, but read_log has already read it otherwise. Give that to "
            "read_log, or pass the file itself."
        )


def was_read(source: Source) -> bool:
    """Whether this is a frame from `read_log`."""
    is_marked = isinstance(source, pd.DataFrame) and KEY in source.attrs
    return is_marked and {"user_id", "timestamp"} <= set(cast(pd.DataFrame, source).columns)
