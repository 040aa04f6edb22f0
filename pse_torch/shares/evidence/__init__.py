"""What a firm knows from outside its log. A new kind is a file here, with a subclass of `Kind`."""

import inspect
import pkgutil
from importlib import import_module

from pse_torch.options import FitOptions
from pse_torch.reading.panel import Panel
from pse_torch.shares.evidence.kind import Figure, Kind, Roster
from pse_torch.shares.evidence.own_share import OwnShare
from pse_torch.shares.evidence.panel import PanelShares


def _find_kinds() -> list[type[Kind]]:
    """Each subclass of `Kind` with a name that a module of this folder defines, surest first."""
    kinds = []
    for file in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{file.name}")
        for _, found in inspect.getmembers(module, inspect.isclass):
            is_defined_here = found.__module__ == module.__name__
            if is_defined_here and issubclass(found, Kind) and hasattr(found, "name"):
                kinds.append(found)
    return sorted(kinds, key=lambda kind: kind.rank)


KINDS = _find_kinds()
globals().update({kind.__name__: kind for kind in KINDS})  # each can be imported from here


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
        if self.panel:
            return "panel"
        return "aggregate" if self else "timing"

    @property
    def surest(self) -> Kind:
        return self[0]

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
