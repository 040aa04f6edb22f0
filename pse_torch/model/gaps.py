"""The gap between two seen visits, in closed form for Erlang-1 and Erlang-2."""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import hardtanh, logsigmoid

from pse_torch.model.phases import Rows, basis, log_phase_sum

SHAPES = {"erlang1": 1, "erlang2": 2}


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


class FocalGap:
    """The distribution of seen gaps. Each log method sums over every user's own rows."""

    def __init__(self, theta: Theta, shape: int) -> None:
        # Inside these bounds no product below overflows, and no gradient does.
        bound = 15.0 if theta.log_beta.dtype == torch.float32 else 100.0
        log_beta, logit_phi, logit_lambda = (hardtanh(part, -bound, bound) for part in theta)
        self.shape = shape
        self.beta = log_beta.exp()
        self._logit_phi = logit_phi
        self.leave = torch.sigmoid(-logit_phi)
        self.come_back = torch.sigmoid(logit_lambda)
        self.stay_away = torch.sigmoid(-logit_lambda)
        hidden = self.leave / self.stay_away
        if shape == 1:
            self.rate = self.beta * self.stay_away
            self.slowest = self.beta * self.come_back
            self._phase_scales = [torch.ones_like(hidden), hidden]
        else:
            self.root = self.stay_away.sqrt()
            self._inverse_root = self.root.reciprocal()
            self.rate = self.beta * self.root
            self.slowest = self.beta * self.come_back / (1 + self.root)
            self._phase_scales = [
                torch.ones_like(hidden),
                self._inverse_root,
                hidden,
                hidden * self._inverse_root,
            ]

    @cached_property
    def stay(self) -> Tensor:
        """``phi``."""
        return torch.sigmoid(self._logit_phi)

    def phases(self, time: Tensor | float) -> list[Tensor]:
        """The chance of each phase at ``time`` with no visit yet, over ``exp(-slowest * time)``."""
        first, *others = basis(self.rate * time, self.shape)
        return [first, *(f * s for f, s in zip(others, self._phase_scales[1:], strict=True))]

    def log_survival(self, rows: Rows) -> Tensor:
        """``log P(gap > time)``."""
        return self._log_sum(self._phase_scales, rows)

    def log_density(self, rows: Rows) -> Tensor:
        """``log g1(time)``."""
        exits = [self.beta * self.stay, self.beta * self.come_back]
        if self.shape == 2:
            never = torch.zeros_like(self.beta)
            exits = [never, exits[0], never, exits[1]]
        return self._log_expected(exits, rows)

    def log_day(self, rows: Rows, length: float = 1.0) -> Tensor:
        """``log P(time < gap <= time + length)``."""
        beta, rate, slowest = self.beta, self.rate, self.slowest
        if length != 1:
            beta, rate, slowest = beta * length, rate * length, slowest * length
        # From each phase: the chance that this all-site gap ends within a day, less the chance
        # that it leads elsewhere and no seen visit follows before the day is out.
        functions = basis(rate, self.shape)
        scale = torch.exp(-slowest) / self.stay_away
        ends = [-torch.expm1(-beta)]
        if self.shape == 1:
            unseen = [scale * functions[1]]
        else:
            one_phase = beta * torch.exp(-beta)
            ends.insert(0, ends[0] - one_phase)
            unseen = [
                scale * (functions[2] + functions[3] * self._inverse_root),
                scale * (functions[2] + functions[3] * self.root) + one_phase,
            ]
        exits = [
            torch.addcmul(end, away, lost, value=-1)
            for away in (self.leave, self.stay_away)
            for end, lost in zip(ends, unseen, strict=True)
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
        scaled = (v * s for v, s in zip(by_phase[1:], self._phase_scales[1:], strict=True))
        return self._log_sum([by_phase[0], *scaled], rows)

    def _log_sum(self, weights: list[Tensor], rows: Rows) -> Tensor:
        elapsed = rows.total(rows.time[:, None])[:, 0]
        return log_phase_sum(self.rate, weights, rows) - self.slowest * elapsed


def one_row_each(time: Tensor) -> Rows:
    """Rows that pair the n-th time with the n-th user."""
    return Rows.regular(time[:, None], torch.ones_like(time)[:, None])


def log_normal(value: Tensor, mean: float, sd: float) -> Tensor:
    """The normal log density."""
    return -0.5 * ((value - mean) / sd).square() - math.log(sd * math.sqrt(2 * math.pi))
