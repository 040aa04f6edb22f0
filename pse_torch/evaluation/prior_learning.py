"""Learn the prior over markets from markets whose shares are known, each source with equal say.

A spread is measured on each source about what the other sources say, since that is the error that
a new market will meet.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logit

from pse_torch.evaluation.markets import Market, source_weights
from pse_torch.shares.groups import groupings
from pse_torch.shares.logistic import fit_logistic
from pse_torch.shares.market_rule import Design
from pse_torch.shares.periods import movements
from pse_torch.shares.prior import (
    Line,
    MarketPrior,
    Traits,
    learned_prior,
    market_terms,
    rate_logit,
    unevenness,
)
from pse_torch.shares.spend import Basket, Spend, typical_amount

RULE = ("visits", "gap", "basket", "basket_spread", "size")  # inputs with a slope of their own
OPEN = (
    "once",
    "curve",
    "span",
    "recency",
    "irregularity",
)  # with a slope of 0 until a panel speaks
INPUTS = (*RULE, *OPEN)
RIDGE = 0.02  # on a line's slopes, as a part of their information
UNKNOWN = 1e6  # the variance of a slope on an input that a market lacks


@dataclass(frozen=True)
class Fitted:
    """What one market says, with every label."""

    market: Market
    traits: Traits
    score: np.ndarray  # of the slopes of INPUTS at 0, and
    information: np.ndarray  # their information, both for one user
    slopes: np.ndarray
    slope_covariance: np.ndarray
    group_misses: list[float]  # squared, in logits, less what chance explains
    size_group_misses: list[float]
    trend: "Trend"
    trend_by_index: "Trend"


@dataclass(frozen=True)
class Trend:
    """A market's monthly log share against a movement in its visits."""

    slope: float = np.nan
    misses: tuple[float, ...] = ()  # squared, less what chance explains


def inputs_of(market: Market, with_size: bool) -> pd.DataFrame:
    """What the rule reads of a market's users."""
    if not with_size or market.size is None:
        return market.summaries
    return market.summaries.assign(size=np.log(np.where(market.size > 0, market.size, np.nan)))


def fit_market(market: Market) -> Fitted:
    """This looks at one market alone, so it serves every choice of sources."""
    inputs, shares, users = inputs_of(market, True), market.shares, len(market.shares)
    design = Design.of(inputs, list(INPUTS))
    present = [INPUTS.index(name) for name in design.scales]
    matrix, scales = design.matrix(inputs), np.array(list(design.scales.values()))
    raw = np.zeros((len(INPUTS), users))
    raw[present] = matrix * scales[:, None]
    spread = shares.mean() * (1 - shares.mean())
    score = raw @ (shares - shares.mean()) * spread / shares.var() / users
    information = raw @ raw.T * spread**2 / shares.var() / users

    def fitted(rows: np.ndarray) -> np.ndarray:
        penalties = np.r_[0.0, np.ones(len(rows))]
        return fit_logistic(np.vstack([np.ones(users), rows]).T, shares, penalties)

    slopes, covariance = np.zeros(len(INPUTS)), UNKNOWN * np.eye(len(INPUTS))
    slopes[present] = fitted(matrix)[1:] / scales
    both = np.ix_(present, present)
    covariance[both] = np.linalg.inv(information[both] * users + np.diag(scales**2))

    unsized = matrix[[name != "size" for name in design.scales]]
    level, *weights = fitted(unsized)
    predicted = expit(level + np.array(weights) @ unsized)

    by_size = [] if market.size is None else _misses(shares, predicted, _thirds(market.size))
    return Fitted(
        market,
        Traits.of(market.visits),
        score,
        information,
        slopes,
        covariance,
        _misses(shares, predicted, groupings(market.visits)["visits"].codes),
        by_size,
        *_trends(market),
    )


def _trends(market: Market) -> tuple[Trend, Trend]:
    """With no index, and with one of the market's visits. The misses allow for one of spend."""
    if (daily := market.daily) is None:
        return Trend(), Trend()
    months = daily.resample("MS").sum()
    months = months[~movements(daily["here"], "month")["partial"] & (months["here"] > 0)]
    if len(months) < 3:
        return Trend(), Trend()
    shares = months["here"] / months["users"]
    chance = float(((1 - shares) / months["users"]).mean())

    def trend(indexes: pd.DataFrame) -> Trend:
        moved = np.diff(np.log(months[["here"]].to_numpy() / indexes.to_numpy()), axis=0).T
        changes = np.diff(np.log(shares))
        slope = moved[0] @ changes / (moved[0] @ moved[0] + 1e-9)
        free = (len(months) - 1) / (len(months) - 2)
        return Trend(
            float(slope), tuple(free * (changes - slope * moved).ravel() ** 2 / 2 - chance)
        )

    return trend(pd.DataFrame(months.index.days_in_month)), trend(months.filter(like="market"))


def learn_prior(fits: list[Fitted]) -> MarketPrior:
    """The prior that these markets give."""
    once = [fit.traits.once for fit in fits]
    levels = logit([fit.market.shares.mean() for fit in fits])
    whole = logit([fit.market.whole_market or np.nan for fit in fits])
    gaps = levels - logit([fit.market.pooled for fit in fits])
    rates = np.array([[*fit.market.rates.values(), np.nan, np.nan][:2] for fit in fits])
    ratios, repeats = np.log([fit.market.visits.mean() for fit in fits] / rates[:, 0]), rates - 1
    traits = pd.DataFrame(vars(fit.traits) for fit in fits).assign(market=whole, rate=ratios)
    traits["unevenness"] = uneven = [
        unevenness(fit.market.visits) if fit.market.buyers else np.nan for fit in fits
    ]
    slopes, slope_sds = _slopes(fits)
    own_basket, basket_sd, user_basket_sd = _baskets([fit.market for fit in fits])
    index_sd = _root_mean(fits, lambda fit: fit.trend_by_index.misses)
    trend_sd = max(_root_mean(fits, lambda fit: fit.trend.misses) ** 2 - index_sd**2, 0) ** 0.5
    return MarketPrior(
        level=_line(fits, np.c_[once], levels),
        level_by_market=_line(fits, np.array([*map(market_terms, once, whole)]), levels),
        rate_sd=_root_mean(fits, _rate_misses),
        heavier=_heavier_line(fits, np.array(uneven)),
        rate_growth=_line(fits, np.empty((len(fits), 0)), np.log2(repeats[:, 0] / repeats[:, 1])),
        gap=_line(fits, np.c_[[fit.traits.tail for fit in fits]], gaps),
        slopes=slopes,
        slope_sds=slope_sds,
        visit_group_sd=_root_mean(fits, lambda fit: fit.group_misses),
        other_group_sd=_root_mean(fits, lambda fit: fit.size_group_misses),
        own_basket=own_basket,
        basket_sd=basket_sd,
        user_basket_sd=user_basket_sd,
        trend=_line(fits, np.empty((len(fits), 0)), np.array([fit.trend.slope for fit in fits])),
        trend_by_index=_line(
            fits, np.c_[once] ** 2, np.array([x.trend_by_index.slope for x in fits])
        ),
        index_sd=index_sd,
        trend_sd=trend_sd,
        spans=traits.agg(["min", "max"]).to_dict("list"),
    )


def _rate_misses(fit: Fitted) -> list[float]:
    """Squared, in logits, less the users' own scatter, which every range adds."""
    market = fit.market
    if not market.rates:
        return []
    mean, ratio = market.shares.mean(), market.visits.mean() / market.rate
    chance = market.shares.var() / len(market.shares) / (mean * (1 - mean)) ** 2
    return [float((logit(mean) - rate_logit(ratio)) ** 2 - chance)]


def _heavier_line(fits: list[Fitted], uneven: np.ndarray) -> Line:
    """The package's own line, unless two sources or more have buyers who are not users."""
    values = np.array([_heavier(fit.market) for fit in fits])
    sources = np.array([fit.market.source for fit in fits])
    if len(set(sources[np.isfinite(values)])) < 2:
        return learned_prior().heavier
    return _line(fits, np.c_[uneven], values)


def _heavier(market: Market) -> float:
    """As `MarketPrior.heavier`. A market in which every buyer is a user says nothing of it."""
    if not market.buyers or market.buyers == len(market.visits):
        return np.nan
    of_users = (market.visits + market.elsewhere).mean()
    return float(np.log(of_users / market.rate) / (1 - len(market.visits) / market.buyers))


def _held_out(fits: list[Fitted]) -> list[np.ndarray]:
    sources = np.array([fit.market.source for fit in fits])
    return [sources == source for source in np.unique(sources)]


def _line(fits: list[Fitted], traits: np.ndarray, values: np.ndarray) -> Line:
    known = np.isfinite(traits).all(1) & np.isfinite(values)
    fits, values = [fit for fit, kept in zip(fits, known, strict=True) if kept], values[known]
    design = np.column_stack([np.ones(len(values)), traits[known]])
    weights = source_weights([fit.market for fit in fits])

    def solve(weights: np.ndarray) -> np.ndarray:
        spreads = (
            np.diag(np.atleast_2d(np.cov(design.T, aweights=weights, bias=True))) * weights.sum()
        )
        normal = (design.T * weights) @ design + np.diag(RIDGE * spreads + 1e-9)
        return np.linalg.solve(normal, design.T @ (weights * values))

    errors = np.empty(len(values))
    for held in _held_out(fits):
        errors[held] = (values - design @ solve(weights * ~held))[held]
    return Line(solve(weights).tolist(), float(np.sqrt(weights @ errors**2)))


def _slopes(fits: list[Fitted]) -> tuple[dict[str, float], dict[str, float]]:
    """One set of slopes for the least relative error, and how far markets stray from each."""
    weights, rule = source_weights([fit.market for fit in fits]), slice(len(RULE))
    units = np.ones((len(fits), len(INPUTS)))
    units[:, 0] = [fit.traits.depth for fit in fits]
    scores = units * [fit.score for fit in fits]
    informations = units[:, None] * units[:, :, None] * [fit.information for fit in fits]

    def solve(weights: np.ndarray) -> np.ndarray:
        normal = np.tensordot(weights, informations, 1)[rule, rule]
        normal += np.diag(RIDGE * np.diag(normal) + 1e-9)
        return np.r_[np.linalg.solve(normal, (weights @ scores)[rule]), np.zeros(len(OPEN))]

    misses, slopes = np.array([fit.slopes for fit in fits]), solve(weights)
    for held in _held_out(fits):
        others = solve(weights * ~held)
        misses[held] -= units[held] * np.where(others, others, slopes)  # 0: no other source has it
    covariances = np.array([fit.slope_covariance for fit in fits])

    def surprise(log_sds: np.ndarray) -> float:
        total = covariances + np.diag(np.exp(2 * log_sds))
        squares = (misses * np.linalg.solve(total, misses[..., None])[..., 0]).sum(1)
        return float(weights @ (np.linalg.slogdet(total)[1] + squares))

    log_sds = minimize(surprise, np.full(len(INPUTS), -1.0), bounds=[(-3, 1)] * len(INPUTS)).x
    sds = dict(zip(INPUTS, np.exp(log_sds).tolist(), strict=True))
    return dict(zip(RULE, slopes.tolist(), strict=False)), sds


def _thirds(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, kind="stable")) * 3 // len(values)


def _misses(shares: np.ndarray, predicted: np.ndarray, codes: np.ndarray) -> list[float]:
    misses = []
    for group in (codes == code for code in np.unique(codes)):
        if 30 <= group.sum() <= 0.9 * len(group):
            errors, mean = (shares - predicted)[group], predicted[group].mean()
            excess = errors.mean() ** 2 - errors.var() / len(errors)
            misses.append(float(excess / (mean * (1 - mean)) ** 2 / (1 - group.mean())))
    return misses


def _root_mean(fits: list[Fitted], squares: Callable[[Fitted], Sequence[float]]) -> float:
    fits = [fit for fit in fits if squares(fit)]
    means = [np.mean(squares(fit)) for fit in fits]
    return float(np.sqrt(max(source_weights([fit.market for fit in fits]) @ means, 0.0)))


def _baskets(markets: list[Market]) -> tuple[float, float, float]:
    """The weight of a user's own mean amount, and the errors left, for a market and for a user."""
    markets = [market for market in markets if market.spend_elsewhere is not None]
    rows = []
    for market in markets:
        amounts, truth = market.dataset.amounts, market.spend_elsewhere
        assert amounts is not None and truth is not None
        basket = Basket(typical_amount(market.dataset), 1.0, 0.0, 0.0)
        own = Spend.of(market.dataset.timeline, amounts, basket).each_elsewhere
        away = (market.elsewhere > 0) & (truth > 0) & (own > 0)
        there = truth[away] / market.elsewhere[away]
        moments = np.cov(own[away] / basket.typical, there / there.mean())
        weight = moments[0, 1] / (moments[0, 0] + 1e-9)
        guess = Spend.of(
            market.dataset.timeline, amounts, replace(basket, own_weight=weight.clip(0, 0.9))
        )
        total = np.log(truth.sum() / (guess.each_elsewhere @ market.elsewhere))
        rows.append([weight, total**2, np.mean(np.log(there / guess.each_elsewhere[away]) ** 2)])
    weight, market_variance, user_variance = source_weights(markets) @ np.array(rows)
    return float(weight.clip(0, 0.9)), float(market_variance**0.5), float(user_variance**0.5)
