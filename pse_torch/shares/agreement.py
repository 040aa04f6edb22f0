"""Evidence that speaks through other markets gives way to surer evidence that contradicts it."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import expit

from pse_torch.shares.evidence import Evidence
from pse_torch.shares.market_fit import MarketFit


class Agreement(NamedTuple):
    evidence: Evidence  # the pieces that can all be true
    miss: float = 0.0  # logits from the level that they give to the nearest that the others allow
    warnings: Sequence[str] = ()


def reconcile(fit: MarketFit, given: Evidence) -> Agreement:
    """A figure for the log's own users is taken as exact, so it alone is not widened."""
    kept, miss, warnings = Evidence(), 0.0, []
    for piece in given:
        if kept and piece.is_indirect:
            (low, centre, high), (least, _, most) = fit.reach(kept), fit.reach(Evidence.of(piece))
            if least > high or most < low:
                miss = 0.0 if kept.exact else max(miss, least - centre, centre - most)
                warnings.append(
                    f"The evidence disagrees: {kept[0].describe()} puts the mean share at about "
                    f"{expit(centre):.0%}, and {piece.describe()} contradicts that, with "
                    f"{expit(least):.0%} to {expit(most):.0%}. The shares follow the first"
                    f"{', and the ranges were widened to reach the second' * (not kept.exact)}. "
                    "Check that both describe these users, and this category."
                )
                continue
        kept = Evidence.of(*kept, piece)
    return Agreement(kept, float(miss), warnings)
