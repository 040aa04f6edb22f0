"""What a kind of evidence can do. Where it leaves a method as it is, it has no say."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.shares.belief import Belief
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.prior import MarketPrior, Traits

Levels = Mapping[str, np.ndarray]  # the logits of the mean and the pooled share, for each draw


class Roster(NamedTuple):
    """The log's users, against whom evidence is checked."""

    ids: pd.Index
    visits: np.ndarray
    user_column: str | list[str]
    days: float
    uncut: "Roster | None" = None  # under a holdout: the whole log's, which the evidence describes


class Estimate(NamedTuple):
    """What is now believed of a sample of the users."""

    shares: dict[str, float]  # the mean and the pooled
    belief: Belief
    visits: np.ndarray
    prior: MarketPrior
    traits: Traits


class Target(NamedTuple):
    """The mean or pooled share that the timing model must give some users."""

    kind: str
    share: float
    sd: float | None = None  # in logits; None leaves the timing model's own
    users: np.ndarray | slice = slice(None)
    is_floor: bool = False


@dataclass(frozen=True)
class Kind(ABC):
    """One piece of outside evidence."""

    name: ClassVar[str]  # in metrics.json
    words: ClassVar[str]  # for a reader
    rank: ClassVar[int]  # the lower, the surer. Ranks go in tens, to leave room between kinds
    is_indirect: ClassVar[bool] = False  # whether it speaks through other markets
    warnings: list[Notice] = field(default_factory=list, kw_only=True)  # from reading it
    of_spend: bool = field(default=False, kw_only=True)  # rather than of visits: see wallet.py

    @classmethod
    @abstractmethod
    def read(cls, options: FitOptions, log: Roster) -> "Kind | None":
        """Checked, if the options give it."""

    @classmethod
    @abstractmethod
    def imagined(cls, estimate: Estimate, known: Sequence["Kind"]) -> "Kind | None":
        """Such as would bear the estimate out. None if it adds little to the ``known`` pieces."""

    @abstractmethod
    def describe(self) -> str:
        """It, in a sentence's words."""

    @abstractmethod
    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        """What it asks of the timing model's level."""

    def describe_briefly(self) -> str:
        """The same, in a director's words."""
        return self.describe()

    def level_prior(self, prior: MarketPrior, traits: Traits) -> tuple[float, float] | None:
        """A mean and sd for the logit of the mean share, in place of the prior's."""
        return None

    def expected_mean(self) -> float | None:
        """What the draws of the mean share must average, where this is the surest piece."""
        return None

    def gap_widening(self) -> float:
        """The factor on the prior's sd of the gap between the mean and the pooled share."""
        return 1.0

    def residuals(self, draws: np.ndarray, levels: Levels, users: Covariates) -> list[np.ndarray]:
        """Its likelihood, as standard normal misses with a row for each draw."""
        return []

    def bounded(self, draws: np.ndarray, sample: Covariates, part: int) -> np.ndarray:
        """The draws, with this ``part`` of each moved to where the evidence allows."""
        return draws

    def most_elsewhere(self, visits: int) -> float:
        """The most visits elsewhere that it leaves room for, beside so many here."""
        return np.inf

    def conflicts(self, shares: Mapping[str, float]) -> list[Notice]:
        """Notices, given the final mean and pooled shares."""
        return []


@dataclass(frozen=True)
class Figure(Kind):
    """One share, given as ``pse_agg``."""

    words_for_spend: ClassVar[str]
    value: float

    @classmethod
    def read(cls, options: FitOptions, log: Roster) -> Kind | None:
        if cls.name not in options.figures:
            return None
        return cls(options.figures[cls.name], of_spend=options.share_of == "spend")

    def describe(self) -> str:
        return f"{self.words_for_spend if self.of_spend else self.words} ({self.value:.1%})"
