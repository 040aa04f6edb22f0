"""Evidence that speaks through other markets gives way to surer evidence that contradicts it."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import expit

from pse_torch.notices import Notice
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.kind import Kind
from pse_torch.shares.market_fit import MarketFit, Reach


class Agreement(NamedTuple):
    evidence: Evidence  # the pieces that can all be true
    miss: float = 0.0  # logits from the level that they give to the nearest that the others allow
    warnings: Sequence[Notice] = ()


def reconcile(fit: MarketFit, given: Evidence) -> Agreement:
    """A figure for the log's own users is taken as exact, so it alone is not widened."""
    kept, miss, notices = Evidence(), 0.0, []
    for piece in given:
        if kept and piece.is_indirect:
            surer, other = fit.reach(kept), fit.reach(Evidence.of(piece))
            if other.least > surer.most or other.most < surer.least:
                if not kept.exact:
                    miss = max(miss, other.least - surer.middle, surer.middle - other.most)
                notices.append(_disagreement(kept, surer, piece, other))
                continue
        kept = Evidence.of(*kept, piece)
    return Agreement(kept, float(miss), notices)


def _disagreement(kept: Evidence, surer: Reach, piece: Kind, other: Reach) -> Notice:
    widened = "" if kept.exact else ", and the ranges were widened to reach the second"

    def text(first: str, second: str) -> str:
        return (
            f"The evidence disagrees: {first} puts the mean share at about "
            f"{expit(surer.middle):.0%}, and {second} contradicts that, with "
            f"{expit(other.least):.0%} to {expit(other.most):.0%}. The shares follow the first"
            f"{widened}. Check that both describe these users, and this category."
        )

    return Notice(
        "evidence_disagrees",
        text(kept.surest.describe(), piece.describe()),
        text(kept.surest.describe_briefly(), piece.describe_briefly()),
    )
