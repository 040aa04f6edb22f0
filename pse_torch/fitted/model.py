"""The fitted model: it scores any log, and saves without any user's data."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast
from zoneinfo import available_timezones

import pandas as pd

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.pipeline import analyse
from pse_torch.analysis.results import NO_USERS, TABLES, Analysis, Results
from pse_torch.analysis.state import State
from pse_torch.data.sources import Dataset, load_log
from pse_torch.errors import InputError
from pse_torch.fitted.storage import read_model, write_model
from pse_torch.inference.diagnostics import to_arviz
from pse_torch.options import KEPT_OPTIONS, SCORE_KEYWORDS, SCORING_OPTIONS, FitOptions
from pse_torch.processes import WHOLE, Part
from pse_torch.reading import columns
from pse_torch.reading.frames import was_read
from pse_torch.reading.log_columns import open_log
from pse_torch.reading.options import READING, ReadOptions, Source
from pse_torch.signatures import check_known, takes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("summary", "plot", "report", "score", "score_with_metrics", "save", "to_arviz")
COLUMN_OPTIONS = ("user_column", "time_column", "amount_column", "size", "category_column")


def _notebook() -> Any:
    from pse_torch.report import notebook  # late: it brings matplotlib

    return notebook


class Shown:
    """Results that can summarise, plot and report themselves."""

    def _repr_html_(self) -> str:
        return _notebook().as_html(self.as_analysis())

    def summary(self) -> str:
        """The sentences that the command prints."""
        return _notebook().summary(self.as_analysis())

    def plot(self, kind: str = "shares") -> "Figure":
        """One matplotlib figure, which a notebook shows.

        ``kind`` is shares, groups, periods, changes, categories, competitors, forecast, budget,
        cohorts, backtest, holdout, review or lists, or the name of any figure in TensorBoard.
        """
        return _notebook().plot(self.as_analysis(), kind)

    def report(self, path: str | Path) -> Path:
        """Write report.html to this path, and return it."""
        return _notebook().write_report(self.as_analysis(), Path(path).expanduser())

    def as_analysis(self) -> Analysis:
        """What the report reads."""
        return cast(Analysis, self)


@dataclass(eq=False)
class Scored(Results, Shown):
    """A scored log: the rows of each CSV file, and an account for metrics.json."""

    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    state: State | None = field(default=None, repr=False)  # that gave them

    def as_analysis(self) -> Analysis:
        if self.state is None:
            raise InputError("These results have no model to show. Call score_with_metrics(log).")
        unfitted: Any = {"diagnostics": None, "scores": {}, "options": {}, "calendar": None}
        return Analysis.of(self.state, self, metrics=cast(Metrics, self.metrics | unfitted))


@dataclass(repr=False, eq=False)
class Model(Analysis, Shown):
    """What `fit`, `estimate_shares` and `load` return.

    Each table, such as ``users`` or ``forecast``, has the rows of that CSV file, or is None, and
    ``metrics`` is metrics.json. They describe the fitted log and are not saved, so a loaded model
    has none of them.
    """

    def __repr__(self) -> str:
        fitted = f"{self.timing.fitted_users:,} users" if self.timing else "shares alone"
        loaded = f". {NO_USERS}" if self.users is None else ""
        return f"<pse_torch.Model: {fitted}, evidence={self.evidence}{loaded}>"

    def __dir__(self) -> list[str]:
        """What users need. The parts of `State` still work."""
        return [*TABLES, "metrics", "draws", *METHODS]

    @property
    def draws(self) -> pd.DataFrame:
        """The rows of draws.csv."""
        if self.timing is None:
            raise InputError("This model has no draws: it was made with sampler=none. Use fit.")
        return self.timing.draws

    def to_arviz(self) -> Any:
        """The draws as an ``arviz.InferenceData``."""
        return to_arviz(self.draws)

    def save(self, path: str | Path) -> None:
        """Write the model, with no user's id, visits or share in it."""
        write_model(Path(path).expanduser(), self)

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Open a saved model. Raises `InputError` on a damaged or newer file."""
        return cls.of(read_model(Path(path).expanduser()))

    @takes(SCORE_KEYWORDS)
    def score(
        self, log: Source, *, trainer: Any = "default", progress: bool = False, **options: Any
    ) -> pd.DataFrame:
        """The rows of users.csv for another log, with no refit.

        New evidence replaces the fit's, for this call. Columns, the kind of visit and the horizon
        are the fit's unless you give them.

            model.score("summer.csv", category_rate=11, horizon=30)
        """
        scored = self.score_with_metrics(log, options, trainer, progress)
        for message in scored.metrics["warnings"]:
            if message not in self.caveats:
                warnings.warn(message, stacklevel=2)
        return cast(pd.DataFrame, scored.users)

    def score_with_metrics(
        self,
        log: Source,
        reading: Mapping[str, Any] = {},
        trainer: Any = "default",
        progress: bool = False,
        part: Part = WHOLE,
        on_read: Callable[[Dataset], None] = lambda _: None,
        **options: Any,
    ) -> Scored:
        """`score`, with every table, and its counts and warnings returned instead of raised.

        Like a fitted model, the result has the tables, ``metrics``, `summary`, `plot` and `report`.
        Under the commands, with a log in parts, only the first process gets a result.
        """
        check_known(reading := {**reading, **options}, [*SCORING_OPTIONS, *READING])
        asked = {name: reading.pop(name, None) for name in SCORING_OPTIONS}
        given = {name: value for name, value in asked.items() if value is not None}
        usual = {name: getattr(self, name) for name in KEPT_OPTIONS}
        settings = FitOptions.from_keywords({**usual, "trainer": trainer, **given})
        dataset = self._read(log, reading, settings.groups, part)
        on_read(dataset)
        analysis = analyse(dataset, settings, self.state, progress=progress)
        if analysis is None:
            return cast(Scored, None)
        results = {item.name: getattr(analysis, item.name) for item in fields(Results)}
        return Scored(**results, state=analysis.state)

    def _read(
        self, log: Source, given: Mapping[str, Any], groups: Sequence[str], part: Part
    ) -> Dataset:
        """Read as the fitted log was read, unless told otherwise or its columns are not there."""
        usual: dict[str, Any] = {"visit": self.reading.visit}
        layout = {name: value for name, value in given.items() if name != "min_visits"}
        asked = ReadOptions.from_keywords({**usual, **layout})
        if set(asked.features) - set(self.reading.features):
            raise InputError(
                f"The model's features are {self.reading.features}, and scoring cannot add "
                "others. Unset data.features, or fit again."
            )
        if not asked.has_visits_of(ReadOptions(visit=usual["visit"])):
            raise InputError(
                f"The model was fitted with data.visit={self.reading.visit}, and its rates "
                "hold for such visits alone. Unset data.visit, or fit again."
            )
        # A bare offset is no option's value, and a frame from read_log has its zone already.
        if self.reading.timezone in available_timezones() and not was_read(log):
            usual["timezone"] = self.reading.timezone
        table = open_log(log, asked, header_only=True)
        for option in COLUMN_OPTIONS:
            name = getattr(self.reading, option)
            if name and columns.find(table, name) is not None:
                usual[option] = name
        if columns.has_any([usual.get("amount_column", "")], columns.AMOUNT_NAMES):
            del usual["amount_column"]  # found unaided, a stray word in it is only a warning
        if self.reading.size and asked.has_features_table:
            usual["size"] = self.reading.size
        # A file of features is not open yet, so its columns are taken on trust.
        here = (
            x for x in self.group_effects if asked.has_features_table or columns.matches(table, x)
        )
        groups, coding = list(dict.fromkeys([*groups, *here])), self.coding
        features = {"features": coding.names, "categories": coding.categories}
        return load_log(log, {**usual, **given, **features, "groups": groups}, True, part)
