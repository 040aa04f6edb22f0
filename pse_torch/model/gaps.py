"""The gap between two seen visits: what holds under every distribution of all-site gaps."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import hardtanh, logsigmoid

from pse_torch.model.phases import Basis, Rows, log_phase_sum


class Theta(NamedTuple):
    """Users' parameters on the unbounded scale. Each has the shape ``[..., users]``."""

    log_beta: Tensor
    logit_phi: Tensor
    logit_lambda: Tensor


def log_odds(logit_phi: Tensor, logit_lambda: Tensor) -> Tensor:
    """The log odds of the share, ``log(lambda / (1 - phi))``."""
    return logsigmoid(logit_lambda) - logsigmoid(-logit_phi)


def log_share(logit_phi: Tensor, logit_lambda: Tensor) -> Tensor:
    """``log PSE``."""
    return logsigmoid(log_odds(logit_phi, logit_lambda))


def log_share_slopes(logit_phi: Tensor, logit_lambda: Tensor) -> Tensor:
    """The gradient of ``log PSE`` in the two logits."""
    elsewhere = torch.sigmoid(-log_odds(logit_phi, logit_lambda))
    return torch.stack([logit_phi, -logit_lambda]).sigmoid() * elsewhere


class FocalGap(ABC):
    """The distribution of seen gaps. Each log method sums over every user's own rows."""

    shape: ClassVar[int]  # the phases in one all-site gap
    basis: ClassVar[Basis]
    kernels: ClassVar[tuple[str, ...]] = ()  # of kernels/exports.cpp; torch does the rest
    rate: Tensor  # at which `basis` runs
    slowest: Tensor  # the slowest decay
    scales: list[Tensor]  # the constant that multiplies each function of `basis`

    def __init__(self, theta: Theta) -> None:
        # Inside these bounds no product below overflows, and no gradient does.
        bound = 15.0 if theta.log_beta.dtype == torch.float32 else 100.0
        log_beta, logit_phi, logit_lambda = (hardtanh(part, -bound, bound) for part in theta)
        self.beta = log_beta.exp()
        self._logit_phi = logit_phi
        self.leave = torch.sigmoid(-logit_phi)
        self.come_back = torch.sigmoid(logit_lambda)
        self.stay_away = torch.sigmoid(-logit_lambda)

    @abstractmethod
    def day_chances(self, beta: Tensor, rate: Tensor, scale: Tensor) -> list[tuple[Tensor, Tensor]]:
        """From each phase: the chance that this all-site gap ends within a day, and the chance
        that, if it leads elsewhere, no seen visit follows before the day is out.
        """

    @abstractmethod
    def discounted_steps(self, step: float, z: Tensor) -> list[Tensor]:
        """From each phase, the sum over n of ``z ** n`` times the chance of no visit in n steps.

        That is ``(I - z A)^-1 1``, where ``A`` moves the phases on a step. It is solved from the
        hidden phases back, since none of them leads to an earlier one without a visit.
        """

    @cached_property
    def stay(self) -> Tensor:
        """``phi``."""
        return torch.sigmoid(self._logit_phi)

    def phases(self, time: Tensor | float) -> list[Tensor]:
        """The chance of each phase at ``time`` with no visit yet, over ``exp(-slowest * time)``."""
        first, *others = self.basis(self.rate * time)
        return [first, *(f * s for f, s in zip(others, self.scales[1:], strict=True))]

    def log_survival(self, rows: Rows) -> Tensor:
        """``log P(gap > time)``."""
        return self._log_sum(self.scales, rows)

    def log_density(self, rows: Rows) -> Tensor:
        """``log g1(time)``."""
        exits = [self.beta * self.stay, self.beta * self.come_back]
        never = [torch.zeros_like(self.beta)] * (self.shape - 1)
        return self._log_expected([*never, exits[0], *never, exits[1]], rows)

    def log_day(self, rows: Rows, length: float = 1.0) -> Tensor:
        """``log P(time < gap <= time + length)``."""
        beta, rate, slowest = self.beta, self.rate, self.slowest
        if length != 1:
            beta, rate, slowest = beta * length, rate * length, slowest * length
        chances = self.day_chances(beta, rate, torch.exp(-slowest) / self.stay_away)
        exits = [
            torch.addcmul(end, away, lost, value=-1)
            for away in (self.leave, self.stay_away)
            for end, lost in chances
        ]
        return self._log_expected(exits, rows)

    def log_tail_area(self, rows: Rows) -> Tensor:
        """The log of the survival function's integral from ``time`` on. At 0: the mean gap."""
        waits = [
            (self.shape - phase + self.shape * away / self.come_back) / self.beta
            for away in (self.leave, self.stay_away)
            for phase in range(self.shape)
        ]
        return self._log_expected(waits, rows)

    def _log_expected(self, by_phase: list[Tensor], rows: Rows) -> Tensor:
        scaled = (v * s for v, s in zip(by_phase[1:], self.scales[1:], strict=True))
        return self._log_sum([by_phase[0], *scaled], rows)

    def _log_sum(self, weights: list[Tensor], rows: Rows) -> Tensor:
        elapsed = rows.total(rows.time[:, None])[:, 0]
        return log_phase_sum(self.basis, self.rate, weights, rows) - self.slowest * elapsed


def one_row_each(time: Tensor) -> Rows:
    """Rows that pair the n-th time with the n-th user."""
    return Rows.regular(time[:, None], torch.ones_like(time)[:, None])


def log_normal(value: Tensor, mean: float, sd: float) -> Tensor:
    """The normal log density."""
    return -0.5 * ((value - mean) / sd).square() - math.log(sd * math.sqrt(2 * math.pi))
