"""The seed, and visits that are hidden at random to make a known truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.options.checks import number, refuse
from pse_torch.signatures import option


def _suppression(name: str, value: Any) -> tuple[float, float]:
    value = value.tolist() if isinstance(value, np.ndarray | pd.Series) else value
    wanted = "a part from 0 to under 1, such as 0.6, or a range such as [0.55,0.75]"
    ends = value if isinstance(value, list | tuple) else (value or 0, value or 0)
    if len(ends) != 2:
        refuse(name, value, wanted)
    low, high = (number(name, end, lambda x: 0 <= x < 1, wanted) for end in ends)
    if low > high:
        refuse(name, value, "the smaller end first")
    return low, high


def _seed(name: str, value: Any) -> int:
    number(name, value, lambda x: x % 1 == 0, "a whole number")
    return int(value)  # not of the float, which would round a long seed


@dataclass
class ChanceOptions:
    """See docs/research.md."""

    suppression: tuple[float, float] = option(
        (0.0, 0.0),
        help="Hide a part of each user's visits (0.6), or a part drawn for each from a range "
        "([0.55, 0.75]).",
        check=_suppression,
    )
    seed: int = option(
        0,
        help="Seeds the sampler and suppression. One seed gives one result on one machine.",
        check=_seed,
    )
