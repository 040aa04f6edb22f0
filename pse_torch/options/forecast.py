"""The forecast of visits and spend, and the calendar that it follows."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from pse_torch.options.checks import count, number, refuse, table
from pse_torch.reading.options import Source
from pse_torch.signatures import option

USUAL_CUTS, MOST_CUTS = 3, 24
MOST_DAYS = 3660  # of a forecast: ten years


def _days(name: str, value: Any, least: int) -> int:
    if (days := count(name, value, least)) > MOST_DAYS:
        refuse(name, value, f"at most {MOST_DAYS} days, which is ten years")
    return days


def _season(name: str, value: Any) -> str | bool:
    if not (isinstance(value, bool) or value == "auto"):
        refuse(name, value, "auto, true or false")
    return value


def _backtests(name: str, value: Any) -> int | str:
    if isinstance(value, str) and value == "auto":
        return value
    wanted = f"auto, or a whole number from 0 to {MOST_CUTS}"
    return int(number(name, value, lambda x: 0 <= x <= MOST_CUTS and x % 1 == 0, wanted))


def _yearly_rate(name: str, value: Any) -> float:
    return number(name, value, lambda x: 0 <= x < 1, "a yearly rate from 0 to under 1, such as 0.1")


@dataclass
class ForecastOptions:
    """See docs/forecast.md."""

    horizon: int = option(
        90,
        help=f"Days to forecast, from the end of the log: at most {MOST_DAYS}.",
        check=partial(_days, least=1),
        scoring=True,
        kept=True,
    )
    holdout: int = option(
        0,
        help="Days at the end of the log to leave out of the fit, and to score the forecast on. "
        "It replaces horizon.",
        check=partial(_days, least=0),
        needs_timing=True,
    )
    calendar: Source | pd.Series | None = option(
        None,
        help="A file of dated events and levels, such as a campaign or a price, with any users.",
        check=table,
        scoring=True,
        file=True,
        needs_timing=True,
    )
    season: str | bool = option(
        "auto",
        help="Whether to learn weekdays, the time of year and closed days: auto, true or false.",
        check=_season,
    )
    discount: float = option(
        0.1,
        help="The yearly rate by which value discounts future spend.",
        check=_yearly_rate,
        scoring=True,
        kept=True,
    )
    backtests: int | str = option(
        "auto",
        help="How many earlier cuts of the log check the forecast and set its totals. With 0, it "
        "is the timing model's alone.",
        check=_backtests,
        scoring=True,
        kept=True,
    )

    @property
    def days_asked(self) -> int:
        """Of forecast, before any rounding."""
        return self.holdout or self.horizon
