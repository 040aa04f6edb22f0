"""Estimate each user's share of visits, against competitors, from a firm's own log."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pse_torch.moved import OldPaths
from pse_torch.version import __version__ as __version__

if TYPE_CHECKING:
    from pse_torch.api import estimate_shares, fit, load
    from pse_torch.campaign.draw import draw_campaign
    from pse_torch.campaign.measure import measure_campaign
    from pse_torch.errors import InputError, SamplingError
    from pse_torch.fitted.model import Model
    from pse_torch.reading.log import read_log
    from pse_torch.survey import draw_survey

__all__ = [
    "InputError",
    "Model",
    "SamplingError",
    "draw_campaign",
    "draw_survey",
    "estimate_shares",
    "fit",
    "load",
    "measure_campaign",
    "read_log",
]

_HOMES = {
    "InputError": "errors",
    "Model": "fitted.model",
    "SamplingError": "errors",
    "draw_campaign": "campaign.draw",
    "draw_survey": "survey",
    "estimate_shares": "api",
    "fit": "api",
    "load": "api",
    "measure_campaign": "campaign.measure",
    "read_log": "reading.log",
}

sys.meta_path.insert(0, OldPaths())  # first, or a moved folder's files would load twice


def __getattr__(name: str) -> Any:
    """Import on first use, so that reading a log, or --help, does not wait for torch."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
