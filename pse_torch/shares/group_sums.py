"""Groups' figures, summed a chunk of users at a time, with intervals for the group as a whole.

Three errors add up: what all users have in common (the spread over draws), each user's own (which
averages out), and what a group has in common that the rule cannot see (`Discrepancy`).
"""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import expit

from pse_torch.shares.belief import TINY, Z_90, Belief, Discrepancy, safe_logit
from pse_torch.shares.elsewhere import share_moment
from pse_torch.shares.groups import Grouping
from pse_torch.shares.spend import Basket, Spend

EVERYONE = 0  # the row of all users


class GroupSums:
    """One row a group, of every grouping in turn. The first row is everyone."""

    def __init__(
        self,
        by: Mapping[str, Grouping],
        discrepancy: Discrepancy,
        exact: Collection[str],
        basket: Basket | None,
        visits_sd: float = 0.0,
    ) -> None:
        self.by = by
        self.discrepancy = discrepancy
        self.exact = exact
        self.basket = basket
        self.visits_sd = visits_sd
        self.rows = [(name, label) for name, grouping in by.items() for label in grouping.labels]
        self.lengths = np.array([len(grouping.labels) for grouping in by.values()])
        self.starts = self.lengths.cumsum() - self.lengths  # each grouping's first row
        self.sums: dict[str, np.ndarray] = {}

    def add(
        self,
        chunk: slice,
        belief: Belief,
        visits: np.ndarray,
        spend: Spend | None,
    ) -> None:
        """Count these users in."""
        elsewhere = np.exp(belief.log_mean)
        if belief.share_ends is None:
            squares = share_moment(visits, belief.log_mean, belief.log_shape, 2)
            share_variance = (squares - belief.share**2).mean(0).clip(0)
        else:
            low, high = belief.share_ends
            share_variance = ((high - low) / (2 * Z_90)) ** 2
        variance = (elsewhere + elsewhere**2 * np.exp(-belief.log_shape)).mean(0)
        parts = {
            "users": np.ones(len(visits)),
            "visits": visits,
            "share": belief.share.T,
            "share_variance": share_variance,
            "visits_elsewhere": elsewhere.T,
            "visits_elsewhere_variance": variance,
        }
        if spend is not None:
            parts["spend"] = np.nan_to_num(spend.here)
            parts["spend_elsewhere"] = (elsewhere * spend.each_elsewhere).T
            # The amount's error multiplies the count, so it goes with the count's mean square.
            of_amount = np.expm1(spend.basket.user_sd**2) * (variance + (elsewhere**2).mean(0))
            parts["spend_elsewhere_variance"] = (variance + of_amount) * spend.each_elsewhere**2
        codes = np.stack([grouping.codes[chunk] for grouping in self.by.values()])
        rows = (codes + self.starts[:, None]).ravel()
        users = np.tile(np.arange(len(visits)), len(self.by))
        members = csr_array((np.ones(len(rows)), (rows, users)), (len(self.rows), len(visits)))
        for name, values in parts.items():
            self.sums[name] = self.sums.get(name, 0) + members @ values

    def table(self) -> pd.DataFrame:
        """The rows of groups.csv. A group with no user has none."""
        table = pd.DataFrame(self.rows, columns=["by", "group"])
        for name in ("users", "visits"):
            table[name] = self.sums[name].astype(int)
        with np.errstate(divide="ignore", invalid="ignore"):
            table = table.assign(**self._shares(), **self._visits_elsewhere())
            if self.basket is not None:
                table["spend"] = self.sums["spend"]
                table = table.assign(**self._spend_elsewhere(self.basket))
                table["spend_share"] = spend_share(table)
            table = table.assign(**self._against_the_rest())
            if self.basket is not None:
                table["spend_share_low"] = spend_share(table, "spend_elsewhere_high")
                table["spend_share_high"] = spend_share(table, "spend_elsewhere_low")
        return table[table["users"] > 0].reset_index(drop=True)

    @cached_property
    def _unseen_sds(self) -> np.ndarray:
        """Of what each group has in common that the rule cannot see, in logits."""
        sds = []
        for grouping in self.by.values():
            if grouping.sds is not None:
                sds.append(grouping.sds)
            elif grouping.is_read:
                sds.append(np.full(len(grouping.labels), self.discrepancy.visit_group))
            else:
                sds.append(np.full(len(grouping.labels), self.discrepancy.other_group))
        return np.concatenate(sds)

    def _unseen_variance(self, sizes: np.ndarray) -> np.ndarray:
        """A group that is nearly everyone can differ little from everyone."""
        others = (1 - sizes / sizes[EVERYONE]).clip(0)
        return self.discrepancy.level**2 + self._unseen_sds**2 * others

    def _against_the_rest(self) -> dict[str, np.ndarray]:
        """An error in the level moves both sides, and so nearly cancels."""
        users, shares, own = self.sums["users"], self.sums["share"], self.sums["share_variance"]
        rest = users[EVERYONE] - users
        draws = shares / users[:, None] - (shares[EVERYONE] - shares) / rest[:, None]
        mean = np.nan_to_num(shares.mean(1) / users)
        unseen = (users * self._unseen_sds * mean * (1 - mean)) ** 2
        in_grouping = np.add.reduceat(unseen, self.starts).repeat(self.lengths)
        of_rest = own[EVERYONE] - own + in_grouping - unseen
        variance = (own + unseen) / users**2 + of_rest / rest**2
        centre = np.where(rest > 0, draws.mean(1), np.nan)
        reach = Z_90 * np.sqrt(draws.var(1) + variance)
        return {
            "pse_vs_rest": centre.clip(-1, 1),
            "pse_vs_rest_low": (centre - reach).clip(-1, 1),
            "pse_vs_rest_high": (centre + reach).clip(-1, 1),
        }

    def _shares(self) -> dict[str, np.ndarray]:
        users = self.sums["users"]
        draws = self.sums["share"] / users[:, None]
        mean, logits = draws.mean(1), safe_logit(draws)
        variance = logits.var(1) + self.sums["share_variance"] / (users * mean * (1 - mean)) ** 2
        if "mean" in self.exact:
            variance[users == users[EVERYONE]] = 0
        variance = np.nan_to_num(variance) + self._unseen_variance(users) + self.visits_sd**2
        reach = Z_90 * np.sqrt(variance)
        centre = logits.mean(1)
        return _with_ends("pse", mean, expit(centre - reach), expit(centre + reach), reach == 0)

    def _visits_elsewhere(self) -> dict[str, np.ndarray]:
        name = "visits_elsewhere"
        return self._total(name, self.sums[name], "pooled" in self.exact, self.visits_sd)

    def _spend_elsewhere(self, basket: Basket) -> dict[str, np.ndarray]:
        draws = self.sums["spend_elsewhere"]
        if basket.sets_total:  # so the draws only say how it is split
            draws = draws * draws[EVERYONE].mean() / draws[EVERYONE].clip(TINY)
        return self._total("spend_elsewhere", draws, "spend" in self.exact, basket.market_sd)

    def _total(
        self, name: str, draws: np.ndarray, is_given: bool, more_sd: float
    ) -> dict[str, np.ndarray]:
        users = self.sums["users"]
        mean, logs = draws.mean(1), np.log(draws.clip(TINY))
        variance = logs.var(1) + np.log1p(self.sums[f"{name}_variance"] / (draws**2).mean(1))
        if is_given:
            variance[users == users[EVERYONE]] = 0
        reach = Z_90 * np.sqrt(np.nan_to_num(variance) + self._unseen_variance(mean) + more_sd**2)
        centre = logs.mean(1)
        return _with_ends(name, mean, np.exp(centre - reach), np.exp(centre + reach), reach == 0)


def spend_share(table: pd.DataFrame, elsewhere: str = "spend_elsewhere") -> pd.Series:
    """The share of wallet that goes with one column of spend elsewhere."""
    here = table["spend"].clip(lower=0)
    return here / (here + table[elsewhere])


def _with_ends(
    name: str, mean: np.ndarray, low: np.ndarray, high: np.ndarray, is_known: np.ndarray
) -> dict[str, np.ndarray]:
    """Three columns. The ends hold the mean, and meet at it where it is known."""
    return {
        name: mean,
        f"{name}_low": np.where(is_known, mean, np.minimum(low, mean)),
        f"{name}_high": np.where(is_known, mean, np.maximum(high, mean)),
    }
