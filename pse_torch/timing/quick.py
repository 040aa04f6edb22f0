"""The timing model fitted again, quickly and roughly, to a small log. Back-tests use this."""

from dataclasses import replace

import torch
from torch import Tensor

from pse_torch.data.pooling import Dataset, Features
from pse_torch.inference.cohorts import fit_cohorts
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.rough_mode import rough_mode
from pse_torch.model.hierarchy import Hierarchy
from pse_torch.options import ModelOptions
from pse_torch.timing.calendar import Calendar
from pse_torch.timing.model import TimingModel, TimingSettings
from pse_torch.timing.pace import fit_drift

DRAWS = 4  # of users' effects, all at the posterior's mode


def quick_fit(
    settings: TimingSettings,
    calendar: Calendar | None,
    dataset: Dataset,
    features: Features,
    start: Tensor | None = None,
) -> tuple[TimingModel, Tensor]:
    """The model at the posterior's mode under the default prior, and that mode.

    It learns from ``dataset`` alone, but is quicker from the ``start`` that an earlier cut gives.
    """
    drift = fit_drift(dataset, settings.period, calendar.clock if calendar else None)
    settings = replace(settings, drift=drift, precision=32)
    likelihood = settings.likelihood(dataset.timeline, dataset.record.visit)
    users = settings.users(dataset.timeline, features.values, calendar)
    used = torch.ones(3, users.design.shape[1], dtype=torch.bool)
    prior = ModelOptions().prior
    if prior.omega is not None:  # few logs could tell it from what the model leaves out
        prior = replace(prior, omega=prior.omega.held(int(users.gap_count.sum())))
    if settings.leaves_by_features:
        likelihood = replace(likelihood, lapse_features=len(features.coding.columns))
    hierarchy = Hierarchy(
        used,
        prior,
        lapse=likelihood.lapse,
        leaves_between=likelihood.leaves_between,
        lapse_features=likelihood.lapse_features,
    )
    mode = rough_mode(Posterior(hierarchy, likelihood), users.condensed(), start)
    with torch.no_grad():
        population = hierarchy(mode.expand(DRAWS, -1))
    cohorts = fit_cohorts(population, likelihood, users) if settings.cohorts else None
    model = TimingModel(
        settings, features.coding, used, population, 1, len(users), calendar, cohorts
    )
    return model, mode
