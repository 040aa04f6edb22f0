"""The smallest lift that a test could show, from what users like these did earlier in the log."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from pse_torch.campaign.activity import Activity, Known
from pse_torch.campaign.estimate import LEVEL, Means, capped

POWER = 0.8
# The coming days will not be just like the past, and on average that costs power. This margin on
# the standard error was set on six real logs.
MARGIN = 1.15
CUTS, TRIALS_A_CUT, NEIGHBOURS = 3, 3, 10
MOST_USERS = 20_000  # of a list; past that, errors are scaled from a sample
LEAST_HISTORY = 1 / 3  # of the log, before a cut


class Trial(NamedTuple):
    """An earlier stretch of the log in which nothing was sent."""

    known: Known
    outcomes: dict[str, np.ndarray]
    users: np.ndarray  # those who had come by then
    tree: KDTree  # of their traits


class Rehearsal(NamedTuple):
    """A list was chosen for what its users did lately, so their own past would mislead.

    Each user is played by one who looked the same at an earlier cut.
    """

    now: Known
    trials: list[Trial]
    days: int  # fewer than the campaign's, if the log is short

    @classmethod
    def of(cls, activity: Activity, end: int, days: int) -> "Rehearsal":
        """Only the days before ``end`` are used."""
        earliest = max(int(np.ceil(LEAST_HISTORY * end)), 1)
        days = max(min(days, end - earliest), 1)
        trials = []
        for cut in range(end - days, earliest - 1, -max(days // 2, 1))[:CUTS]:
            known = activity.known(cut, days)
            if len(users := np.flatnonzero(known.has_come)):
                tree = KDTree(known.traits[users])
                trials.append(Trial(known, activity.outcomes(cut, days), users, tree))
        return cls(activity.known(end, days), trials, days)

    def smallest_lifts(self, users: np.ndarray, control: float) -> dict[str, float]:
        """For each figure, the lift that would be clear with chance `POWER`; infinite if none."""
        random = np.random.default_rng(0)  # the promise is the same for every seed of the draw
        sample = random.permutation(users)[:MOST_USERS]
        sample = sample[self.now.has_come[sample]]
        # Those whom the log has not seen are taken to add nothing.
        size = self.now.has_come[users].sum()
        found: dict[str, list[float]] = {figure: [] for figure in self.now.predictors}
        for trial in self.trials if len(sample) > 1 else []:
            ranks = list(range(1, min(NEIGHBOURS, len(trial.users)) + 1))
            near = trial.tree.query(self.now.traits[sample], ranks, eps=0.5)[1]
            for picks in random.integers(len(ranks), size=(TRIALS_A_CUT, len(sample))):
                players = trial.users[near[np.arange(len(sample)), picks]]
                for figure, lifts in found.items():
                    outcome = trial.outcomes[figure][players]
                    predictors = trial.known.predictors[figure][players]
                    lifts.append(_smallest(figure, outcome, predictors, size, control))
        in_order = [figure for figure in ("visits", "spend", "returned") if figure in found]
        return {figure: float(np.median(found[figure] or np.inf)) for figure in in_order}


def _smallest(
    figure: str, outcome: np.ndarray, predictors: np.ndarray, size: int, control: float
) -> float:
    # What is past the cap would not show a rise.
    mean = outcome[capped(outcome) == outcome].sum() / len(outcome)
    if mean <= 0:
        return np.inf
    one_arm = Means.of(outcome, np.zeros(len(outcome), int), predictors)
    variance = MARGIN**2 * one_arm.covariance[0, 0] * len(outcome) / size / mean**2
    needed = variance * (stats.norm.ppf((1 + LEVEL) / 2) + stats.norm.ppf(POWER)) ** 2
    if figure == "returned":
        lift = np.sqrt(needed / control / (1 - control))
        return float(lift if mean * (1 + lift) <= 1 else np.inf)
    # The treated arm's spread grows with it: lift² = of_control + of_treated (1 + lift)².
    of_control, of_treated = needed / control, needed / (1 - control)
    if of_treated >= 1:
        return np.inf
    root = np.sqrt(of_treated + of_control * (1 - of_treated))
    return float((of_treated + root) / (1 - of_treated))
