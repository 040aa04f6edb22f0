"""The fitted model: it scores any log, and saves without any user's data."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast
from zoneinfo import available_timezones

import pandas as pd

from pse_torch.data.dataset import Timeline, amounts_of
from pse_torch.data.features import user_features
from pse_torch.data.sources import Dataset, load_log
from pse_torch.errors import InputError
from pse_torch.fitted import drift
from pse_torch.fitted.metrics import Metrics, ScoreMetrics
from pse_torch.fitted.state import State
from pse_torch.fitted.storage import read_model, write_model
from pse_torch.inference.diagnostics import to_arviz
from pse_torch.inference.engine import running
from pse_torch.options import TRAINERS, TrainerOptions, choose
from pse_torch.reading import columns
from pse_torch.reading.frames import was_read
from pse_torch.reading.log_columns import open_log
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.timing.checks import quiet_end

COLUMN_OPTIONS = ("user_column", "time_column", "amount_column")


@dataclass(frozen=True)
class Scored:
    """A scored log: the rows of users.csv, and an account of them for metrics.json."""

    users: pd.DataFrame
    metrics: ScoreMetrics


@dataclass(frozen=True, repr=False, eq=False)
class Model(State):
    """What `pse_torch.fit` and `pse_torch.load` return.

    ``users`` and ``metrics`` describe the fitted log. They are not saved, so a loaded model has
    None and an empty dict.
    """

    users: pd.DataFrame | None = None
    metrics: Metrics = field(default_factory=lambda: cast(Metrics, {}))

    def __repr__(self) -> str:
        return f"<pse_torch.Model: {self.timing.fitted_users:,} users, evidence={self.evidence}>"

    @property
    def draws(self) -> pd.DataFrame:
        """The rows of draws.csv."""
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
        return cls(**vars(read_model(Path(path).expanduser())))

    def score(
        self, log: Source, *, trainer: Any = "default", progress: bool = False, **reading: Any
    ) -> pd.DataFrame:
        """The rows of users.csv for another log, with no refit. Keywords are as in `read_log`."""
        scored = self.score_with_metrics(
            log, reading, choose("trainer", trainer, TRAINERS), progress
        )
        for message in scored.metrics["warnings"]:
            if message not in self.caveats:
                warnings.warn(message, stacklevel=2)
        return scored.users

    def score_with_metrics(
        self, log: Source, reading: Mapping[str, Any], trainer: TrainerOptions, progress: bool
    ) -> Scored:
        """`score`, with its counts and warnings returned instead of raised."""
        dataset = self._read(log, reading)
        timeline = Timeline.of(dataset.visits, dataset.record.end)
        table, notes = user_features(dataset.visits, self.timing.coding.names)
        features, coding_notes = self.timing.coding.transform(table)
        settings = self.timing.settings
        users = settings.users(timeline, features)
        likelihood = settings.likelihood(timeline, dataset.record.visit)
        with running(trainer):
            estimates = self.timing.estimate(users, likelihood, trainer, progress)
        inputs = self.inputs(timeline, amounts_of(dataset.visits), estimates, features)
        notes = [*dataset.record.warnings, *notes, *coding_notes]
        notes += drift.of_log(self, dataset, timeline, inputs)
        notes += quiet_end(timeline)
        metrics: ScoreMetrics = {
            "users": len(timeline.ids),
            "visits": len(timeline.owner),
            "evidence": self.evidence,
            "warnings": self.caveats + notes,
            "data": dataset.describe(),
        }
        return Scored(self.results(timeline, estimates, inputs), metrics)

    def _read(self, log: Source, given: Mapping[str, Any]) -> Dataset:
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
        table = open_log(log, asked)
        for option in COLUMN_OPTIONS:
            name = getattr(self.reading, option)
            if name and columns.find(table, name) is not None:
                usual[option] = name
        if columns.has_any([usual.get("amount_column", "")], columns.AMOUNT_NAMES):
            del usual["amount_column"]  # found unaided, a stray word in it is only a warning
        coding = self.timing.coding
        features = {"features": coding.names, "categories": coding.categories}
        return load_log(log, {**usual, **given, **features})
