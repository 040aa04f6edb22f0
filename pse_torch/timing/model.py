"""The fitted timing model: the first stage, which knows only the gaps between visits."""

import gc
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from pse_torch.data.daily import horizon_days
from pse_torch.data.dataset import EPOCH, Timeline, build_users
from pse_torch.data.features import FeatureCoding
from pse_torch.data.pooling import Dataset
from pse_torch.inference.cohorts import Cohorts
from pse_torch.inference.draws import DrawColumns
from pse_torch.inference.launching import running
from pse_torch.model.gaps import log_odds
from pse_torch.model.hierarchy import LAMBDA, PHI, Population
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.outlook import Outlook
from pse_torch.model.users import Users
from pse_torch.options import FitOptions, TrainerOptions
from pse_torch.processes import WHOLE, Part
from pse_torch.reading.options import ReadOptions
from pse_torch.timing.calendar import Calendar
from pse_torch.timing.pace import recent_pace
from pse_torch.timing.posterior import Scoring, estimate_users, scoring_draws

WORTH_COLLECTING = 200_000  # users; with fewer, a collection costs more than it frees
CURVE_POINTS = 12
ROUNDING = 1e-9  # days, so that a visit at midnight falls on its own day


def curve_horizons(horizon: float, period: float) -> list[float]:
    """Evenly spread days up to the horizon, each at the end of a period."""
    periods = max(1, round(horizon / period))
    ends = np.unique(np.ceil(np.arange(1, CURVE_POINTS + 1) * periods / CURVE_POINTS))
    return [*(ends[:-1] * period).tolist(), horizon]


@dataclass(frozen=True)
class TimingSettings:
    """What turns a log into a likelihood and its tensors, at fitting and at scoring alike."""

    shape: int
    open_gap: bool
    merged_visits: bool
    g2_aggregate: float | None
    g2_sigma: float
    precision: int
    effects: bool  # whether users differ beyond their features
    lapse: bool = False
    period: float = 1.0  # the days that a visit's date stands for
    drift: float = 0.0  # of users' paces, as `fit_drift` found it in the fitted log
    fewest_draws: int = 8  # that a user is scored under
    leaves_between: bool = False
    leaves_by_features: bool = False
    cohorts: bool = False  # whether the time of joining bears on the outlook

    @property
    def doubts(self) -> list[str]:
        """Options under which the timing estimates cannot be taken at their word."""
        reasons = {
            "g2 pulls every user to the aggregate": self.g2_aggregate is not None,
            "sgld_paper gives users no effects of their own": not self.effects,
            "it ignores the open last gap": not self.open_gap,
        }
        return [reason for reason, holds in reasons.items() if holds]

    def likelihood(self, timeline: Timeline, visit: str) -> Likelihood:
        """Whole days and the merge window are facts of the log, not of the model."""
        likelihood = Likelihood(
            self.shape,
            self.open_gap,
            g2_aggregate=self.g2_aggregate,
            g2_sigma=self.g2_sigma,
            period=self.period,
            lapse=self.lapse,
            leaves_between=self.leaves_between,
        )
        if not self.merged_visits:
            return likelihood
        window = ReadOptions(visit=visit).visit_window() / pd.Timedelta(days=1)
        return replace(likelihood, whole_days=timeline.dates_only, merge_window=window)

    def users(
        self, timeline: Timeline, features: np.ndarray, calendar: Calendar | None = None
    ) -> Users:
        """The tensors that the likelihood and the forecast read."""
        dtype = torch.float32 if self.precision == 32 else torch.float64
        timeline = replace(timeline, clock=calendar.clock if calendar else None)
        users = build_users(timeline, features, dtype, self.period)
        if self.cohorts:
            first_day = (timeline.origin - EPOCH) // np.timedelta64(1, "D")
            joined = first_day + np.floor(timeline.first + timeline.opening + ROUNDING)
            users = replace(users, joined=torch.tensor(joined, dtype=dtype))
        if not self.drift:
            return users
        pace = recent_pace(timeline, self.drift, self.period)
        return replace(users, pace=torch.tensor(pace, dtype=dtype))


@dataclass(frozen=True)
class TimingModel:
    """Posterior draws of the population, and all that is needed to apply them to a log."""

    settings: TimingSettings
    coding: FeatureCoding
    used: torch.Tensor  # [3, 1 + features]: the columns in each equation
    population: Population
    chains: int
    fitted_users: int
    calendar: Calendar | None = None  # None where nothing of the kind was looked for
    cohorts: Cohorts | None = None  # None where they are alike

    @property
    def draws(self) -> pd.DataFrame:
        """The rows of draws.csv."""
        lapse = self.population.lapse
        columns = DrawColumns(
            self.coding.columns, self.used, 0 if lapse is None else lapse.shape[1]
        )
        return columns.table(self.population, self.chains)

    @property
    def level_sd(self) -> float:
        """How far the draws differ on the logit of an average user's share."""
        intercepts = self.population.coefficients[:, :, 0]
        return float(log_odds(intercepts[:, PHI], intercepts[:, LAMBDA]).std(correction=0))

    def estimate(
        self,
        users: Users,
        likelihood: Likelihood,
        trainer: TrainerOptions,
        progress: bool,
        horizon: int = 90,
        part: Part = WHOLE,
    ) -> tuple[pd.DataFrame, Outlook]:
        """Each user's posterior in one row, and their outlook at the `curve_horizons`."""
        horizons = curve_horizons(horizon, likelihood.period)
        draws = scoring_draws(self.population, self.fitted_users, self.settings.fewest_draws)
        cohorts = self.cohorts if self.cohorts and self.cohorts.apply_to(users, part) else None
        job = Scoring(draws, likelihood, users, self.settings.effects, horizons, part, cohorts)
        found = estimate_users(job, trainer, progress)
        if len(users) > WORTH_COLLECTING:
            gc.collect()  # a finished Lightning trainer is a cycle that holds every user's tensors
        return found

    def score(
        self, dataset: Dataset, features: np.ndarray, options: FitOptions, progress: bool
    ) -> tuple[pd.DataFrame, Outlook]:
        """`estimate`, for another log."""
        users = self.settings.users(dataset.timeline, features, self.calendar)
        likelihood = self.settings.likelihood(dataset.timeline, dataset.record.visit)
        with running(options.trainer):
            how = options.trainer, progress, horizon_days(dataset, options.horizon)
            return self.estimate(users, likelihood, *how, part=dataset.part)

    def to_dict(self) -> dict[str, Any]:
        """Tensors and plain values only."""
        return {
            "settings": vars(self.settings),
            "coding": self.coding.to_dict(),
            "used": self.used.cpu(),
            "coefficients": self.population.coefficients,
            "omega_factor": self.population.factor,
            "lapse": self.population.lapse,
            "chains": self.chains,
            "fitted_users": self.fitted_users,
            "calendar": self.calendar and self.calendar.to_dict(),
            "cohorts": self.cohorts and self.cohorts.to_dict(),
        }

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "TimingModel":
        """The inverse of `to_dict`."""
        return cls(
            TimingSettings(**state["settings"]),
            FeatureCoding.from_dict(state["coding"]),
            state["used"],
            Population(state["coefficients"], state["omega_factor"], state["lapse"]),
            state["chains"],
            state["fitted_users"],
            Calendar.from_dict(state["calendar"]) if state.get("calendar") else None,
            Cohorts.from_dict(state["cohorts"]) if state.get("cohorts") else None,
        )
