"""All that a fit learned, which is what a model.pt holds. Nothing in it belongs to one user."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.features import FeatureCoding
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.spending import Spending
from pse_torch.reading.record import ReadRecord
from pse_torch.shares.belief import Discrepancy, Rule
from pse_torch.shares.calibration import Calibration
from pse_torch.shares.figures import Figures, share_figures
from pse_torch.shares.group_effects import GroupEffects
from pse_torch.shares.groups import Grouping
from pse_torch.shares.later_log import FittedLog
from pse_torch.shares.market_rule import Design, MarketRule
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.spend import Basket, Spend
from pse_torch.shares.summaries import Typical, calibration_inputs, summarise_users
from pse_torch.shares.timing_rule import PlainRule
from pse_torch.timing.model import TimingModel

COLUMNS = (
    *("user_id", "visits", "pse", "pse_low", "pse_high", "pse_timing", "iet_focal", "iet_all"),
    *("visits_elsewhere", "beta", "phi", "lambda", "visits_elsewhere_low", "visits_elsewhere_high"),
    *("spend", "spend_elsewhere", "spend_share", "spend_elsewhere_low", "spend_elsewhere_high"),
    *("p_active", "visits_next", "visits_next_low", "visits_next_high", "days_to_next"),
)
# These follow the columns of groups, so that no released column moves.
LAST_COLUMNS = (
    "p_return",
    "spend_next",
    "spend_next_low",
    "spend_next_high",
    "value",
    "spend_at_risk",
)


@dataclass(frozen=True, eq=False)
class Reading(dict[str, Any]):
    """How the fitted log was read, so that a log to score is read alike. Also a dict."""

    user_column: str | list[str]
    time_column: str
    amount_column: str | list[str] | None
    features: list[str]
    visit: str
    min_visits: int
    timezone: str | None
    size: str | None = None
    category_column: str | None = None
    filtered: bool = False  # by data.where, whose values may name users and so are not kept
    has_rivals: bool = False

    def __post_init__(self) -> None:
        self.update(vars(self))

    @classmethod
    def of(cls, record: ReadRecord) -> "Reading":
        """The part of a record that names no file and counts no row."""
        kept = {name: x for name, x in vars(record).items() if name in cls.__dataclass_fields__}
        filtered = bool(record.counts.get("rows_filtered"))
        return cls(**kept, filtered=filtered, has_rivals=bool(record.firm))


RECORDS = {
    "typical": Typical,
    "calibration": Calibration,
    "reading": Reading,
    "basket": Basket,
    "fitted_log": FittedLog,
    "spending": Spending,
}


@dataclass(repr=False, eq=False)
class State:
    """Both stages, fitted."""

    timing: TimingModel | None  # None under sampler=none
    typical: Typical
    calibration: Calibration | None  # with evidence: the rule as one line
    evidence: str
    reading: Reading
    days: float  # the fitted log's length
    caveats: list[str]  # warnings that hold for every log this model scores
    margin: float = 0.0  # logits added to each end of the timing model's intervals
    rule: Rule = PlainRule(Discrepancy())  # noqa: RUF009 - immutable
    basket: Basket | None = None
    horizon: int = 90
    timing_caveats: list[str] = field(default_factory=list)  # those that new evidence leaves
    group_effects: dict[str, GroupEffects] = field(default_factory=dict)  # by column, from a panel
    coding: FeatureCoding = field(default_factory=FeatureCoding)
    fitted_log: FittedLog | None = None
    period: str | None = None
    by_category: dict[str, "State"] = field(default_factory=dict)  # shares alone
    size_floor: float = 0.0  # added to every size, so that 0 is a small one
    spending: Spending | None = None
    discount: float = 0.1

    @staticmethod
    def unfitted(dataset: Dataset) -> "State":
        """What a log gives before either stage."""
        reading, basket = Reading.of(dataset.record), Basket.of(dataset, learned_prior())
        days = dataset.timeline.end
        return State(None, Typical.of(dataset), None, "timing", reading, days, [], basket=basket)

    def to_dict(self) -> dict[str, Any]:
        """Tensors and plain values only."""
        saved = {name: getattr(self, name) for name in State.__dataclass_fields__}
        return saved | {
            **{name: saved[name] and asdict(saved[name]) for name in RECORDS},
            "timing": self.timing and self.timing.to_dict(),
            "rule": [type(self.rule).__name__, self.rule.to_dict()],
            "coding": self.coding.to_dict(),
            "caveats": [str(text) for text in self.caveats],
            "timing_caveats": [str(text) for text in self.timing_caveats],
            "by_category": {name: one.to_dict() for name, one in self.by_category.items()},
            "group_effects": {name: asdict(one) for name, one in self.group_effects.items()},
        }

    @staticmethod
    def from_dict(saved: dict[str, Any]) -> "State":
        """The inverse of `to_dict`."""
        parts = {
            **{name: saved[name] and kind(**saved[name]) for name, kind in RECORDS.items()},
            "timing": saved["timing"] and TimingModel.from_dict(saved["timing"]),
            "rule": Rule.named[saved["rule"][0]].from_dict(saved["rule"][1]),
            "group_effects": {k: GroupEffects(**one) for k, one in saved["group_effects"].items()},
            "coding": FeatureCoding.from_dict(saved["coding"]),
            "by_category": {k: State.from_dict(one) for k, one in saved["by_category"].items()},
        }
        return State(**{**saved, **parts})

    @property
    def shares_by(self) -> Rule:
        """What turns a log into shares."""
        return self.rule

    @property
    def slopes_by(self) -> tuple[dict[str, float], Design]:
        """The weights on the log's summaries, and how those are standardised."""
        if isinstance(self.rule, MarketRule):
            return self.rule.weights, self.rule.design
        line = self.calibration or Calibration({}, {})
        return line.weights, Design(line.centres, line.scales)

    def inputs(
        self,
        timeline: Timeline,
        amounts: np.ndarray | None,
        estimates: pd.DataFrame,
        features: np.ndarray,
        size: np.ndarray | None = None,
    ) -> pd.DataFrame:
        """What the second stage reads of each user."""
        named = pd.DataFrame(features, columns=pd.Index(self.coding.columns, dtype="str"))
        summaries = summarise_users(timeline, amounts, self.typical, self.days)
        if size is not None:
            summaries["size"] = np.log(size)
        return calibration_inputs(summaries, estimates, named)

    def results(
        self, timeline: Timeline, estimates: pd.DataFrame, inputs: pd.DataFrame
    ) -> pd.DataFrame:
        """The rows of users.csv, without spend."""
        return self.tables(timeline.ids, timeline.visits, estimates, inputs).users

    def spend(self, timeline: Timeline, amounts: np.ndarray | None) -> Spend | None:
        """None for a log with no amounts."""
        basket = self.basket
        return None if amounts is None or basket is None else Spend.of(timeline, amounts, basket)

    def tables(
        self,
        ids: pd.Index,
        visits: np.ndarray,
        estimates: pd.DataFrame,
        inputs: pd.DataFrame,
        spend: Spend | None = None,
        by: Mapping[str, Grouping] | None = None,
        exact: Collection[str] = (),
        most: float = np.inf,
        level_sd: float = 0.0,
    ) -> Figures:
        """The rows of users.csv and of groups.csv."""
        figures = share_figures(
            self.rule, inputs, estimates, visits, spend, by, exact, most, level_sd
        )
        found = {
            "user_id": ids,
            "visits": visits,
            **dict(estimates.items()),
            **dict(figures.users.items()),
        }
        if not estimates.empty:
            found["pse_timing"] = estimates["pse"]
            found["iet_all"] = estimates["iet_focal"] * figures.users["pse"]
        users = pd.DataFrame({name: found[name] for name in COLUMNS if name in found}, copy=False)
        return Figures(users, figures.groups)
