"""The groups of users that results are broken down by."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pse_torch.options.checks import plain, refuse
from pse_torch.signatures import option


def _groups(name: str, value: Any) -> list[str]:
    if value is None:
        return []
    value = plain(value.tolist() if isinstance(value, pd.Index | pd.Series) else value)
    columns = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(column, bool) or not isinstance(column, str | int) for column in columns):
        refuse(name, value, "per-user columns, such as [region,plan]")
    # Users are always grouped by their visits, and that is no column.
    return [column for column in dict.fromkeys(map(str, columns)) if column != "visits"]


@dataclass
class GroupOptions:
    """See docs/breakdowns.md."""

    groups: Sequence[str] = option(
        (),
        help="Per-user columns to report by. They need not be features.",
        check=_groups,
        scoring=True,
    )
