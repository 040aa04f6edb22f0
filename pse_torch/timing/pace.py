"""Users' paces drift, which the timing model leaves out and a forecast cannot.

A pace is taken as a random walk around the model's rate. ``drift`` is the variance that the walk
gains in a day, relative to that rate squared. It is 0 where the model holds.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import exprel

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset

MOST_DRIFT = 1e-3  # logs that show more have spells that pass, which a forecast should not follow
USUAL_VISITS = 4.0  # as if this many recent visits had come at the user's usual pace


def fit_drift(dataset: Dataset, period: float = 1.0, clock: Any = None) -> float:
    """From the visits in each third of the time between a user's first visit and last.

    Chance and bursts make any two thirds differ alike. Drift alone makes the outer two differ
    more than neighbours do, by its variance over one third.
    """
    found, expected = dataset.total(lambda own: _drift_sums(replace(own, clock=clock), period))
    return float(np.clip(found / expected, 0, MOST_DRIFT)) if expected else 0.0


def _drift_sums(timeline: Timeline, period: float) -> np.ndarray:
    terms = (_drift_terms(block.on_clock(period), period) for block, _ in timeline.blocks())
    return sum(terms, np.zeros(2))


def _drift_terms(timeline: Timeline, period: float) -> np.ndarray:
    span = timeline.last - timeline.first
    owner, ago = _inner_visits(timeline)
    third = (3 * ago / span[owner]).astype(int).clip(0, 2)
    counts = np.bincount(3 * owner + third, minlength=3 * len(span)).reshape(-1, 3)
    enough = counts.sum(1) >= 6
    late, middle, early = counts[enough].T.astype(float)
    mean = (early + middle + late) / 3
    excess = (late - early) ** 2 - ((middle - early) ** 2 + (late - middle) ** 2) / 2
    expected = mean**2 * span[enough] * period / 3
    # Weighted least squares, in which no one heavy user can count for much.
    weights = expected / (mean + mean**2 / 4) ** 2
    return np.array([weights @ excess, weights @ expected])


def memory_days(gap_count: np.ndarray, span: np.ndarray, drift: float) -> np.ndarray:
    """How long a visit stays news of the present pace: a Kalman filter's time constant."""
    # Visits within one day say little more than one does.
    rate = (gap_count / np.maximum(span, 1)).clip(1e-9, 1)
    return (drift * rate) ** -0.5


def recent_pace(timeline: Timeline, drift: float, period: float = 1.0) -> np.ndarray:
    """Each user's pace up to the last visit, over their usual one: 1 on average if steady."""
    return timeline.by_blocks(lambda block: _pace(block.on_clock(period), drift, period))


def _pace(timeline: Timeline, drift: float, period: float) -> np.ndarray:
    owner, ago = _inner_visits(timeline)
    gap_count, span = timeline.visits - 1, timeline.last - timeline.first
    memory = memory_days(gap_count, span * period, drift) / period
    came = np.bincount(owner, np.exp(-ago / memory[owner]), len(span))
    usual = (gap_count - 1).clip(0) * exprel(-span / memory)
    return (USUAL_VISITS + came) / (USUAL_VISITS + usual)


def _inner_visits(timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """The user of each visit between a first and a last, and how long before that last it was."""
    inner = np.ones(len(timeline.owner), bool)
    inner[timeline.offsets[:-1]] = inner[timeline.offsets[1:] - 1] = False
    owner = timeline.owner[inner]
    return owner, timeline.last[owner] - timeline.time[inner]
