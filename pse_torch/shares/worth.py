"""How much each further kind of evidence would narrow this log's ranges."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pse_torch.reading.panel import Panel
from pse_torch.shares.belief import Doubt
from pse_torch.shares.figures import share_figures
from pse_torch.shares.market_fit import MarketFit
from pse_torch.shares.market_rule import MarketRule
from pse_torch.shares.outside import Outside

PANEL = 100


def worth_of_evidence(
    fit: MarketFit, rule: MarketRule, outside: Outside, inputs: pd.DataFrame
) -> dict[str, dict[str, float]]:
    """The ranges with each kind added, if it were to bear out the present estimate."""
    chosen = fit.sample_index
    fit, inputs = replace(fit, users=fit.sample), inputs.iloc[chosen]
    visits, centre = fit.users.visits, rule.draws.mean(0, keepdims=True)
    levels = {kind: float(expit(fit.users.level(centre, kind)[0])) for kind in ("mean", "pooled")}
    known = Outside(outside.figures)
    trials: dict[str, Outside] = {}
    if outside.panel is None:
        if not outside:
            trials["market"] = Outside({"market": _market_for(fit, levels)})
        if not outside.exact:
            trials |= {kind: Outside({**known.figures, kind: x}) for kind, x in levels.items()}
        if len(visits) > PANEL:
            panel = _imagined_panel(replace(rule, draws=centre), inputs, visits)
            trials["panel"] = replace(known, panel=panel)
    doubt = Doubt(0.0, fit.prior.visit_group_sd)
    worth = {}
    for kind, trial in trials.items():
        narrowed = replace(rule, draws=fit.draws(trial), doubt=doubt)
        groups = share_figures(narrowed, inputs, inputs, visits, exact=trial.exact).groups
        worth[kind] = range_widths(groups)
    return worth


def range_widths(groups: pd.DataFrame) -> dict[str, float]:
    """Of the mean share, of the groups by visits on average, and of the visits elsewhere."""
    widths, everyone = groups["pse_high"] - groups["pse_low"], groups.iloc[0]
    ends = everyone["visits_elsewhere_high"], everyone["visits_elsewhere_low"]
    return {
        "mean": float(widths.iloc[0]),
        "groups": float(widths[groups["by"] == "visits"].mean()),
        "elsewhere_factor": float(ends[0] / max(ends[1], 1e-9)),
    }


def _market_for(fit: MarketFit, levels: dict[str, float]) -> float:
    """The whole-market share that the prior expects of a firm at this level."""
    line = fit.prior.level_by_market
    odds = levels["mean"] / (1 - levels["mean"])
    market = expit((np.log(odds) - line.at(fit.traits.once, 0)) / line.coefficients[-1])
    return float(min(market, levels["pooled"]))


def _imagined_panel(rule: MarketRule, inputs: pd.DataFrame, visits: np.ndarray) -> Panel:
    random = np.random.default_rng(0)
    asked = np.sort(random.permutation(len(visits))[:PANEL])
    belief = rule.believe(inputs.iloc[asked], inputs, visits[asked])
    mean, shape = np.exp(belief.log_mean[0]), np.exp(belief.log_shape[0])
    elsewhere = random.negative_binomial(shape, shape / (shape + mean))
    return Panel.of_shares(asked, visits[asked] / (visits[asked] + elsewhere))
