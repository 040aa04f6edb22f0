"""The stage that splits the visits and spend elsewhere among named competitors."""

from dataclasses import dataclass, field

from pse_torch.analysis.shares import Shares
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.reading.competitors import MOST_IN_ALL, read_competitors
from pse_torch.shares.competitors import split_elsewhere
from pse_torch.shares.groups import OTHER

OURSELVES = ("us", "we", "you", "own", "ours")
THE_REST = ("other", "others", "all other", "all others", "rest", OTHER)
ROUNDING = 0.01  # of the market: a smaller remainder is nobody's


@dataclass(frozen=True)
class Competitors:
    """Shares of the whole market. With none, a saved model's are used."""

    shares: dict[str, float] = field(default_factory=dict)
    is_whole: bool = True  # whether they are known to cover every competitor
    notices: list[Notice] = field(default_factory=list)

    @classmethod
    def read(cls, options: FitOptions, dataset: Dataset) -> "Competitors":
        if options.competitors is None:
            return cls()
        given, notices = read_competitors(options.competitors)
        firm = [str(name).casefold() for name in dataset.record.firm or ()]
        ours = [given.pop(name) for name in [*given] if name.casefold() in (*OURSELVES, *firm)]
        rest = [given.pop(name) for name in [*given] if name.casefold() in THE_REST]
        shares = {name: share for name, share in given.items() if share > 0}
        if not shares:
            raise InputError("competitors names nobody but you. Give at least one competitor.")
        if nothing := [name for name in given if name not in shares]:
            text = f"Left out competitors with a share of 0: {', '.join(map(repr, nothing))}."
            notices.append(Notice("competitors_without_share", text))
        own, named = sum(ours) if ours else options.figures.get("market"), sum(shares.values())
        if own is not None and own + named > MOST_IN_ALL:
            raise InputError(
                f"The competitors' shares ({named:.0%}) and your own ({own:.0%}) add up to more "
                "than the whole market. If your own firm is in the list, call it 'us'."
            )
        if own is None and named + sum(rest) > 1 - ROUNDING / 2:
            text = (
                "The competitors' shares leave none of the market for you. If your own firm is in "
                "the list, call it 'us'."
            )
            notices.append(Notice("competitors_fill_market", text))
        if own is not None and (left := 1 - own - named) > ROUNDING:
            shares[OTHER] = left
        elif sum(rest):
            shares[OTHER] = sum(rest)
        return cls(shares, own is not None or bool(rest), notices)

    def add_to(self, shares: Shares) -> None:
        analysis, notices = shares.analysis, list(self.notices)
        everyone = analysis.table("groups").iloc[0].to_dict()
        if self.shares:
            analysis.market_shares = dict(self.shares)
        if not self.is_whole and (left := 1 - sum(self.shares.values())) > ROUNDING:
            # Your share of the market is at most your share of your own users.
            most = everyone["visits"] / (everyone["visits"] + everyone["visits_elsewhere_low"])
            if left - most > ROUNDING:
                analysis.market_shares[OTHER] = left - most
            notices.append(_own_share_assumed(left, min(left, most)))
        if analysis.market_shares:
            analysis.competitors = split_elsewhere(analysis.market_shares, everyone)
            analysis.metrics["competitors"] = dict(
                zip(analysis.competitors["competitor"], analysis.competitors["part"], strict=True)
            )
            analysis.warn(notices)


def _own_share_assumed(left: float, own: float) -> Notice:
    return Notice.for_director(
        "own_market_share_assumed",
        f"The named competitors leave {left:.0%} of the market, and {own:.0%} was taken to be "
        "yours. If you have less, their parts are too high.",
        "Add your own share to competitors, under the name 'us'.",
    )
