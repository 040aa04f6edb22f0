"""What a log says of each user with no model: the inputs of calibration."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.shares.belief import safe_logit

REACH = 5.0  # standard deviations; past them an input counts no further
CRUMB = 100  # an amount this many times under the usual one is taken as none
PSEUDO_VISITS = 3  # a spread seen over few visits is shrunk as if this many more were typical


@dataclass(frozen=True)
class Typical:
    """The fitted log's usual values, toward which light users' summaries are shrunk."""

    gap: float
    gap_spread: float
    basket_spread: float
    least_amount: float = 0.0  # a smaller one is what a refund left, and no basket

    @classmethod
    def of(cls, dataset: Dataset) -> "Typical":
        """Measure them on a log in which someone came twice."""
        least = usual_amount(dataset) / CRUMB
        totals, counts = dataset.total(_typical_sums, _without_crumbs(dataset.amounts, least)).T
        gap, gap_spread, basket_spread = (totals / counts.clip(1)).tolist()
        return cls(float(np.exp(gap)), gap_spread, basket_spread, least)


def usual_amount(dataset: Dataset) -> float:
    """The geometric mean of the amounts above 0, which one odd value barely moves. 0 for none."""
    if (amounts := dataset.amounts) is None:
        return 0.0
    total, count = dataset.total(lambda _: sum_and_count(np.log(amounts[amounts > 1e-9])))
    return float(np.exp(total / count)) if count else 0.0


def _without_crumbs(amounts: np.ndarray | None, least: float) -> np.ndarray | None:
    return None if amounts is None else np.where(amounts >= least, amounts, 0)


def _typical_sums(timeline: Timeline, amounts: np.ndarray | None) -> np.ndarray:
    """A sum and a count for each of the gap, its spread and the basket's spread."""
    gaps, baskets = _gaps(timeline), _baskets(timeline, amounts)
    return np.array(
        [
            sum_and_count(np.log(timeline.mean_gap)),
            sum_and_count(gaps.spread[gaps.count > 1]),
            sum_and_count(baskets.spread[baskets.count > 1]),
        ]
    )


def sum_and_count(values: np.ndarray) -> np.ndarray:
    """Leaving out the missing."""
    known = ~np.isnan(values)
    return np.array([values.sum(where=known), known.sum()])


@dataclass(frozen=True)
class _Moments:
    """Each user's count, mean and standard deviation of the logs of some positive values."""

    count: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    def excess_spread(self, typical: float) -> np.ndarray:
        evidence = np.maximum(self.count - 1, 0)
        return (self.spread - typical) * evidence / (evidence + PSEUDO_VISITS)


def _log_moments(owner: np.ndarray, values: np.ndarray, users: int) -> _Moments:
    positive = values > 0  # refunds and missing amounts say nothing of a basket's size
    owner, logs = owner[positive], np.log(values[positive])
    count = np.bincount(owner, minlength=users)
    mean = np.bincount(owner, logs, users) / np.where(count > 0, count, np.nan)
    squares = np.bincount(owner, (logs - mean[owner]) ** 2, users)
    return _Moments(count, mean, np.sqrt(squares / np.maximum(count - 1, 1)))


def _joined(blocks: Iterable[_Moments]) -> _Moments:
    parts = list(blocks)
    return _Moments(
        count=np.concatenate([part.count for part in parts]),
        mean=np.concatenate([part.mean for part in parts]),
        spread=np.concatenate([part.spread for part in parts]),
    )


def _gaps(timeline: Timeline) -> _Moments:
    return _joined(_log_moments(*block.gaps(), len(block.ids)) for block, _ in timeline.blocks())


def _baskets(timeline: Timeline, amounts: np.ndarray | None) -> _Moments:
    if amounts is None:
        return _log_moments(timeline.owner[:0], np.zeros(0), len(timeline.ids))
    return _joined(
        _log_moments(block.owner, amounts[rows], len(block.ids))
        for block, rows in timeline.blocks()
    )


def summarise_users(
    timeline: Timeline, amounts: np.ndarray | None, typical: Typical, days: float
) -> pd.DataFrame:
    """One row a user. Missing means "nothing known".

    ``amounts`` has one value a visit, and ``days`` is the length of the fitted log.
    """
    span, days = timeline.last - timeline.first, max(days, 1.0)
    gaps = _gaps(timeline)
    summaries = {
        "visits": np.log(timeline.visits),
        "gap": np.log((span + typical.gap) / timeline.visits),
        "span": span / days,
        "recency": (timeline.end - timeline.last) / days,
        "irregularity": gaps.excess_spread(typical.gap_spread),
    }
    if amounts is not None:
        baskets = _baskets(timeline, _without_crumbs(amounts, typical.least_amount))
        summaries["basket"] = baskets.mean
        summaries["basket_spread"] = baskets.excess_spread(typical.basket_spread)
        summaries["spend"] = baskets.mean + summaries["visits"]
    return pd.DataFrame(summaries, copy=False)


def calibration_inputs(
    summaries: pd.DataFrame, timing: pd.DataFrame, features: pd.DataFrame
) -> pd.DataFrame:
    """Everything that calibration may use, one row a user."""
    if not timing.empty:
        summaries = summaries.assign(
            timing_share=safe_logit(timing["pse"]),
            timing_doubt=timing["logit_sd"],
            timing_beta=np.log(timing["beta"]),
            timing_phi=safe_logit(timing["phi"]),
        )
    return pd.concat([summaries, features.add_prefix("feature:")], axis=1)
