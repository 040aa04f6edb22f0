"""The distributions of the gap between visits to any site, by their names in ``iet``."""

from pse_torch.model.distributions.erlang import Erlang
from pse_torch.model.distributions.erlang1 import Erlang1
from pse_torch.model.distributions.erlang2 import Erlang2
from pse_torch.model.gaps import FocalGap

DISTRIBUTIONS: dict[str, type[FocalGap]] = {"erlang1": Erlang1, "erlang2": Erlang2}
DISTRIBUTIONS |= {f"erlang{shape}": Erlang.of_shape(shape) for shape in range(3, 9)}
BY_SHAPE = {kind.shape: kind for kind in DISTRIBUTIONS.values()}  # saved models hold the shape
