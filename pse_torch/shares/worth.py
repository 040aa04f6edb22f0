"""How much each further kind of evidence would narrow this log's ranges."""

from dataclasses import replace

import pandas as pd
from scipy.special import expit

from pse_torch.shares.belief import Discrepancy
from pse_torch.shares.evidence import KINDS, Evidence
from pse_torch.shares.evidence.kind import Estimate
from pse_torch.shares.figures import share_figures
from pse_torch.shares.group_sums import EVERYONE
from pse_torch.shares.market_fit import MarketFit
from pse_torch.shares.market_rule import MarketRule


def worth_of_evidence(
    fit: MarketFit, rule: MarketRule, evidence: Evidence, inputs: pd.DataFrame
) -> dict[str, dict[str, float]]:
    """The ranges with each kind added, if it were to bear out the present estimate."""
    fit, inputs = replace(fit, users=fit.sample), inputs.iloc[fit.sample_index]
    visits, centre = fit.users.visits, rule.draws.mean(0, keepdims=True)
    shares = {kind: float(expit(fit.users.level(centre, kind)[0])) for kind in ("mean", "pooled")}
    belief = replace(rule, draws=centre).believe(inputs, inputs, visits)
    estimate = Estimate(shares, belief, visits, fit.prior, fit.traits)
    discrepancy = Discrepancy(visit_group=fit.prior.visit_group_sd)
    worth = {}
    for kind in KINDS:
        if piece := kind.imagined(estimate, evidence):
            trial = Evidence.of(*evidence, piece)
            narrowed = replace(rule, draws=fit.draws(trial), doubt=discrepancy)
            groups = share_figures(narrowed, inputs, inputs, visits, exact=trial.exact).groups
            worth[kind.name] = range_widths(groups)
    return worth


def range_widths(groups: pd.DataFrame) -> dict[str, float]:
    """Of the mean share, of the groups by visits on average, and of the visits elsewhere."""
    widths = groups["pse_high"] - groups["pse_low"]
    everyone = groups.iloc[EVERYONE]
    low, high = everyone["visits_elsewhere_low"], everyone["visits_elsewhere_high"]
    return {
        "mean": float(widths.iloc[EVERYONE]),
        "groups": float(widths[groups["by"] == "visits"].mean()),
        "elsewhere_factor": float(high / max(low, 1e-9)),
    }
