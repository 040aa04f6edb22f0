"""Users whom the timing model takes to have left come back more often than it expects.

So each chance of being active is raised to a power below 1, which the back-tests choose.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

POWERS = np.linspace(1, 0.5, 11)


class Returns(NamedTuple):
    """From one cut to the log's end, with a value for each user."""

    active: np.ndarray  # the chance of it, at the cut
    comes: np.ndarray  # the chance of a visit, if active
    visits: np.ndarray  # expected, if active
    came: np.ndarray
    actual_visits: float  # of all these users

    def brier_scores(self, power: float) -> np.ndarray:
        """At the total that came to pass, since other methods see to the level."""
        active = self.active**power
        busy = self.actual_visits / max(active @ self.visits, 1e-9)
        return (active * (1 - (1 - self.comes.clip(0, 1)) ** busy) - self.came) ** 2


def comeback_power(cuts: Sequence[Returns]) -> float:
    """The one nearest 1 that is within a standard error of the best."""
    if not cuts:
        return 1.0
    scores = np.array([np.concatenate([cut.brier_scores(x) for cut in cuts]) for x in POWERS])
    worse = scores - scores[scores.sum(1).argmin()]
    is_close = worse.mean(1) <= worse.std(1) / worse.shape[1] ** 0.5
    return float(POWERS[is_close.argmax()])
