"""Named competitors, among whom the visits and spend elsewhere are split."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pse_torch.options.checks import refuse
from pse_torch.reading.options import Source, is_frame
from pse_torch.signatures import option


def _competitors(name: str, value: Any) -> Any:
    if isinstance(value, pd.Series | Mapping):
        rows = [(str(rival), share) for rival, share in value.items()]
        return pd.DataFrame(rows, columns=["competitor", "share"], dtype=object)
    if not (isinstance(value, str | Path | None) or is_frame(value)):
        refuse(name, value, "a file, or shares by name, as in {Aldi:0.11,Lidl:0.08}")
    return value


@dataclass
class CompetitorOptions:
    """See docs/wallet.md."""

    competitors: Source | Mapping[str, float | str] | None = option(
        None,
        help="Competitors' names and their shares of the whole market, as a dict or a file.",
        check=_competitors,
        scoring=True,
        file=True,
    )
