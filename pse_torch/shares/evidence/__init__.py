"""What a firm knows from outside its log. A new kind is a file here, and a line in `KINDS`."""

from pse_torch.options import FitOptions
from pse_torch.reading.panel import Panel
from pse_torch.shares.evidence.category_rate import CategoryRate
from pse_torch.shares.evidence.kind import Figure, Kind, Roster
from pse_torch.shares.evidence.market_share import MarketShare
from pse_torch.shares.evidence.own_share import MeanShare, OwnShare, PooledShare
from pse_torch.shares.evidence.panel import PanelShares

# The surest first.
KINDS: list[type[Kind]] = [MeanShare, PooledShare, PanelShares, CategoryRate, MarketShare]


class Evidence(tuple[Kind, ...]):
    """At most one piece of each kind, in the order of `KINDS`."""

    @classmethod
    def of(cls, *pieces: Kind | None) -> "Evidence":
        """A later piece replaces an earlier one of its kind."""
        by_kind = {type(piece): piece for piece in pieces if piece is not None}
        return cls(by_kind[kind] for kind in KINDS if kind in by_kind)

    @classmethod
    def read(cls, options: FitOptions, log: Roster) -> "Evidence":
        return cls.of(*(kind.read(options, log) for kind in KINDS))

    @property
    def name(self) -> str:
        """The ``evidence`` of metrics.json."""
        return "panel" if self.panel else "aggregate" if self else "timing"

    @property
    def panel(self) -> Panel | None:
        return next((piece.answers for piece in self if isinstance(piece, PanelShares)), None)

    @property
    def figures(self) -> dict[str, float]:
        return {piece.name: piece.value for piece in self if isinstance(piece, Figure)}

    @property
    def exact(self) -> dict[str, float]:
        """The figures that describe the log's own users, which the shares are made to match."""
        return {piece.name: piece.value for piece in self if isinstance(piece, OwnShare)}

    def without(self, kind: type[Kind]) -> "Evidence":
        return Evidence(piece for piece in self if not isinstance(piece, kind))
