"""Share by month or quarter."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pse_torch.options.checks import choice, table
from pse_torch.reading.options import Source
from pse_torch.signatures import option, optional

USUAL_PERIOD = "month"


def _period(name: str, value: Any) -> str:
    period = value or USUAL_PERIOD
    choice(name, period, ["month", "quarter"])
    return period


@dataclass
class PeriodOptions:
    """See docs/breakdowns.md."""

    period: str | None = option(
        None, help="Share by month or quarter.", check=optional(_period), scoring=True, kept=True
    )
    market_index: Source | pd.Series | None = option(
        None,
        help="A file of dates and the whole category's demand, which sharpens periods.",
        check=table,
        scoring=True,
        file=True,
    )

    def _settle_period(self) -> None:
        """An index is of use only by period, so it asks for periods."""
        if self.period is None and self.market_index is not None:
            self.period = USUAL_PERIOD
