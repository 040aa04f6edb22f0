"""The zone written after a time, as an offset from UTC."""

import datetime as dt
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

# Zones whose abbreviations exports use in one sense. CST, IST and BST each have several.
_WELL_KNOWN = (
    *("America/Los_Angeles", "America/Denver", "America/New_York", "America/Anchorage"),
    *("Pacific/Honolulu", "Europe/Lisbon", "Europe/Berlin", "Europe/Athens", "Europe/Moscow"),
    *("Asia/Tokyo", "Asia/Seoul", "Asia/Hong_Kong", "Australia/Sydney", "Australia/Adelaide"),
    *("Australia/Perth", "Pacific/Auckland", "Africa/Johannesburg"),
)


def parse_offsets(zones: pd.Series, timezone: str | None) -> np.ndarray:
    """NaT where unreadable. `timezone` settles what its own abbreviations mean."""
    zones = zones.str.upper().astype(object)
    if zones.str.fullmatch("[A-Z]{3,4}").any():
        known = _abbreviations(timezone)
        zones = zones.map(lambda zone: known.get(zone, zone))
    for pattern, replacement in (
        (r"^(?:UTC|GMT|Z)\s*|\s*(?:\(.*\)|\[.*\])$", ""),
        (r"^([-+])(\d)(:\d\d)?$", r"\g<1>0\2\3"),
        (r"^([-+]\d\d)$", r"\1:00"),
        (r"^([-+]\d{4}) [A-Z]+$", r"\1"),
    ):
        zones = zones.astype(object).str.replace(pattern, replacement, regex=True)
    midnights = "1970-01-01" + zones.mask(zones == "", "+00:00")
    in_utc = pd.to_datetime(midnights, format="%Y-%m-%d%z", errors="coerce", utc=True)
    return np.datetime64(0, "us") - in_utc.dt.tz_localize(None).to_numpy("datetime64[us]")


@cache
def _abbreviations(timezone: str | None) -> dict[str, str]:
    # Later years and the chosen zone come last, and so prevail.
    moments = (
        dt.datetime(year, month, 15, tzinfo=ZoneInfo(name))
        for name in (*_WELL_KNOWN, *filter(None, [timezone]))
        for year in (2015, 2020, 2025)
        for month in (1, 7)
    )
    return {
        f"{moment:%Z}".upper(): f"{moment:%z}" for moment in moments if f"{moment:%Z}".isalpha()
    }
