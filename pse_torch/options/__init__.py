"""Every option of a fit, checked. The commands and `pse_torch.fit` both come through here.

Importing this does not import torch, so that a mistyped option is answered at once.
"""

from pse_torch.options.calibration import CalibrationOptions
from pse_torch.options.checks import choose
from pse_torch.options.fit import (
    FILES,
    KEPT_OPTIONS,
    KEYWORDS,
    SCORE_KEYWORDS,
    SCORING_OPTIONS,
    SHARE_KEYWORDS,
    FitOptions,
)
from pse_torch.options.model import MODELS, ModelOptions
from pse_torch.options.sampler import SAMPLERS, SamplerOptions
from pse_torch.options.trainer import TRAINERS, TrainerOptions

__all__ = [
    "FILES",
    "KEPT_OPTIONS",
    "KEYWORDS",
    "MODELS",
    "SAMPLERS",
    "SCORE_KEYWORDS",
    "SCORING_OPTIONS",
    "SHARE_KEYWORDS",
    "TRAINERS",
    "CalibrationOptions",
    "FitOptions",
    "ModelOptions",
    "SamplerOptions",
    "TrainerOptions",
    "choose",
]
