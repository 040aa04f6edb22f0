"""Who goes on which list. The same rules serve today, and each earlier cut."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pse_torch.forecast.at_risk import YEAR, Habits

HALF_YEAR = 182


@dataclass(frozen=True)
class Candidates:
    """Each array has a value a user, in spend, or in visits where the log has no amounts."""

    habits: Habits
    p_active: np.ndarray
    expected: np.ndarray  # in the ``days`` ahead
    days: int
    elsewhere: np.ndarray

    @cached_property
    def at_risk(self) -> np.ndarray:
        return self.habits.at_risk(self.p_active, self.expected, self.days)

    def lists(self) -> dict[str, np.ndarray]:
        """The places of each list's users, best first. A user goes on the first that has room."""
        habits = self.habits
        silent, brought = (habits.users[name].to_numpy() for name in ("days_silent", "brought"))
        has_left = self.p_active < 0.5
        is_lost = has_left & (silent > HALF_YEAR) | (silent >= YEAR)
        rules = {
            "keep": (~is_lost, self.at_risk),
            "win_back": (
                is_lost | has_left & (silent >= habits.lately),
                brought * 0.5 ** (silent / HALF_YEAR),
            ),
            "grow": (~has_left & ~is_lost, self.elsewhere),
        }
        found, is_free = {}, np.ones(len(silent), bool)
        for name, (suits, score) in rules.items():
            found[name] = largest(score, list_length(len(silent)), suits & is_free & (score > 0))
            is_free[found[name]] = False
        return found


def list_length(users: int) -> int:
    """The most that a list holds."""
    return max(users // 10, 1)


def largest(score: np.ndarray, count: int, among: np.ndarray | None = None) -> np.ndarray:
    """The places of the highest scores. Of equal ones, the earlier comes first."""
    places = np.arange(len(score)) if among is None else np.flatnonzero(among)
    return places[np.argsort(-score[places], kind="stable")[:count]]


def silent_big_spenders(users: pd.DataFrame, count: int) -> np.ndarray:
    """The list that needs no model, from the rows of `Habits`: by recency and past spend."""
    return largest((users["days_silent"].rank() * users["brought"].rank()).to_numpy(), count)
