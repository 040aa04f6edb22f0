"""What a rule believes of some users. Their rows, and their groups', are all drawn from this."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import logit

EDGE = 1e-4  # a share of exactly 0 would mean endless visits elsewhere
Z_90 = 1.6449  # standard deviations to each end of a 90% interval
OFFSET = "groups"  # the input that holds what a panel says of each user's groups, in logits
USERS_AT_ONCE = 4096
TINY = 1e-300  # stands for 0 where a log is taken


def safe_logit(share: np.ndarray | float) -> np.ndarray:
    """The logit, finite at 0 and 1."""
    return logit(np.clip(share, EDGE, 1 - EDGE))


def chunks(users: int) -> list[slice]:
    """Pieces small enough that draws of them stay in the processor's cache."""
    return [slice(start, start + USERS_AT_ONCE) for start in range(0, users, USERS_AT_ONCE)]


@dataclass(frozen=True)
class Belief:
    """Visits elsewhere as a negative binomial, under each draw of what all users have in common.

    The first three are [draws, users].
    """

    share: np.ndarray
    log_mean: np.ndarray
    log_shape: np.ndarray
    share_ends: tuple[np.ndarray, np.ndarray] | None = None  # where not those of n / (n + H)
    elsewhere_ends: tuple[np.ndarray, np.ndarray] | None = None
    margin: float = 0.0  # logits still to add to each end of an interval


@dataclass(frozen=True)
class Discrepancy:
    """Errors that many users share and the draws leave out, as standard deviations in logits."""

    level: float = 0.0  # of everyone
    visit_group: float = 0.0  # of a group by something that the rule has read
    other_group: float = 0.0  # of a group by something that it has not


@dataclass(frozen=True)
class Rule(ABC):
    """A way from a log to shares. Saved models know each by the name of its class."""

    named: ClassVar[dict[str, type["Rule"]]] = {}
    # What a group's interval must allow for, beside the draws. Saved models know it by this name.
    doubt: Discrepancy

    def __init_subclass__(cls) -> None:
        Rule.named[cls.__name__] = cls

    @abstractmethod
    def believe(self, inputs: pd.DataFrame, timing: pd.DataFrame, visits: np.ndarray) -> Belief:
        """A user's belief depends on no other user."""

    def to_dict(self) -> dict[str, Any]:
        """Plain values only."""
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Rule":
        """The inverse of `to_dict`."""
        return cls(**{**saved, "doubt": Discrepancy(**saved["doubt"])})
