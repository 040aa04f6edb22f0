"""Every option of a fit, checked. The commands and `pse_torch.fit` both come through here."""

from pse_torch.options.calibration import CalibrationOptions
from pse_torch.options.checks import choose
from pse_torch.options.fit import FitOptions
from pse_torch.options.model import MODELS, ModelOptions
from pse_torch.options.sampler import SAMPLERS, SamplerOptions
from pse_torch.options.trainer import TRAINERS, TrainerOptions

__all__ = [
    "MODELS",
    "SAMPLERS",
    "TRAINERS",
    "CalibrationOptions",
    "FitOptions",
    "ModelOptions",
    "SamplerOptions",
    "TrainerOptions",
    "choose",
]
