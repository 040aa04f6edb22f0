"""Whether a log behaves as the timing model assumes. No check uses the fit."""

import numpy as np
import pandas as pd
from scipy.stats import chi2

from pse_torch.data.dataset import Timeline

MIN_GAPS = 2000  # with fewer, passing the checks would mean little
FEW_USERS = 30  # with fewer, a log's first and last visits say little of its window


def timing_doubts(timeline: Timeline) -> list[str]:
    """Ways in which the log breaks the model's assumption of independent gaps."""
    if timeline.part.total(len(timeline.time) - len(timeline.ids)) < MIN_GAPS:
        return [f"it has under {MIN_GAPS:,} gaps, too few to check"]
    doubts = []
    gaps = (block.gaps() for block, _ in timeline.blocks())
    sums = [_lag_sums(owner, np.log(days)) for owner, days in gaps]
    correlation, error = _correlation(timeline.part.total(np.sum(sums, 0)))
    if abs(correlation) > max(0.02, 3 * error):
        doubts.append(f"a user's successive gaps are correlated ({correlation:+.2f})")
    unevenness, p_value = weekday_unevenness(timeline)
    if unevenness > 0.03 and p_value < 0.001:
        doubts.append(f"visits follow the days of the week (they vary by {unevenness:.0%})")
    return doubts


def quiet_end(timeline: Timeline) -> list[str]:
    """A warning if ``data.end`` lies too long after the last visit for the log to reach it."""
    part = timeline.part
    quiet = timeline.end - max(part.each(timeline.last.max()))
    if part.total(len(timeline.ids)) < FEW_USERS or quiet <= 3:
        return []
    own_days = timeline.by_blocks(lambda block: pd.unique(block.time // 1))
    days = np.unique(np.concatenate(part.each(own_days)))
    longest = np.diff(days).max(initial=1)
    if quiet <= 2 * longest:
        return []
    return [
        f"Nobody came in the last {quiet:,.0f} days before data.end. Every user counts as away for "
        "that long, which distorts the timing model. If the export stops earlier, unset data.end."
    ]


def gap_correlation(owner: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The correlation of successive values within users, and its standard error."""
    return _correlation(_lag_sums(owner, values))


def _lag_sums(owner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over users: the squares, the lagged products, and the square of each user's products."""
    counts = np.bincount(owner)
    means = np.bincount(owner, values) / np.maximum(counts, 1)
    centred = values - means[owner]
    squares = np.bincount(owner, centred**2)
    pairs = centred[1:] * centred[:-1] * (owner[1:] == owner[:-1])
    # Centring on a user's own mean makes independent values look anticorrelated by this much.
    products = np.bincount(owner[1:], pairs, len(counts)) + squares / np.maximum(counts, 1)
    return np.array([squares.sum(), products.sum(), products @ products])


def _correlation(sums: np.ndarray) -> tuple[float, float]:
    squares, products, spread = sums.tolist()
    if not squares > 1e-12:
        return 1.0, 0.0  # every user keeps to a fixed rhythm
    return products / squares, spread**0.5 / squares


def weekday_unevenness(timeline: Timeline) -> tuple[float, float]:
    """The relative spread of repeat visits over weekdays, and its p-value."""
    # Whole weeks back from the end, less the first, in which repeat visits are still building up.
    weeks = int(timeline.end // 7) - 1
    counts = np.zeros(7, int)
    for block, _ in timeline.blocks():
        ago = block.end - np.delete(block.time, block.offsets[:-1])
        counts += np.bincount(ago[ago < 7 * weeks].astype(int) % 7, minlength=7)
    counts = timeline.part.total(counts)
    if not counts.any():
        return 0.0, 1.0
    unevenness = counts.std() / counts.mean()
    return float(unevenness), float(chi2.sf(counts.sum() * unevenness**2, 6))
