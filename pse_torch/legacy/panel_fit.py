"""Fit a calibration to a panel, and measure its errors on panel users that it has not seen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.legacy.settings import FirstSettings
from pse_torch.shares.calibration import Calibration, safe_logit
from pse_torch.shares.intervals import share_interval
from pse_torch.shares.logistic import fit_logistic
from pse_torch.shares.market_fit import FOLDS
from pse_torch.shares.panel_checks import CONTRADICTS, is_clear_gain

CONCENTRATIONS = np.geomspace(0.25, 400, 120)
LOOSER = (1, 1 / 4, 1 / 16, 1 / 64)  # the parts of the given shrinkage that are tried
COVERAGE = 0.9
MOST_USERS = 5000  # on whom coverage is measured; more would only take longer
INTERCEPT, STRENGTH = 0, 1  # the design's columns before the inputs': ones, and the starting rule
INTERCEPT_PENALTY = 0.01
# The part of the shrinkage on the starting rule and on visits, which vary most between logs.
LIGHT_PENALTY = 0.1


@dataclass(frozen=True)
class HeldOut:
    """Each panel user's share, beside its prediction by a fit to the others."""

    shares: np.ndarray
    predictions: np.ndarray
    visits: np.ndarray

    def shifted(self, logits: float) -> "HeldOut":
        """The same, with every prediction moved."""
        return replace(self, predictions=expit(safe_logit(self.predictions) + logits))

    @property
    def rmse(self) -> float:
        """The cross-validated error."""
        return float(((self.predictions - self.shares) ** 2).mean() ** 0.5)

    @property
    def concentration(self) -> float:
        """That of the narrowest intervals that hold."""
        wanted = min(1.0, COVERAGE * (1 + 1 / len(self.shares)))  # conformal, for a small panel
        coverage = coverage_by_concentration(self.predictions, self.visits, self.shares)
        return narrowest_covering(coverage, wanted)

    def is_off_by(self, allowance: float) -> bool:
        """Whether the mean error exceeds both ``allowance`` and three standard errors."""
        errors = self.predictions - self.shares
        by_chance = CONTRADICTS * errors.std() / len(errors) ** 0.5
        return bool(abs(errors.mean()) > max(allowance, by_chance))


def fit_panel(
    start: Calibration,
    inputs: pd.DataFrame,
    visits: np.ndarray,
    panel: pd.Series,
    options: FirstSettings,
) -> tuple[Calibration, HeldOut, dict[str, Any]]:
    """Move from ``start`` as far as the panel supports, and measure the errors left."""
    known, shares = inputs.iloc[panel.index], panel.to_numpy()
    names = list(start.weights)
    offset = start.logits(known)
    offset_scale = float(start.logits(inputs).std()) or 1.0
    columns = [start.standardise(known, name) for name in names]
    design = np.column_stack([np.ones(len(known)), offset / offset_scale, *columns])
    of_inputs = [LIGHT_PENALTY if name == "visits" else 1.0 for name in names]
    relative = np.array([LIGHT_PENALTY, *of_inputs])

    def penalties(shrinkage: float) -> np.ndarray:
        return np.concatenate([[INTERCEPT_PENALTY], shrinkage * relative])

    trials = [options.shrinkage * part for part in LOOSER]
    tried = [cross_validated(design, shares, penalties(trial), offset) for trial in trials]
    chosen = _first_unbeaten([(predictions - shares) ** 2 for predictions in tried])
    predictions, penalty = tried[chosen], penalties(trials[chosen])
    intercept, rescale, *changes = fit_logistic(design, shares, penalty, offset).tolist()
    weights = {
        name: start.weights[name] * (1 + rescale / offset_scale) + change
        for name, change in zip(names, changes, strict=True)
    }
    held_out = HeldOut(shares, predictions, visits[panel.index])
    calibration = replace(
        start, weights=weights, intercept=intercept, concentration=held_out.concentration
    )

    plain = Calibration.from_slopes(inputs, options.slopes)
    kept = np.array([True, True] + [not name.startswith("timing_") for name in names])
    offset = plain.logits(known)
    design[:, STRENGTH] = offset / (plain.logits(inputs).std() or 1.0)
    without_timing = cross_validated(design[:, kept], shares, penalty[kept], offset)
    constant = cross_validated(
        design[:, [INTERCEPT]], shares, penalty[[INTERCEPT]], np.zeros_like(offset)
    )
    errors, errors_without_timing = (predictions - shares) ** 2, (without_timing - shares) ** 2
    account = {
        "users": len(shares),
        "mean": float(shares.mean()),
        "folds": FOLDS,
        "shrinkage": trials[chosen],
        "cv_rmse": held_out.rmse,
        "cv_rmse_without_timing": float(errors_without_timing.mean() ** 0.5),
        "cv_rmse_constant": float(((constant - shares) ** 2).mean() ** 0.5),
        "timing_helped": is_clear_gain(errors_without_timing - errors),
    }
    return calibration, held_out, account


def _first_unbeaten(errors: list[np.ndarray]) -> int:
    """The first candidate that no other beats by two standard errors, user for user."""
    return next(
        place
        for place, candidate in enumerate(errors)
        if not any(is_clear_gain(candidate - other) for other in errors)
    )


def coverage_by_concentration(
    share: np.ndarray, visits: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """The part of the true shares covered, at each of `CONCENTRATIONS`."""
    every = slice(None, None, 1 + len(truth) // MOST_USERS)
    share, visits, truth = share[every], visits[every], truth[every]
    ends = (share_interval(share, visits, value) for value in CONCENTRATIONS)
    return np.array([np.mean((low <= truth) & (truth <= high)) for low, high in ends])


def narrowest_covering(coverage: np.ndarray, wanted: float = COVERAGE) -> float:
    """The highest concentration that covers enough. If none does, the one that covers most."""
    enough = np.flatnonzero(coverage >= min(wanted, coverage.max()))
    return float(CONCENTRATIONS[enough[-1]])


def cross_validated(
    design: np.ndarray, shares: np.ndarray, penalties: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """Each user's share as predicted by a fit that did not see it."""
    folds = np.arange(len(shares)) % FOLDS
    predictions = np.empty(len(shares))
    for fold in np.unique(folds):
        held = folds == fold
        coefficients = fit_logistic(design[~held], shares[~held], penalties, offset[~held])
        predictions[held] = expit(offset[held] + design[held] @ coefficients)
    return predictions
