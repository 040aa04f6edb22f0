"""A prior for Omega, learned from markets in which every provider is seen.

A log pins down how its users' seen rates spread, and little else of Omega. The other five numbers
get normal priors here. scripts/learn_prior.py writes their file.
"""

import json
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

OMEGA_FILE = Path(__file__).with_name("omega_prior.json")
RATE_SD = 1.0  # of the log of the seen rate's sd, about 0: any spread that a log can have


def traits_of(position: Tensor) -> Tensor:
    """Of Omega's root: two log sds, two slopes on the seen rate, and one between the first two.

    Those two axes are phi less lambda, which makes visits bunch, and their sum.
    """
    log_rate, log_bunching, log_sum, *lower = position[:, -6:].unbind(1)
    slopes = [
        entry / by.exp()
        for entry, by in zip(lower, (log_rate, log_rate, log_bunching), strict=True)
    ]
    return torch.stack([log_bunching, log_sum, *slopes], 1)


@dataclass(frozen=True)
class OmegaPrior:
    """Independent normals for the `traits_of` Omega."""

    means: tuple[float, ...]
    sds: tuple[float, ...]

    def log_density(self, position: Tensor) -> Tensor:
        """Up to a constant. The last two terms are the slopes' Jacobian."""
        misses = (traits_of(position) - position.new_tensor(self.means)) / position.new_tensor(
            self.sds
        )
        log_rate, log_bunching = position[:, -6], position[:, -5]
        squares = misses.square().sum(1) + (log_rate / RATE_SD).square()
        return -0.5 * squares - 2 * log_rate - log_bunching

    def centre(self) -> Tensor:
        """The last six entries of a position."""
        bunching, total, *slopes = self.means
        entries = [0.0, bunching, total, *slopes[:2], slopes[2] * math.exp(bunching)]
        return torch.tensor(entries, dtype=torch.float64)

    def held(self, gaps: int) -> "OmegaPrior":
        """So narrow that a log of this many gaps barely moves it."""
        return replace(self, sds=tuple(sd / (1 + gaps) ** 0.5 for sd in self.sds))


@cache
def learned_omega_prior() -> OmegaPrior:
    """The one that ships with the package."""
    saved = json.loads(OMEGA_FILE.read_text(encoding="utf-8"))
    return OmegaPrior(tuple(saved["means"]), tuple(saved["sds"]))
