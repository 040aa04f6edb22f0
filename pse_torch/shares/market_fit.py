"""From the prior over markets and a firm's evidence to its `MarketRule`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from pse_torch.shares.belief import Doubt, chunks, safe_logit
from pse_torch.shares.market_posterior import Normal, Users, offset_to, posterior
from pse_torch.shares.market_rule import EXCESS, LEVEL, Design, MarketRule, logits_of
from pse_torch.shares.outside import Outside
from pse_torch.shares.prior import MarketPrior, Traits

DRAWS = 32
SAMPLE = 2000  # users who stand for the log while the mode is sought
FEATURE_SD = 0.3  # logits for one sd of a feature, which only a panel can speak to
FOLDS = 10


@dataclass(frozen=True)
class MarketFit:
    """One log under the prior, ready for any evidence."""

    prior: MarketPrior
    traits: Traits
    design: Design
    users: Users
    slopes: Normal

    @classmethod
    def of(
        cls,
        inputs: pd.DataFrame,
        visits: np.ndarray,
        prior: MarketPrior,
        has_panel: bool,
        given_slopes: Mapping[str, float] = {},
    ) -> "MarketFit":
        """A slope that the user gave is held there, or with a panel is where the fit starts."""
        traits = Traits.of(visits)
        features = [name for name in inputs if name.startswith("feature:") and has_panel]
        design = Design.of(inputs, [*prior.slope_sds, *features])
        slopes = {**prior.slopes_of(traits), **given_slopes}
        sds = {**prior.slope_sds, **({} if has_panel else dict.fromkeys(given_slopes, 1e-6))}
        scales = design.scales.items()
        means = np.array([slopes.get(name, 0.0) * scale for name, scale in scales])
        spreads = np.array([sds[name] * x if name in sds else FEATURE_SD for name, x in scales])
        users = Users(design.matrix(inputs), visits)
        return cls(prior, traits, design, users, Normal(means, np.diag(spreads.clip(1e-6) ** 2)))

    @cached_property
    def sample_index(self) -> np.ndarray:
        """Evenly spaced in order of visits, so that light and heavy users are all there."""
        step = 1 + (len(self.users.visits) - 1) // SAMPLE
        return np.sort(np.argsort(self.users.visits, kind="stable")[step // 2 :: step])

    @property
    def sample(self) -> Users:
        """The users who stand for the log."""
        return self.users.take(self.sample_index)

    def posterior(
        self, outside: Outside, level_from_panel: bool = True, start: np.ndarray | None = None
    ) -> Normal:
        """The normal approximation under this evidence."""
        level, level_sd = self.prior.level_of(self.traits, outside.figures.get("market"))
        mean = np.r_[level, self.prior.gap.at(self.traits.tail), self.slopes.mean]
        variances = np.r_[level_sd**2, self.prior.gap.sd**2, np.diag(self.slopes.covariance)]
        exact = {kind: outside.figures[kind] for kind in outside.exact}
        asked = outside.panel
        panel = (asked, self.users.take(asked.positions)) if asked else None
        prior = Normal(mean, np.diag(variances))
        return posterior(prior, self.sample, exact, panel, level_from_panel, start)

    def draws(self, outside: Outside, level_from_panel: bool = True) -> np.ndarray:
        """Draws from the posterior, each moved to agree with the figures on the `sample`."""
        found, sample = self.posterior(outside, level_from_panel), self.sample
        draws = found.mean + _spread(len(found.mean)) @ np.linalg.cholesky(found.covariance).T
        # Strong slopes widen the gap whatever their sign, which a normal cannot know.
        central, near = (sample.gap(found.mean + x * (draws - found.mean)) for x in (0, 0.05))
        draws[:, EXCESS] += central + (near - central) / 0.05 - sample.gap(draws)
        if "market" in outside.figures:
            # Those who never come hold the rest of the market, so the pooled share is no lower.
            floor = _matched(draws, sample, "pooled", outside.figures["market"])
            draws[:, LEVEL] = np.maximum(draws[:, LEVEL], floor[:, LEVEL])
        for kind in outside.exact[:1]:
            draws = _matched(draws, sample, kind, outside.figures[kind])
        return draws

    def rule(self, outside: Outside, level_from_panel: bool = True) -> MarketRule:
        """The rule, whose shares match any mean or pooled figure on all users."""
        draws = self.draws(outside, level_from_panel)
        # With both figures, the mean sets the level, and the pooled share the excess.
        for kind, part in zip(outside.exact, (LEVEL, EXCESS), strict=False):
            draws = _matched_together(draws, self.users, kind, outside.figures[kind], part)
        doubt = Doubt(0.0, self.prior.visit_group_sd, self.prior.other_group_sd)
        rule = MarketRule(self.design, draws, doubt)
        if level_from_panel or outside.panel is None:
            return rule
        logits = logits_of(draws, self.users.take(outside.panel.positions).matrix)
        miss = abs(float(offset_to(logits, outside.panel).mean()))
        return replace(rule, margin=miss, doubt=replace(doubt, level=miss))

    def held_out(self, outside: Outside) -> np.ndarray:
        """Each panel user's share, as predicted from the rest of the panel."""
        panel = outside.panel
        assert panel is not None
        start, folds = self.posterior(outside).mean, np.arange(len(panel.shares)) % FOLDS
        predictions = np.empty(len(folds))
        for held in (folds == fold for fold in np.unique(folds)):
            mode = self.posterior(replace(outside, panel=panel.take(~held)), start=start).mean
            matrix = self.users.take(panel.positions[held]).matrix
            predictions[held] = expit(logits_of(mode[None], matrix)[0])
        return predictions


def _spread(parts: int) -> np.ndarray:
    """[DRAWS, parts] standard normal points, in opposite pairs and as uncorrelated as can be."""
    half = ndtri(0.5 + (np.arange(DRAWS // 2) + 0.5) / DRAWS)
    others = np.random.default_rng(0).normal(size=(len(half), parts - 1))
    points = np.column_stack([half, others])
    points[:, : len(half)] = np.linalg.qr(points[:, : len(half)])[0]
    points /= np.sqrt((points**2).mean(0))
    return np.vstack([points, -points])


def _matched(draws: np.ndarray, users: Users, kind: str, share: float) -> np.ndarray:
    """Each draw, with the level that gives about this share."""
    draws = draws.copy()
    for _ in range(12):
        miss = safe_logit(share) - users.level(draws, kind)
        draws[:, LEVEL] += miss.clip(-2, 2)
        if np.abs(miss).max() < 0.005:
            break
    return draws


def _matched_together(
    draws: np.ndarray, users: Users, kind: str, share: float, part: int
) -> np.ndarray:
    """All draws moved alike, by the secant method, until their average gives this share."""
    direction = np.eye(draws.shape[1])[part]

    def miss(shift: float) -> float:
        moved = draws + shift * direction
        totals = [users.take(chunk).totals(moved, kind) for chunk in chunks(len(users.visits))]
        return float(users.logit_from(np.sum(totals, 0).mean(), kind) - safe_logit(share))

    shift, missed, slope = 0.0, miss(0.0), 1.0 if part == LEVEL else -1.0
    for _ in range(12):
        if abs(missed) < 1e-7 or abs(slope) < 1e-3:  # a flat slope: the figure is out of reach
            break
        step = float(np.clip(-missed / slope, -2, 2))
        shift, before = shift + step, missed
        missed = miss(shift)
        slope = (missed - before) / step
    return draws + shift * direction
