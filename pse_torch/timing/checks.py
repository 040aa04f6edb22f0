"""Whether a log behaves as the timing model assumes. No check uses the fit."""

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pse_torch.data.daily import covered_days, daily_visits
from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.notices import Notice
from pse_torch.reading.options import ReadOptions

MIN_GAPS = 2000  # with fewer, passing the checks would mean little
# The mildest real log has a correlation of 0.07, which is five errors of this size.
MOST_ERROR = 0.014
LEAST_CORRELATION, LEAST_UNEVENNESS = 0.02, 0.03  # smaller misfits move no estimate
ALIKE = 0.11  # in logs: so are months of 28 days and of 31
LONG_GAP = 7  # days, weeks or months, as a visit is. Shorter gaps are often alike by rounding.
MOST_ALIKE, FEWEST_PAIRS = 0.5, 100  # of successive gaps; under Erlang-8, a sixth are alike
LONG_WEEKEND = 3  # days
SHORTEST_RECENT, FEWEST_AT_EDGE = 28, 20  # days and users, for an export of recent customers
FEW_USERS = 30  # with fewer, a log's first and last visits say little of its window


def timing_doubts(dataset: Dataset) -> list[str]:
    """The `timing_misfits`, or why there being none means little."""
    counts = dataset.record.counts
    if counts["visits"] - counts["users"] < MIN_GAPS:
        return [f"it has under {MIN_GAPS:,} gaps, too few to check"]
    if misfits := timing_misfits(dataset):
        return misfits
    _, error = _correlation(dataset.total(_gap_sums))
    if error > MOST_ERROR:
        return ["it has too few gaps for the checks to find what is wrong with real logs"]
    return []


def timing_misfits(dataset: Dataset) -> list[str]:
    """Ways in which the log clearly breaks the model."""
    return dependent_gaps(dataset) + _fixed_rhythm(dataset)


def dependent_gaps(dataset: Dataset) -> list[str]:
    """Ways in which the log clearly breaks the model's assumption of independent gaps."""
    misfits = []
    correlation, error = _correlation(dataset.total(_gap_sums))
    if abs(correlation) > max(LEAST_CORRELATION, 3 * error):
        misfits.append(f"a user's successive gaps are correlated ({correlation:+.2f})")
    by_weekday = dataset.total(_weekday_counts)
    unevenness = by_weekday.std() / by_weekday.mean() if by_weekday.any() else 0.0
    if unevenness > LEAST_UNEVENNESS and chdtrc(6, by_weekday.sum() * unevenness**2) < 0.001:
        misfits.append(f"visits follow the days of the week (they vary by {unevenness:.0%})")
    return misfits


def _fixed_rhythm(dataset: Dataset) -> list[str]:
    """Bills and standing orders come more evenly than any gap shape allows."""
    shortest = LONG_GAP * ReadOptions(visit=dataset.record.visit).period_days
    pairs, alike = dataset.total(_alike_gaps, shortest)
    if pairs < FEWEST_PAIRS or alike <= MOST_ALIKE * pairs:
        return []
    return [f"visits keep to a fixed rhythm ({alike / pairs:.0%} of gaps repeat the one before)"]


def quiet_end(dataset: Dataset) -> list[Notice]:
    """A warning if ``data.end`` lies too long after the last visit for the log to reach it."""
    first, last = dataset.period
    quiet = dataset.timeline.end - (last - first) / pd.Timedelta(days=1)
    if dataset.record.counts["users"] < FEW_USERS or quiet <= LONG_WEEKEND:
        return []
    if quiet <= 2 * np.diff(np.flatnonzero(daily_visits(dataset))).max(initial=1):
        return []
    text = (
        f"Nobody came in the last {quiet:,.0f} days before data.end. Every user counts as away for "
        "that long, which distorts the timing model. If the export stops earlier, unset data.end."
    )
    brief = f"Nobody came in the last {quiet:,.0f} days. If records are missing, so is demand."
    return [Notice("quiet_before_end", text, brief)]


def only_recent_users(dataset: Dataset) -> list[Notice]:
    """A warning if users' last visits stop at a sharp edge, well inside the log."""
    dataset = dataset.uncut or dataset
    if dataset.record.min_visits > 1:  # that makes an edge of its own
        return []
    days = covered_days(dataset)

    def by_last_day(timeline: Timeline) -> np.ndarray:
        last = (timeline.last + timeline.opening).astype(int).clip(max=len(days) - 1)
        return np.bincount(last, minlength=len(days))

    users = dataset.total(by_last_day)
    edge = int(np.flatnonzero(users)[0])
    recent = len(days) - edge
    step = max(recent // 10, math.ceil(ReadOptions(visit=dataset.record.visit).period_days))
    # Where nobody leaves, the longest silences thin out slowly, and have no edge.
    at_edge, after = users[edge : edge + step].sum(), users[edge + step : edge + 2 * step].sum()
    if recent < SHORTEST_RECENT or edge < recent / 2 or at_edge < max(FEWEST_AT_EDGE, after / 2):
        return []
    finding = (
        f"Every user came in the last {recent:,} days of a log of {len(days):,}. If it holds only "
        "recent customers, it hides those who left, and the forecast is too high."
    )
    advice = f"If so, export every customer, or set data.start={days[edge]:%Y-%m-%d}."
    return [Notice.for_director("only_recent_users", finding, advice)]


def repeat_users(dataset: Dataset) -> int:
    """How many came at least twice."""
    return dataset.total(lambda timeline: int((timeline.visits > 1).sum()))


def few_repeat_users(dataset: Dataset) -> list[Notice]:
    count = repeat_users(dataset)
    if count >= FEW_USERS:
        return []
    finding = f"Only {count} of the users came twice, so the estimates are mostly"
    return [Notice("few_repeat_users", f"{finding} the prior's.", f"{finding} guesses.")]


def _gap_sums(timeline: Timeline) -> np.ndarray:
    gaps = (block.gaps() for block, _ in timeline.blocks())
    return np.sum([_lag_sums(owner, np.log(days)) for owner, days in gaps], 0)


def _alike_gaps(timeline: Timeline, shortest: float) -> np.ndarray:
    """How many long gaps are followed by another of that user's, and how many by one as long."""
    counts = np.zeros(2, int)
    for block, _ in timeline.blocks():
        owner, days = block.gaps()
        is_pair = (owner[1:] == owner[:-1]) & (days[:-1] >= shortest)
        ratios = days[1:][is_pair] / days[:-1][is_pair]
        counts += len(ratios), (np.abs(np.log(ratios)) < ALIKE).sum()
    return counts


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
    """Of successive values within users, and its standard error."""
    squares, products, spread = sums.tolist()
    if not squares > 1e-12:
        return 1.0, 0.0  # every user keeps to a fixed rhythm
    return products / squares, spread**0.5 / squares


def _weekday_counts(timeline: Timeline) -> np.ndarray:
    """Of repeat visits."""
    # Whole weeks back from the end, less the first, in which repeat visits are still building up.
    weeks = int(timeline.end // 7) - 1
    counts = np.zeros(7, int)
    for block, _ in timeline.blocks():
        ago = block.end - np.delete(block.time, block.offsets[:-1])
        counts += np.bincount(ago[ago < 7 * weeks].astype(int) % 7, minlength=7)
    return counts
