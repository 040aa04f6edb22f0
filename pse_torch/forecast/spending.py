"""What each user's next visits will be worth at today's prices. See docs/amounts.md."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from pse_torch.data.dataset import Timeline
from pse_torch.data.excerpt import excerpt
from pse_torch.data.features import FeatureCoding
from pse_torch.data.pooling import Dataset
from pse_torch.forecast import odd_amounts
from pse_torch.forecast.prices import OPENING_ORDERS, fit_prices, month_of
from pse_torch.forecast.user_amounts import Credibility, Past, fit_credibility
from pse_torch.notices import Notice

MOST_VISITS, FEWEST_SALES, FEWEST_USERS = 150_000, 10_000, 1000  # of a large log's sample
LATEST = 8  # a newcomer's weight is their rank by time of joining, to this power
SAVED_USERS = 30  # a saved model counts as this many buyers of the log that it scores
SETTLING = 30  # days added to a user's time since joining, so that a new user has a pace
COMES_AGAIN = 2 / 3  # the weight of each visit ahead, over that of the one before
HINDSIGHT = ("visits", "spend", "amount")  # features that already hold what is to be foretold


class Amounts(NamedTuple):
    """One value a user. Variances are relative to the mean squared."""

    mean: np.ndarray
    mean_variance: np.ndarray  # of that mean
    visit_variance: np.ndarray  # of one visit about it


@dataclass(frozen=True)
class Spending:
    """How amounts vary, in plain values. A model of format 3 has the first three alone."""

    usual: float  # a repeat visit's mean amount, before refunds
    within: float  # the variance of its log, from one of a user's visits to the next
    between: float  # and from user to user
    ceiling: float = math.inf  # the most that one visit counts for
    first_amount: float = 0.0  # a newcomer's mean
    repeat_amount: float = 0.0
    kept: float = 1.0  # the part that is not refunded
    peers: float = 1.0  # as in `Credibility`
    slopes: list[float] = field(default_factory=list)  # on pace, time of joining, then features
    usual_pace: float = 0.0  # the mean log of visits a day
    opening: list[float] = field(default_factory=lambda: [1.0] * OPENING_ORDERS)  # see `Prices`
    months: list[int] = field(default_factory=lambda: [0])
    levels: list[float] = field(default_factory=lambda: [1.0])
    unrecorded: list[list[int]] = field(default_factory=list)

    @classmethod
    def of(
        cls, dataset: Dataset, saved: "Spending | None" = None, coding: FeatureCoding | None = None
    ) -> "Spending | None":
        """``saved``, or None, for a log with no amount above 0.

        ``coding`` is that of the features that `amounts` will get; by default, the log's own.
        """
        paid = dataset.amounts
        if paid is None or not (sales := dataset.part.total(int((paid > 0).sum()))):
            return saved
        ceiling = odd_amounts.ceiling_of(dataset, paid, saved.ceiling if saved else math.inf)
        users, visits = dataset.total(
            lambda timeline: np.array([len(timeline.ids), len(timeline.time)])
        )
        part = max(MOST_VISITS / visits, FEWEST_SALES / sales)
        sample = excerpt(dataset, max(int(part * users), FEWEST_USERS)).dataset
        if not (sample.visits["amount"] > 0).any():  # a very few users made every sale
            sample = excerpt(dataset, users).dataset
        coding = dataset.features().coding if coding is None else coding
        features = sample.features(coding).values * ~np.isin(coding.columns, HINDSIGHT)
        timeline, paid = sample.timeline, sample.visits["amount"].to_numpy()
        has_bought = np.bincount(timeline.owner, paid > 0) > 0
        buyers, repeaters = has_bought.sum(), (has_bought & (timeline.visits > 1)).sum()

        # Each step rests on those before it, so each leans on the saved model in turn.
        found = cls(1.0, 1.0, 1.0, ceiling)._with_prices(timeline, paid)
        found = found._toward(saved, repeaters, "opening")
        found = found._with_usual(timeline, paid)._toward(saved, buyers, "usual", "kept")
        found = found._with_users(timeline, paid, features)._with_newcomers(timeline, paid)
        found = found._toward(saved, repeaters, "within", "between", "peers")
        if saved is None or not saved.slopes:  # format 3 has none of the rest
            return found
        found = found._toward(saved, repeaters, "slopes", "usual_pace", "repeat_amount")
        return found._toward(saved, buyers, "first_amount")

    def notices(self, dataset: Dataset) -> list[Notice]:
        """Of amounts that were not taken at their word. Every process must ask."""
        if (paid := dataset.amounts) is None:
            return []
        capped = odd_amounts.ceiling_notices(dataset, paid, self.ceiling)
        return capped + odd_amounts.unrecorded_notices(self.unrecorded)

    def amounts(
        self, timeline: Timeline, paid: np.ndarray, features: np.ndarray | None = None
    ) -> Amounts:
        """Of each user's next visits. ``paid`` has each visit's amount."""
        sizes, weights = self._sizes(timeline, paid)
        total, count = (np.bincount(timeline.owner, x) for x in (weights * sizes, weights))
        slopes = np.array(self.slopes or [0.0, 0.0])
        if features is None or not self.slopes:
            features = np.zeros((len(count), len(slopes) - 2))
        pace = _pace(timeline.visits, timeline.end - timeline.first) - self.usual_pace
        past = Past(total.clip(0), count, np.column_stack([pace, _joined(timeline), features]))
        model = Credibility(self.within / self.between, self.peers, slopes)
        mean = self.usual * self.kept * model.mean(past) * self._opening_ahead(timeline.visits)
        variance = np.full(len(mean), np.expm1(self.within))
        return Amounts(mean, variance / (count.clip(1) + model.lean), variance)

    def _believed(self, timeline: Timeline, paid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each visit's amount at today's prices, and how much that says of today's, up to 1."""
        days = odd_amounts.day_numbers(timeline)
        index = np.array(self.levels)[month_of(days, self.months)]
        amounts = np.nan_to_num(paid).clip(-self.ceiling, self.ceiling) / index
        return amounts, index.clip(max=1) * odd_amounts.is_recorded(days, self.unrecorded)

    def _sizes(self, timeline: Timeline, paid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, over the usual amount for a visit of its turn. A free trial says nothing."""
        amounts, weights = self._believed(timeline, paid)
        opening = np.append(self.opening, 1)[_turns(timeline).clip(max=OPENING_ORDERS)]
        return amounts / (opening * self.usual), weights * opening.clip(max=1)

    def _opening_ahead(self, visits: np.ndarray) -> np.ndarray:
        """What is left of an introductory offer, averaged over a user's next few visits."""
        ahead = [1.0]
        for factor in reversed(self.opening):
            ahead.insert(0, (1 - COMES_AGAIN) * factor + COMES_AGAIN * ahead[0])
        return np.array(ahead)[visits.clip(max=OPENING_ORDERS)]

    def _with_prices(self, timeline: Timeline, paid: np.ndarray) -> "Spending":
        days = odd_amounts.day_numbers(timeline)
        found = replace(self, unrecorded=odd_amounts.unrecorded_stretches(days, paid))
        amounts, weights = found._believed(timeline, paid)
        columns = (timeline.owner, days, _turns(timeline), amounts)
        return replace(found, **fit_prices(*(x[weights > 0] for x in columns))._asdict())

    def _with_usual(self, timeline: Timeline, paid: np.ndarray) -> "Spending":
        sizes, weights = self._sizes(timeline, paid)
        gross = weights @ sizes.clip(0)
        usual, kept = self.usual * gross / weights.sum(), max(weights @ sizes / gross, 0)
        return replace(self, usual=float(usual), kept=float(kept))

    def _with_users(self, timeline: Timeline, paid: np.ndarray, features: np.ndarray) -> "Spending":
        sizes, weights = self._sizes(timeline, paid)
        turns = _turns(timeline)
        rows = np.flatnonzero((turns > 0) & (weights > 0))
        owner = timeline.owner[rows]
        terms = pd.DataFrame({"total": weights * sizes, "count": weights})
        total, count = terms.groupby(timeline.owner).cumsum().to_numpy()[rows - 1].T
        pace = _pace(turns[rows], timeline.time[rows] - timeline.first[owner])
        usual_pace = float(pace.mean()) if len(rows) else 0.0
        traits = np.column_stack([pace - usual_pace, _joined(timeline)[owner], features[owner]])
        past = Past(total.clip(0), count, traits)
        model = fit_credibility(past, sizes[rows].clip(0), weights[rows])
        within = math.log1p(model.variance(past, sizes[rows], weights[rows]))
        return replace(
            self,
            within=within,
            between=within / model.lean,
            peers=model.peers,
            slopes=model.slopes.tolist(),
            usual_pace=usual_pace,
        )

    def _with_newcomers(self, timeline: Timeline, paid: np.ndarray) -> "Spending":
        """The latest to join weigh most: a log's earliest users are often old customers."""
        amounts, weights = self._believed(timeline, paid)
        ranks = pd.Series(timeline.first).rank(pct=True).to_numpy()
        weights = weights * ranks[timeline.owner] ** LATEST
        is_first = _turns(timeline) == 0

        def mean(weights: np.ndarray, otherwise: float) -> float:
            total = weights.sum()
            return float(max(weights @ amounts / total, 0)) if total else otherwise

        usual = self.usual * self.kept
        first, repeat = mean(weights * is_first, usual), mean(weights * ~is_first, usual)
        return replace(self, first_amount=first, repeat_amount=repeat)

    def _toward(self, saved: "Spending | None", users: int, *names: str) -> "Spending":
        """Those values, between the two models'. On the log that was fitted they are the same."""
        if saved is None:
            return self
        pairs = {name: [getattr(self, name), getattr(saved, name)] for name in names}
        means = {name: np.average(pair, 0, [users, SAVED_USERS]) for name, pair in pairs.items()}
        return replace(self, **{name: mean.tolist() for name, mean in means.items()})


def _turns(timeline: Timeline) -> np.ndarray:
    """For each visit, how many its user had made before."""
    return np.arange(len(timeline.owner)) - timeline.offsets[timeline.owner]


def _pace(visits: np.ndarray, days: np.ndarray) -> np.ndarray:
    return np.log(visits / (days + SETTLING))


def _joined(timeline: Timeline) -> np.ndarray:
    """From 0 at the log's start to 2 at its end, so that it varies about as a feature does."""
    return 2 * timeline.first / max(timeline.end, SETTLING)


def spend_columns(
    amounts: Amounts, visits: np.ndarray, variance: np.ndarray, chance: np.ndarray
) -> dict[str, np.ndarray]:
    """From the visits' mean and variance, and the ``chance`` of any. Spend is then gamma."""
    mean = amounts.mean * visits
    square = (
        amounts.mean**2
        * (1 + amounts.mean_variance)
        * (variance + visits**2 + amounts.visit_variance * visits)
    )
    given = mean / chance.clip(1e-12)
    shape = 1 / (square * chance / np.maximum(mean**2, 1e-300) - 1).clip(1e-6)
    low, high = (
        gammaincinv(shape, (1 - beyond / chance.clip(1e-12)).clip(0)) * given / shape
        for beyond in (0.95, 0.05)
    )
    return {
        "spend_next": mean,
        "spend_next_low": np.minimum(low, mean),
        "spend_next_high": np.maximum(high, mean),
        "spend_next_variance": (square - mean**2).clip(0),
    }
