"""Evidence in money. The rule has taken it for a share of visits, which is its best guide to that.

Here the amount of a visit elsewhere is scaled until the spend agrees with it. The doubt about that
amount then falls on the visits, and no longer on the spend.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pse_torch.reading.panel import Panel
from pse_torch.shares.basis import Case
from pse_torch.shares.belief import TINY, Rule, chunks
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.figures import spend_shares
from pse_torch.shares.group_sums import EVERYONE, spend_share
from pse_torch.shares.spend import Spend

SAMPLE = 10_000  # users who stand for the log while a mean share is matched
MOST_LOG_SCALE = 3.0
ANSWERS_DOUBT = 1.5  # times their sampling variance: the rule has already read the same answers
NONE_AT_ALL = 0.25  # an answer of 0 was rounded down, from about this part of the least other one


def matched_spend(spend: Spend, rule: Rule, case: Case) -> Spend:
    """For evidence whose surest piece is in money."""
    figures, panel, basket = case.evidence.figures, case.evidence.panel, spend.basket
    here, (each_user, totals) = np.nansum(spend.here), _expected(spend, rule, case)
    if here <= 0 or not totals.all():  # refunds outweigh sales, or nothing goes elsewhere
        return spend
    scale, sd, sets_total = 1.0, 0.0, False
    if "pooled" in figures:
        scale, sets_total = here * (1 / figures["pooled"] - 1) / totals.mean(), True
    elif "mean" in figures:
        scale = _scale_for_mean(figures["mean"], spend, rule, case)
    elif panel:
        total, sd = _total_from_answers(panel, spend, each_user, totals)
        scale, sets_total = total / totals.mean(), True
    elif "market" in figures:
        scale = min(here * (1 / figures["market"] - 1) / totals.mean(), 1.0)
    basket = replace(
        basket, scale=float(scale), market_sd=sd, visits_sd=basket.market_sd, sets_total=sets_total
    )
    return Spend(spend.here, scale * spend.each_elsewhere, basket)


def cap_at_market(users: pd.DataFrame, groups: pd.DataFrame, evidence: Evidence) -> None:
    """No range of spend elsewhere exceeds the rest of a market whose share is known by value."""
    if "market" not in evidence.figures or not any(piece.of_spend for piece in evidence):
        return
    most = groups["spend"].iloc[EVERYONE] * (1 / evidence.figures["market"] - 1)
    for table in (users, groups):
        high = table["spend_elsewhere_high"].clip(upper=most)
        table["spend_elsewhere_high"] = np.maximum(high, table["spend_elsewhere"])
    groups["spend_share_low"] = spend_share(groups, "spend_elsewhere_high")


def _expected(spend: Spend, rule: Rule, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The spend elsewhere: each user's over all draws, and everyone's in each draw."""
    each_user, totals = [], []
    for some in chunks(len(case.visits)):
        belief = rule.believe(case.inputs.iloc[some], case.estimates.iloc[some], case.visits[some])
        draws = np.exp(belief.log_mean) * spend.each_elsewhere[some]
        each_user.append(draws.mean(0))
        totals.append(draws.sum(1))
    return np.concatenate(each_user), np.sum(totals, 0)


def _scale_for_mean(share: float, spend: Spend, rule: Rule, case: Case) -> float:
    some = slice(None, None, 1 + (len(case.visits) - 1) // SAMPLE)
    spend, visits = spend.take(some), case.visits[some]
    belief = rule.believe(case.inputs.iloc[some], case.estimates.iloc[some], visits)

    def miss(log_scale: float) -> float:
        scaled = replace(spend, each_elsewhere=np.exp(log_scale) * spend.each_elsewhere)
        return float(np.nanmean(spend_shares(belief, visits, scaled)) - share)

    if not miss(-MOST_LOG_SCALE) > 0 > miss(MOST_LOG_SCALE):
        return 1.0  # no amount would give it
    return float(np.exp(brentq(miss, -MOST_LOG_SCALE, MOST_LOG_SCALE, xtol=1e-4)))


def _total_from_answers(
    panel: Panel, spend: Spend, expected: np.ndarray, totals: np.ndarray
) -> tuple[float, float]:
    """Everyone's spend elsewhere, and the sd of its log.

    An answer and the log's own spend give that user's spend elsewhere. A ratio estimator carries
    those to everyone, and is weighed against the rule's own total by their variances.
    """
    logs = np.log(totals)
    centre, variance = logs.mean(), logs.var() + spend.basket.market_sd**2
    panel = panel.take(np.flatnonzero(spend.here[panel.positions] > 0))
    if len(panel.shares) > 1 and 0 < panel.mean < 1:
        shares = panel.shares.clip(NONE_AT_ALL * panel.shares[panel.shares > 0].min())
        stated = panel.weights * spend.here[panel.positions] * (1 / shares - 1)
        predicted = panel.weights * expected[panel.positions]
        ratio = stated.sum() / predicted.sum()
        misses = ((stated - ratio * predicted) ** 2).sum() / stated.sum() ** 2
        # Large users whom the survey missed may stray as far, for their size, as those whom it has.
        unasked = np.delete(expected, panel.positions) / expected.sum()
        of_unasked = (unasked**2).sum() * predicted.sum() ** 2 / (predicted**2).sum()
        part = max(len(unasked) / len(expected), unasked.sum() ** 2 + of_unasked)
        error = ANSWERS_DOUBT * misses * part + TINY
        trust = variance / (variance + error)
        centre += trust * (np.log(ratio * expected.sum()) - centre)
        variance = trust * error
    return float(np.exp(centre)), float(variance**0.5)
