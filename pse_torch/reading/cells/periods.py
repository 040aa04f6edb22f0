"""Dates that name a week or a month rather than a day."""

import re

import numpy as np
import pandas as pd

from pse_torch.notices import Notice

_MONTH = r"\d{4} \d\d?|\d\d? \d{4}|[a-z]+ \d{4}|\d{4} [a-z]+"
_MONTH_PATTERNS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%B %Y")
_WEEK = r"^(\d{4}) ?w ?(\d\d?)$"
_FEWEST_WEEKS, _FEWEST_MONTHS = 5, 3  # with fewer, a daily log could look so by chance


def parse_periods(days: pd.Series, visit: str) -> np.ndarray:
    """The first day of `2024 01` or `2024 w03`, if visits are of that length; else NaT."""
    values = np.full(len(days), np.datetime64("NaT", "us"))
    if visit == "week":
        mondays = days.str.replace(_WEEK, r"\1 \2 1", regex=True).where(days.str.match(_WEEK))
        return pd.to_datetime(mondays, format="%G %V %u", errors="coerce").to_numpy(values.dtype)
    for pattern in _MONTH_PATTERNS if visit == "month" else ():
        months = pd.to_datetime(
            days.where(days.str.fullmatch(_MONTH)), format=pattern, errors="coerce"
        )
        values = np.where(np.isnat(values), months.to_numpy(values.dtype), values)
    return values


def unreadable_hint(text: str) -> str:
    """What would make this date readable, where its form tells."""
    text = text.strip()
    if re.fullmatch(r"(?i)\d{4}[- ]?W\d\d?", text):
        return " It names a week: set data.visit=week."
    if re.fullmatch(r"\d{4}[-/.年]\d\d?月?|\d\d?[-/.]\d{4}|[^\W\d]+\W+\d{4}", text):
        return " It names a month: if every date does, set data.visit=month."
    day = re.sub(r"[\sT]+\d\d?:\d\d.*", "", text[:100])
    if re.fullmatch(
        r"\d\d?[-/.月]\d\d?[.日]?|\d\d?\W*[^\W\d]{3,}\.?|(?:[^\W\d]{3,}\W+){1,2}\d\d?", day
    ):
        return " It has no year, which cannot be guessed: export the dates with their years."
    if re.search(r":\d\d(?: ?[AP]M)? [A-Z]{3,4}(?: \d{4})?$", text):
        return " Its zone's name has several meanings: set data.timezone, as in America/Chicago."
    return ""


def period_warnings(times: np.ndarray, visit: str) -> list[Notice]:
    """Point out visits that are dated by week or month, but would be taken as exact days."""
    if visit == "month" or len(pd.unique(times[:10_000].view(np.int64))) > 2000:
        return []
    distinct = pd.unique(times)
    if len(pd.unique(distinct - distinct.astype("datetime64[D]"))) > 1:
        return []
    days = pd.DatetimeIndex(distinct)
    if len(days) >= _FEWEST_MONTHS and (days.is_month_start.all() or days.is_month_end.all()):
        seen, period = "the first or last day of a month", "month"
    elif visit != "week" and len(days) >= _FEWEST_WEEKS and days.day_of_week.nunique() == 1:
        seen, period = f"a {days[0].day_name()}", "week"
    else:
        return []
    return [
        Notice.for_director(
            "dated_by_period",
            f"Every date is {seen}, and was taken as the day of the visit.",
            f"If the log only says in which {period} a user came, set data.visit={period}.",
        )
    ]
