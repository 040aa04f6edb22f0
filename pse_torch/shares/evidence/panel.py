"""The shares of some of the log's users.

They enter by their mean and variance, not by the negative binomial's own likelihood: survey
answers are not exact ratios of counts, and that likelihood would chase the smallest of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.reading.layout import counted
from pse_torch.reading.panel import MIN_USERS, Panel, read_answers
from pse_torch.shares.belief import safe_logit
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.elsewhere import share_moment
from pse_torch.shares.evidence.kind import Estimate, Kind, Levels, Roster, Target
from pse_torch.shares.market_rule import EXCESS, belief_of, logits_of
from pse_torch.shares.prior import MarketPrior

ASKED = 100  # users in the panel that the report suggests
UNLIKE = 0.3  # standard deviations of log visits between the panel's users and the log's
UNLIKE_ERRORS = 3  # the same in standard errors, which is the bar for a small panel
USUAL_SCATTER, USUAL_WEIGHT = 0.3, 5  # a small panel's variance over p (1 - p) leans toward this
LEAST_EXCESS = 0.0  # answers that agree more closely than counts of visits can have been rounded
VARIANCE_MISFIT = 0.1  # the part by which a real market's variance may miss the model's
LEAST_ERROR = 1e-4  # of the answers' variance
LEAST_SPREAD = 0.01  # of p (1 - p), which turns an error in a share into one in its logit
OFFSET_STEPS = 8


@dataclass(frozen=True)
class PanelShares(Kind):
    name = "panel"
    words = f"the shares of {ASKED} users"
    rank = 30

    answers: Panel
    sets_level: bool = True

    @classmethod
    def read(cls, options: FitOptions, log: Roster) -> Kind | None:
        if options.panel is None:
            return None
        whole, of_spend = log.uncut or log, options.share_of == "spend"
        answers, warnings = read_answers(
            options.panel,
            whole.ids,
            log.user_column,
            columns=options.panel_columns,
            scale=options.panel_scale,
            visits=whole.visits,
            of_spend=of_spend,
        )
        warnings = [*warnings, *unlike_the_log(answers, whole.visits)]
        if log.uncut:
            answers, left_out = _of_fitted_users(answers, whole.ids, log.ids)
            warnings += left_out
        return cls(answers, warnings=warnings, of_spend=of_spend)

    @classmethod
    def imagined(cls, estimate: Estimate, known: Sequence[Kind]) -> Kind | None:
        visits, belief, random = estimate.visits, estimate.belief, np.random.default_rng(0)
        if any(isinstance(piece, cls) for piece in known) or len(visits) <= ASKED:
            return None
        asked = np.sort(random.permutation(len(visits))[:ASKED])
        mean, shape = np.exp(belief.log_mean[0, asked]), np.exp(belief.log_shape[0, asked])
        elsewhere = random.negative_binomial(shape, shape / (shape + mean))
        return cls(Panel.of_shares(asked, visits[asked] / (visits[asked] + elsewhere)))

    def describe(self) -> str:
        return f"a panel of {self._asked}"

    def describe_briefly(self) -> str:
        return f"a survey of {self._asked}"

    @property
    def _asked(self) -> str:
        users = f"{len(self.answers.shares):,} users"
        return f"{users}, on their spend" if self.of_spend else users

    def target(self, timing_shares: pd.Series, prior: MarketPrior) -> Target:
        panel, mean = self.answers, self.answers.mean
        misses = panel.shares - timing_shares.iloc[panel.positions]
        error = misses.std() / panel.effective_weights.sum() ** 0.5
        sd = float(error / max(mean * (1 - mean), LEAST_SPREAD))
        return Target("mean", mean, sd, panel.positions)

    def residuals(self, draws: np.ndarray, levels: Levels, users: Covariates) -> list[np.ndarray]:
        """Variances are held at the first draw, which makes the steps those of a logistic fit."""
        panel, users = self.answers, users.take(self.answers.positions)
        weights, logits = panel.effective_weights, logits_of(draws, users.matrix)
        if not self.sets_level:
            logits = logits + offset_to(logits, panel)[:, None]
        shares = expit(logits)
        # A count has a share's say, since those with few visits to count have higher shares.
        spread, squares = shares[0] * (1 - shares[0]), (panel.shares - shares[0]) ** 2
        expected, least = _variances(logits[0], draws[:, EXCESS], users, weights)
        scatter = scatter_of(max(np.average(squares, weights=weights), least), spread, weights)
        of_means = (panel.shares - shares) * np.sqrt(weights / (spread * scatter))

        # A count that holds all of a user's visits here is exact.
        counted = panel.shares * np.where(np.isfinite(panel.trials), panel.trials, 0)
        squares = squares - panel.noise * (1 - counted / users.visits).clip(0)
        seen = max(np.average(squares, weights=weights), least)
        error = max(squares.std(), expected[0]) / np.sqrt(weights.sum())
        error = max(np.hypot(error, VARIANCE_MISFIT * expected[0]), LEAST_ERROR)
        return [of_means, (seen - expected) / error]


def _of_fitted_users(panel: Panel, ids: pd.Index, fitted: pd.Index) -> tuple[Panel, list[Notice]]:
    """The answers of those among the whole log's ``ids`` whom a holdout leaves in the fit."""
    positions = fitted.get_indexer(ids[panel.positions])
    kept = replace(panel, positions=positions).take(np.flatnonzero(positions >= 0))
    if len(kept.shares) < MIN_USERS:
        raise InputError(
            f"holdout leaves only {len(kept.shares)} of the panel's users in the fit, and at least "
            f"{MIN_USERS} are needed. Hold out fewer days."
        )
    if not (gone := len(panel.shares) - len(kept.shares)):
        return kept, []
    text = f"Left out {counted(gone, 'answer')} of the panel, as holdout leaves no such user."
    return kept, [Notice("panel_users_held_out", text)]


def scatter_of(variance: float, spread: np.ndarray, weights: np.ndarray) -> float:
    """The answers' variance about their predictions, as a part of ``p (1 - p)``."""
    seen = weights.sum() * variance / np.average(spread, weights=weights)
    return (seen + USUAL_WEIGHT * USUAL_SCATTER) / (weights.sum() + USUAL_WEIGHT)


def _variances(
    logits: np.ndarray, excesses: np.ndarray, users: Covariates, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Of these users' shares: at each excess, and at the least that answers can show."""
    belief = belief_of(logits[None], np.append(excesses, LEAST_EXCESS), users.visits)
    variances = share_moment(users.visits, belief.log_mean, belief.log_shape, 2) - belief.share**2
    *at_each, at_least = np.average(variances, axis=1, weights=weights)
    return np.array(at_each), at_least


def offset_to(logits: np.ndarray, panel: Panel) -> np.ndarray:
    """For each row of the panel users' logits, the shift that gives them the panel's mean."""
    offsets = np.zeros(len(logits))
    for _ in range(OFFSET_STEPS):
        means = np.average(expit(logits + offsets[:, None]), axis=1, weights=panel.weights)
        offsets += safe_logit(panel.mean) - safe_logit(means)
    return offsets


def unlike_the_log(panel: Panel, visits: np.ndarray) -> list[Notice]:
    """A notice if those who answered come much more or less often than the log's users."""
    logs = np.log(visits)
    apart = np.average(logs[panel.positions], weights=panel.weights) - logs.mean()
    allowed = max(UNLIKE, UNLIKE_ERRORS / panel.effective_weights.sum() ** 0.5)
    if abs(apart) <= logs.std() * allowed + 1e-9:
        return []
    theirs = np.average(visits[panel.positions], weights=panel.weights)
    unlike = (
        f"users are unlike the log's: they came {theirs:.1f} times on average, against "
        f"{visits.mean():.1f}. The shares of {'light' if apart > 0 else 'heavy'} users are "
        "extrapolated, and may be off by more than their intervals say. Ask users drawn at random."
    )
    return [Notice("panel_unlike_log", f"The panel's {unlike}", f"The survey's {unlike}")]
