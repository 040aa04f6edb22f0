"""Every figure of a share, for users and for groups, from one pass over a rule's beliefs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pse_torch.shares.belief import TINY, Z_90, Belief, Rule, chunks, safe_logit
from pse_torch.shares.elsewhere import interval, share_moment
from pse_torch.shares.group_sums import GroupSums
from pse_torch.shares.groups import Grouping, groupings
from pse_torch.shares.intervals import widened
from pse_torch.shares.spend import Spend


@dataclass(frozen=True)
class Figures:
    """The shares' columns of users.csv, and the rows of groups.csv."""

    users: pd.DataFrame
    groups: pd.DataFrame


def share_figures(
    rule: Rule,
    inputs: pd.DataFrame,
    timing: pd.DataFrame,
    visits: np.ndarray,
    spend: Spend | None = None,
    by: Mapping[str, Grouping] | None = None,
    exact: Collection[str] = (),
    most_elsewhere: float = np.inf,
    level_sd: float = 0.0,
    visits_sd: float = 0.0,
) -> Figures:
    """``exact`` names the figures, mean or pooled, that are known for these very users.

    ``level_sd`` is an sd of the level, in logits, that the rule does not know of.
    ``visits_sd`` is another, which spend does not share.
    """
    discrepancy = replace(rule.doubt, level=float(np.hypot(rule.doubt.level, level_sd)))
    basket = spend.basket if spend else None
    sums = GroupSums(by or groupings(visits), discrepancy, exact, basket, visits_sd)
    columns: dict[str, np.ndarray] = {}
    for chunk in chunks(len(visits)):
        belief = rule.believe(inputs.iloc[chunk], timing.iloc[chunk], visits[chunk])
        spent = spend and spend.take(chunk)
        rows = _user_rows(belief, visits[chunk], float(np.hypot(level_sd, visits_sd)))
        if spent is not None:
            rows |= _spend_rows(belief, visits[chunk], rows, spent)
        for name, values in rows.items():
            if name not in columns:
                columns[name] = np.empty(len(visits))
            columns[name][chunk] = values
        sums.add(chunk, belief, visits[chunk], spent)
    figures = Figures(pd.DataFrame(columns, copy=False), sums.table())
    if np.isfinite(most_elsewhere):
        _cap_elsewhere(figures.users, most_elsewhere)
        _cap_elsewhere(figures.groups, most_elsewhere)
    return figures


def _cap_elsewhere(table: pd.DataFrame, most: float) -> None:
    """Lower the upper ends to ``most``, but never below the estimates."""
    high = table["visits_elsewhere_high"].clip(upper=most)
    table["visits_elsewhere_high"] = np.maximum(high, table["visits_elsewhere"])


def _user_rows(belief: Belief, visits: np.ndarray, level_sd: float) -> dict[str, np.ndarray]:
    share, elsewhere = belief.share.mean(0), np.exp(belief.log_mean).mean(0)
    least, most = belief.elsewhere_ends or interval(belief.log_mean, belief.log_shape)
    low, high = belief.share_ends or (visits / (visits + most), visits / (visits + least))
    if belief.margin:
        low, high = widened(low, high, visits, belief.margin)
        least, most = visits * (1 / high - 1), visits * (1 / low - 1)
    if level_sd:  # in quadrature with what is there
        reach = (safe_logit(share) - safe_logit(low)).clip(0)
        margin = np.hypot(reach, Z_90 * level_sd) - reach
        low, high = widened(low, high, visits, margin)
        least, most = least / np.exp(margin), most * np.exp(margin)
    return {
        "pse": share,
        "pse_low": np.minimum(low, share),
        "pse_high": np.maximum(high, share),
        "visits_elsewhere": elsewhere,
        "visits_elsewhere_low": np.minimum(least, elsewhere),
        "visits_elsewhere_high": np.maximum(most, elsewhere),
    }


def _spend_rows(
    belief: Belief, visits: np.ndarray, rows: dict[str, np.ndarray], spend: Spend
) -> dict[str, np.ndarray]:
    mean = rows["visits_elsewhere"] * spend.each_elsewhere

    def reach(visits_elsewhere: np.ndarray) -> np.ndarray:
        """The amount's error adds to the count's in quadrature, on the log scale."""
        of_count = np.log((visits_elsewhere * spend.each_elsewhere + TINY) / (mean + TINY))
        return np.hypot(of_count, Z_90 * spend.basket.user_sd)

    low = mean * np.exp(-reach(rows["visits_elsewhere_low"]))
    high = mean * np.exp(reach(rows["visits_elsewhere_high"]))
    return {
        "spend": spend.here,
        "spend_elsewhere": mean,
        "spend_elsewhere_low": np.where(rows["visits_elsewhere_low"] > 0, low, 0),
        "spend_elsewhere_high": high,
        "spend_share": spend_shares(belief, visits, spend),
    }


def spend_shares(belief: Belief, visits: np.ndarray, spend: Spend) -> np.ndarray:
    """Each user's expected share of wallet. It is unknown where no visit has an amount."""
    worth = np.nan_to_num(spend.here / spend.each_elsewhere).clip(1e-9)  # in visits elsewhere
    if belief.share_ends is None:
        share = share_moment(worth, belief.log_mean, belief.log_shape).mean(0)
    else:
        of_visits = belief.share.mean(0)
        share = worth * of_visits / (worth * of_visits + visits * (1 - of_visits))
    return np.where(spend.here > 0, share, np.where(np.isnan(spend.here), np.nan, 0.0))
