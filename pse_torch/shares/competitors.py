"""Who gets the rest: each competitor's part of the visits and spend elsewhere.

It is the competitor's share of the whole market, over that of all competitors. That is the
duplication of purchase law (Ehrenberg, Uncles and Goodhardt, 2004), and owes nothing to the log.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.shares.belief import TINY, Z_90
from pse_torch.shares.groups import OTHER

SCORED = 5  # the largest competitors: a long tail of small ones would flatter any method
CHANCE = 2.0  # users add this over their count to the variance, as each keeps to a few providers


class Spread(NamedTuple):
    """How far markets stray from the law. scripts/benchmark_wallet.py measures both."""

    part: float  # the sd of twice the arcsine of a part's root, which is alike for all sizes
    amount: float  # the sd of the log of a competitor's amount a visit, against the others'


SPREAD = Spread(part=0.04, amount=0.5)


def split_elsewhere(
    shares: Mapping[str, float], everyone: Mapping[str, Any], spread: Spread = SPREAD
) -> pd.DataFrame:
    """The rows of competitors.csv, largest first. ``everyone`` is the first row of groups.csv."""
    names = sorted(shares, key=lambda name: (name == OTHER, -shares[name]))
    part = np.array([shares[name] for name in names]) / sum(shares.values())
    chance = CHANCE / everyone["users"] + 1 / max(everyone["visits_elsewhere"], 1)
    reach = Z_90 * np.sqrt(spread.part**2 + chance) / 2 * (len(names) > 1)
    angle = np.arcsin(part.clip(max=1) ** 0.5)
    low, high = (np.sin((angle + x).clip(0, np.pi / 2)) ** 2 for x in (-reach, reach))
    low, high = np.minimum(low, part), np.maximum(high, part)
    table = pd.DataFrame({"competitor": names, "part": part, "part_low": low, "part_high": high})
    for name, sd in (("visits", 0.0), ("spend", spread.amount)):
        if (total := everyone.get(f"{name}_elsewhere")) is None:
            continue
        table[name] = part * total
        # The errors of the total, the part and the amount add in quadrature, on the log scale.
        for end, sign, of_part in (("low", -1, low), ("high", 1, high)):
            of_total = _log_ratio(everyone[f"{name}_elsewhere_{end}"], total)
            squares = of_total**2 + _log_ratio(of_part, part) ** 2 + (Z_90 * sd * (1 - part)) ** 2
            table[f"{name}_{end}"] = table[name] * np.exp(sign * np.sqrt(squares).clip(max=50))
        table[f"{name}_high"] = table[f"{name}_high"].clip(upper=everyone[f"{name}_elsewhere_high"])
    return table


def _log_ratio(one: Any, other: Any) -> np.ndarray:
    return np.log((one + TINY) / (other + TINY))


def competitor_scores(table: pd.DataFrame, visits: pd.Series) -> dict[str, Any] | None:
    """Against the users' true ``visits`` by provider, beside an even split."""
    true = visits.groupby(visits.index.str.casefold()).sum() / visits.sum()
    named = table[table["competitor"] != OTHER].head(SCORED)
    keys = named["competitor"].str.casefold()
    if not keys.isin(true.index).any():
        return None
    actual = true.reindex(keys, fill_value=0).set_axis(named.index)
    return {
        "competitors": len(named),
        "mae": float((named["part"] - actual).abs().mean()),
        "baseline_mae": float((1 / len(table) - actual).abs().mean()),
        "coverage": float(actual.between(named["part_low"], named["part_high"]).mean()),
        "actual": dict(zip(named["competitor"], actual.tolist(), strict=True)),
    }
