"""From the prior over markets and a firm's evidence to its `MarketRule`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from pse_torch.reading.panel import Panel
from pse_torch.shares.belief import OFFSET, Discrepancy
from pse_torch.shares.covariates import Covariates
from pse_torch.shares.elsewhere import share_moment
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.panel import PanelShares, offset_to
from pse_torch.shares.market_posterior import Normal, posterior
from pse_torch.shares.market_rule import EXCESS, LEVEL, Design, MarketRule, belief_of, logits_of
from pse_torch.shares.prior import MarketPrior, Traits

DRAWS = 32
SAMPLE = 2000  # users who stand for the log while the mode is sought
FEATURE_SD = 0.3  # logits for one sd of a feature, which only a panel can speak to
FOLDS = 10
STRETCH = 1.3  # takes the outermost draws to 2.8 standard deviations
FIXED_SD = 1e-6  # holds a slope where it is
SMALL_STEP = 0.05  # of the way from the mode to a draw, over which the gap is linear


class Reach(NamedTuple):
    """The logits of the mean share that some evidence allows."""

    least: float
    middle: float
    most: float


@dataclass(frozen=True)
class MarketFit:
    """One log under the prior, ready for any evidence."""

    prior: MarketPrior
    traits: Traits
    widening: float  # of every sd, for a log unlike those that the prior was learned on
    design: Design
    users: Covariates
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
        found = Traits.of(visits)
        traits, widening = prior.held(found), prior.widening(**vars(found))
        features = [name for name in inputs if name.startswith("feature:")] if has_panel else []
        design = Design.of(inputs, [*prior.slope_sds, *features, OFFSET])
        slopes = {**prior.slopes_of(traits), **given_slopes, OFFSET: 1.0}
        sds = {name: widening * sd for name, sd in prior.slope_sds.items()}
        sds[OFFSET] = FIXED_SD
        if not has_panel:
            sds |= dict.fromkeys(given_slopes, FIXED_SD)
        means, spreads = [], []  # of the slopes on the standardised inputs
        for name, scale in design.scales.items():
            means.append(slopes.get(name, 0.0) * scale)
            spreads.append(sds[name] * scale if name in sds else FEATURE_SD)
        variances = np.array(spreads).clip(FIXED_SD) ** 2
        users = Covariates(design.matrix(inputs), visits)
        slope_prior = Normal(np.array(means), np.diag(variances))
        return cls(prior, traits, widening, design, users, slope_prior)

    @cached_property
    def sample_index(self) -> np.ndarray:
        """Evenly spaced in order of visits, so that light and heavy users are all there."""
        step = 1 + (len(self.users.visits) - 1) // SAMPLE
        return np.sort(np.argsort(self.users.visits, kind="stable")[step // 2 :: step])

    @property
    def sample(self) -> Covariates:
        """The users who stand for the log."""
        return self.users.take(self.sample_index)

    def posterior(self, evidence: Evidence, start: np.ndarray | None = None) -> Normal:
        """The normal approximation under this evidence."""
        level, level_sd = self._level_prior(evidence)
        mean = np.r_[level, self.prior.gap.at(self.traits.tail), self.slopes.mean]
        gap_sd = self.prior.gap.sd * max((piece.gap_widening() for piece in evidence), default=1)
        sds = self.widening * np.array([level_sd, gap_sd])
        variances = np.r_[sds**2, np.diag(self.slopes.covariance)]
        prior = Normal(mean, np.diag(variances))
        return posterior(prior, self.sample, self.users, evidence, mean if start is None else start)

    def _level_prior(self, evidence: Evidence) -> tuple[float, float]:
        """The mean and sd that the surest piece with a say gives, or else other markets'."""
        for piece in evidence:
            if given := piece.level_prior(self.prior, self.traits):
                return given
        return self.prior.level.at(self.traits.once), self.prior.level.sd

    def draws(self, evidence: Evidence, stretch: float = 1.0) -> np.ndarray:
        """Draws from the posterior, each moved to agree with the figures on the `sample`."""
        found, sample = self.posterior(evidence), self.sample
        root = stretch * np.linalg.cholesky(found.covariance)
        draws = found.mean + _spread(len(found.mean)) @ root.T
        # Strong slopes widen the gap whatever their sign, which a normal cannot know.
        central = sample.gap(np.tile(found.mean, (len(draws), 1)))
        near = sample.gap(found.mean + SMALL_STEP * (draws - found.mean))
        draws[:, EXCESS] += central + (near - central) / SMALL_STEP - sample.gap(draws)
        if evidence.exact:
            kind, share = next(iter(evidence.exact.items()))  # the surest
            draws = sample.matched(draws, kind, share)
        elif evidence and (expected := evidence.surest.expected_mean()):
            # The spread of the draws would otherwise pull their average towards a half.
            draws = sample.matched_together(draws, "mean", expected, LEVEL)
        if "pooled" not in evidence.exact:  # which leaves a bound nothing to move
            for piece in evidence:
                draws = piece.bounded(draws, sample, EXCESS if evidence.exact else LEVEL)
        return draws

    def reach(self, evidence: Evidence) -> Reach:
        """How low and how high this evidence lets the mean share be."""
        levels = self.sample.level(self.draws(evidence, STRETCH), "mean")
        return Reach(*np.quantile(levels, [0, 0.5, 1]))

    def rule(self, evidence: Evidence) -> MarketRule:
        """The rule, whose shares match any mean or pooled figure on all users."""
        draws = self.draws(evidence)
        # With both figures, the mean sets the level, and the pooled share the excess.
        for (kind, share), part in zip(evidence.exact.items(), (LEVEL, EXCESS), strict=False):
            draws = self.users.matched_together(draws, kind, share, part)
        discrepancy = Discrepancy(0.0, self.prior.visit_group_sd, self.prior.other_group_sd)
        return MarketRule(discrepancy, self.design, draws)

    def rule_against(self, evidence: Evidence, panel: Panel) -> MarketRule:
        """The rule at a figure's level, with intervals that hold a panel which contradicts it."""
        rule = self.rule(Evidence.of(*evidence, PanelShares(panel, sets_level=False)))
        logits = logits_of(rule.draws, self.users.take(panel.positions).matrix)
        miss = abs(float(offset_to(logits, panel).mean()))
        return rule.widened(miss)

    def held_out(self, panel: Panel) -> np.ndarray:
        """Each panel user's share, as predicted from the rest of the panel."""
        start = self.posterior(Evidence.of(PanelShares(panel))).mean
        folds = np.arange(len(panel.shares)) % FOLDS
        predictions = np.empty(len(folds))
        for fold in np.unique(folds):
            held = folds == fold
            mode = self.posterior(Evidence.of(PanelShares(panel.take(~held))), start).mean
            matrix = self.users.take(panel.positions[held]).matrix
            predictions[held] = expit(logits_of(mode[None], matrix)[0])
        return predictions

    def concentration(self, rule: MarketRule) -> float:
        """That of beta distributions which spread as far as the rule's beliefs of users do."""
        sample = self.sample
        belief = belief_of(
            logits_of(rule.draws, sample.matrix), rule.draws[:, EXCESS], sample.visits
        )
        share = belief.share.mean(0)
        squares = share_moment(sample.visits, belief.log_mean, belief.log_shape, 2).mean(0)
        return float((share - squares).mean() / max((squares - share**2).mean(), 1e-9))


def _spread(parts: int) -> np.ndarray:
    """[DRAWS, parts] standard normal points, in opposite pairs and as uncorrelated as can be."""
    half = ndtri(0.5 + (np.arange(DRAWS // 2) + 0.5) / DRAWS)
    others = np.random.default_rng(0).normal(size=(len(half), parts - 1))
    points = np.column_stack([half, others])
    points[:, : len(half)] = np.linalg.qr(points[:, : len(half)])[0]
    points /= np.sqrt((points**2).mean(0))
    return np.vstack([points, -points])
