"""All that a fit learned, which is what a model.pt holds. Nothing in it belongs to one user."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.analysis.columns import BEFORE_LABELS
from pse_torch.data.dataset import Timeline
from pse_torch.data.features import FeatureCoding
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.review import KeptForecast
from pse_torch.forecast.spending import Spending
from pse_torch.notices import Notice
from pse_torch.reading.record import ReadRecord
from pse_torch.shares.belief import Discrepancy, Rule
from pse_torch.shares.calibration import Calibration
from pse_torch.shares.figures import Figures, share_figures
from pse_torch.shares.group_effects import GroupEffects
from pse_torch.shares.groups import Grouping
from pse_torch.shares.later_log import FittedLog
from pse_torch.shares.market_rule import Design, MarketRule
from pse_torch.shares.moved_rule import MovedRule
from pse_torch.shares.prior import learned_prior
from pse_torch.shares.spend import Basket, Spend
from pse_torch.shares.summaries import Typical, calibration_inputs, summarise_users
from pse_torch.shares.timing_rule import PlainRule
from pse_torch.timing.model import TimingModel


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


def _loaded_by(load: Callable[[Any], Any]) -> dict[str, Any]:
    """How a field is rebuilt from the plain value that `_plain` made of it."""
    return {"load": load}


def _record(kind: type) -> dict[str, Any]:
    return _loaded_by(lambda saved: kind(**saved))


def _each(load: Callable[[Any], Any]) -> dict[str, Any]:
    return _loaded_by(lambda saved: {name: load(one) for name, one in saved.items()})


_NOTICES = _loaded_by(lambda saved: [Notice.from_dict(one) for one in saved])


def _plain(value: Any) -> Any:
    if isinstance(value, Rule):
        return [type(value).__name__, value.to_dict()]
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value


@dataclass(repr=False, eq=False)
class State:
    """What each stage saves. The order of the fields is released, so a new one is keyword-only."""

    timing: TimingModel | None = field(metadata=_loaded_by(TimingModel.from_dict))
    typical: Typical = field(metadata=_record(Typical))
    calibration: Calibration | None = field(metadata=_record(Calibration))  # the rule as one line
    evidence: str
    reading: Reading = field(metadata=_record(Reading))
    days: float  # the fitted log's length
    caveats: list[Notice] = field(metadata=_NOTICES)  # these hold for every log that it scores
    margin: float = 0.0  # logits added to each end of the timing model's intervals
    rule: Rule = field(
        default=PlainRule(Discrepancy()),
        metadata=_loaded_by(lambda saved: Rule.named[saved[0]].from_dict(saved[1])),
    )
    basket: Basket | None = field(default=None, metadata=_record(Basket))
    horizon: int = 90
    # The caveats that new evidence leaves.
    timing_caveats: list[Notice] = field(default_factory=list, metadata=_NOTICES)
    # By column, from a panel.
    group_effects: dict[str, GroupEffects] = field(
        default_factory=dict, metadata=_each(lambda saved: GroupEffects(**saved))
    )
    coding: FeatureCoding = field(
        default_factory=FeatureCoding, metadata=_loaded_by(FeatureCoding.from_dict)
    )
    fitted_log: FittedLog | None = field(default=None, metadata=_record(FittedLog))
    period: str | None = None
    # Each has shares alone.
    by_category: dict[str, "State"] = field(
        default_factory=dict, metadata=_each(lambda saved: State.from_dict(saved))
    )
    size_floor: float = 0.0  # added to every size, so that 0 is a small one
    spending: Spending | None = field(default=None, metadata=_record(Spending))
    discount: float = 0.1
    backtests: int | str = field(default="auto", kw_only=True)
    comeback_power: float = field(default=1.0, kw_only=True)  # of each chance of being active
    kept_forecast: KeptForecast | None = field(
        default=None, kw_only=True, metadata=_record(KeptForecast)
    )
    shift: float = field(default=0.0, kw_only=True)  # logits added to the rule's level
    # Whether its only evidence was its categories', or for a category the whole log's.
    borrows_level: bool = field(default=False, kw_only=True)
    market_shares: dict[str, float] = field(default_factory=dict, kw_only=True)  # competitors'

    @staticmethod
    def unfitted(dataset: Dataset) -> "State":
        """What a log gives before either stage."""
        reading, basket = Reading.of(dataset.record), Basket.of(dataset, learned_prior())
        days = dataset.timeline.end
        return State(None, Typical.of(dataset), None, "timing", reading, days, [], basket=basket)

    @property
    def state(self) -> "State":
        """These fields alone, without any results that stand beside them."""
        return State(**{item.name: getattr(self, item.name) for item in fields(State)})

    def to_dict(self) -> dict[str, Any]:
        """Tensors and plain values only."""
        return {name: _plain(value) for name, value in vars(self.state).items()}

    @staticmethod
    def from_dict(saved: dict[str, Any]) -> "State":
        """The inverse of `to_dict`."""
        values = dict(saved)
        for item in fields(State):
            if "load" in item.metadata and saved.get(item.name) is not None:
                values[item.name] = item.metadata["load"](saved[item.name])
        return State(**values)

    @property
    def has_own_evidence(self) -> bool:
        return self.evidence != "timing" and not self.borrows_level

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
        """What the rule reads of each user."""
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
        rule = MovedRule.of(self.rule, self.shift)
        visits_sd = self.basket.visits_sd if self.basket else 0.0
        figures = share_figures(
            rule, inputs, estimates, visits, spend, by, exact, most, level_sd, visits_sd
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
        names = [name for name in (*BEFORE_LABELS, *figures.users) if name in found]
        users = pd.DataFrame({name: found[name] for name in names}, copy=False)
        return Figures(users, figures.groups)
