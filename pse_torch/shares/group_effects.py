"""What a panel says of the groups in a column, beyond what their logs say.

Each group's logit is off by a normal amount. How far a column's groups differ is itself unknown, so
a column that tells nothing is shrunk to nothing, and a clear difference is nearly all kept.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, softmax

from pse_torch.data.features import MIN_LEVEL_USERS
from pse_torch.reading.panel import Panel
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.evidence.panel import scatter_of
from pse_torch.shares.groups import MISSING, Grouping, label

QUANTILES = 40
SPREADS = ndtri(0.5 + (np.arange(QUANTILES) + 0.5) / (2 * QUANTILES))[:, None]  # of a half-normal
PASSES = 3  # over the columns, which may tell the same


@dataclass(frozen=True)
class GroupEffects:
    """In logits. A last mean and sd stand for any group that is not named."""

    labels: list[str]
    edges: list[float] | None  # where each band of numbers begins
    means: list[float]
    sds: list[float]

    def of_users(self, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Each user's mean and sd, on any log."""
        if self.edges is None:
            found = label(values)
            places = pd.Index(self.labels, "str").get_indexer(found.categories)[found.codes]
        else:
            numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float)
            places = (np.searchsorted(self.edges, numbers, "right") - 1).clip(0)
            places[np.isnan(numbers)] = pd.Index(self.labels).get_indexer([MISSING])[0]
        return np.take(self.means, places), np.take(self.sds, places)


def learn_effects(
    by: Mapping[str, Grouping], panel: Panel, predicted: np.ndarray, usual_sd: float
) -> dict[str, GroupEffects]:
    """``predicted`` are the panel users' shares by a rule that knows no group."""
    weights, logits = panel.effective_weights, safe_logit(predicted)
    offsets = {name: np.zeros_like(logits) for name in by}
    effects = {}
    for _, (name, grouping) in product(range(PASSES), by.items()):
        shares, codes = expit(logits + sum(offsets.values())), grouping.codes[panel.positions]
        spread, errors = shares * (1 - shares), panel.shares - shares
        # A group that was drawn more often has small weights, but its answers say no less of it.
        says = weights * np.bincount(codes, weights)[codes] / np.bincount(codes, weights**2)[codes]
        says /= scatter_of(np.average(errors**2, weights=weights), spread, weights)
        # One step of a logistic fit.
        groups = len(grouping.labels)
        precisions = np.bincount(codes, says * spread, groups)
        pulls = np.bincount(codes, says * (errors + spread * offsets[name]), groups)
        # A saved model holds no label that belongs to a few users.
        named = (precisions > 0) & (np.bincount(grouping.codes) >= MIN_LEVEL_USERS)
        kept = np.flatnonzero(named | (grouping.edges is not None))
        # A last group, with no answers, stands for those that are not kept.
        means, sds = _shrunk(np.append(precisions[kept], 0), np.append(pulls[kept], 0), usual_sd)
        offsets[name] = means[pd.Index(kept).get_indexer(codes)]
        labels = [grouping.labels[place] for place in kept]
        effects[name] = GroupEffects(labels, grouping.edges, means.tolist(), sds.tolist())
    return effects


def _shrunk(precisions: np.ndarray, pulls: np.ndarray, usual_sd: float) -> tuple[np.ndarray, ...]:
    """Posterior means and sds, over every spread of the groups and any level common to them."""
    variances = (usual_sd * SPREADS) ** 2
    left = 1 / (1 + variances * precisions)  # the part of a group's variance that its answers leave
    total = (left * precisions).sum(1, keepdims=True) + 1e-9
    level = (left * pulls).sum(1, keepdims=True) / total
    fit = (np.log(left) + variances * left * pulls**2).sum(1, keepdims=True)
    chances = softmax((fit + total * level**2 - np.log(total))[:, 0] / 2)
    means = variances * left * (pulls - precisions * level)
    mean = chances @ means
    return mean, np.sqrt(chances @ (variances * left + (means - mean) ** 2))
