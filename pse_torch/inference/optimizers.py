"""Langevin samplers as torch optimizers. Parameters are ``[chains, size]``; a row is a chain."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from pse_torch.model.conjugate import inverse_wishart_factor
from pse_torch.model.hierarchy import Prior

WILD = 4  # times the limit on a drift
JITTER, FRICTION, SLIDE = 0.2, 0.6, 0.07


class _Langevin(Optimizer):
    """Reads ``.grad`` as the gradient of the negative log posterior of all the data."""

    def __init__(self, params: Iterable[Tensor], lr: float, generator: torch.Generator) -> None:
        super().__init__(params, {"lr": lr, "rejected": 0})
        self.generator = generator

    @property
    def rejected(self) -> int:
        """How many times a chain was refused its step."""
        return self.param_groups[0]["rejected"]

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Move every chain once."""
        with torch.enable_grad():
            loss = closure() if closure else None
        (group,) = self.param_groups
        parameters = group["params"]
        move = self._move(-torch.cat([parameter.grad for parameter in parameters], 1), group["lr"])
        finite = move.isfinite().all(1, keepdim=True)
        group["rejected"] += int((~finite).sum())
        parts = torch.where(finite, move, 0).split([p.shape[1] for p in parameters], 1)
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.add_(part)
        return loss

    def _noise(self, like: Tensor) -> Tensor:
        return torch.randn(like.shape, dtype=like.dtype, generator=self.generator).to(like.device)

    def _move(self, gradient: Tensor, lr: float) -> Tensor:
        raise NotImplementedError


class SGLD(_Langevin):
    """Preconditioned stochastic gradient Langevin dynamics::

        x += R (lr / 2 * R' grad log p(x) + sqrt(lr) * (noise + last noise) / 2)

    ``R R'`` should be near the posterior's covariance. Averaging the noise over two steps
    (Leimkuhler and Matthews) gives a normal posterior its exact variance at any stable step.
    With ``momentum``, that part of a step's velocity is kept for the next (their BAOAB scheme).
    The variance stays exact, and a long ridge is crossed in far fewer steps. Given a ``home``,
    a chain whose gradient is wild or not finite goes there, and counts as rejected.
    """

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float,
        generator: torch.Generator,
        root: Tensor | None = None,
        momentum: float = 0.0,
    ) -> None:
        super().__init__(params, lr, generator)
        parameters = self.param_groups[0]["params"]
        size = sum(parameter.shape[1] for parameter in parameters)
        self.root = torch.eye(size).to(parameters[0]) if root is None else root
        self.momentum = momentum
        self.home: Tensor | None = None
        self.lost = torch.zeros(len(parameters[0]), dtype=torch.bool)  # in the last step

    def _move(self, gradient: Tensor, lr: float) -> Tensor:
        state = self.state[self.param_groups[0]["params"][0]]
        last = state["noise"] if "noise" in state else self._noise(gradient)
        state["noise"] = self._noise(gradient)
        drift = lr / 2 * gradient @ self.root
        # Far beyond any drift inside the posterior: one wild gradient must not throw a chain out.
        limit = 2 * (lr * max(len(self.root), 9)) ** 0.5
        size, fresh = drift.norm(dim=1, keepdim=True), state["noise"]
        drift = drift * (limit / size).clamp(max=1)
        if self.momentum:
            velocity = (last + 2 / lr**0.5 * drift).nan_to_num(0, 0, 0)
            state["noise"] = self.momentum * velocity + (1 - self.momentum**2) ** 0.5 * fresh
        move = (drift + lr**0.5 * (state["noise"] + last) / 2) @ self.root.T
        if self.home is None:
            return move
        lost, (group,) = ~(size < WILD * limit), self.param_groups
        self.lost = lost[:, 0].cpu()
        group["rejected"] += int(self.lost.sum())
        state["noise"] = torch.where(lost, fresh, state["noise"])
        return torch.where(lost, self.home - torch.cat(group["params"], 1), move)


class AdjustedSGLD(Optimizer):
    """Langevin steps with momentum and a Metropolis test, for a batch that holds every user.

    The test makes the draws exact at any step size. A refusal reverses the momentum (Horowitz,
    1991), so the test's uniform number moves slowly, which bunches the refusals (Neal, 2020).
    The closure sets ``.grad`` as for `SGLD`, and returns each chain's negative log posterior.
    """

    def __init__(self, params: Iterable[Tensor], lr: float, generator: torch.Generator) -> None:
        super().__init__(params, {"lr": lr})
        self.generator, self.parameters = generator, self.param_groups[0]["params"]
        self.root = torch.eye(self.position.shape[1]).to(self.position)
        self.acceptance, self.accepted = 1.0, torch.empty(0)  # of the last step

    @property
    def position(self) -> Tensor:
        return torch.cat(self.parameters, 1).detach()

    @property
    def memory(self) -> dict[str, Tensor]:
        """The chains' loss, gradient, momentum and uniform number. Clear it if any is outdated."""
        return self.state[self.parameters[0]]

    @torch.no_grad()
    def step(self, closure: Callable[[], Tensor]) -> Tensor:  # type: ignore[override]
        """Move every chain once, and return its loss."""
        start, memory = self.position, self.memory
        noise, uniform = (
            draw(2, *start.shape, dtype=start.dtype, generator=self.generator).to(start)
            for draw in (torch.randn, torch.rand)
        )
        if not memory:
            memory |= {
                **self._at(start, closure),
                "momentum": noise[1],
                "uniform": 2 * uniform[1, :, 0] - 1,
            }
        # Some steps are much shorter, which frees a chain from a steep place.
        size = self.param_groups[0]["lr"] * uniform[0, :, :1] ** JITTER
        kept = torch.exp(-FRICTION * size)
        momentum = kept * memory["momentum"] + (1 - kept**2).sqrt() * noise[0]
        halfway = momentum + size / 2 * memory["gradient"] @ self.root
        proposal = start + size * halfway @ self.root.T
        found = self._at(proposal, closure)
        found["momentum"] = halfway + size / 2 * found["gradient"] @ self.root
        gain = (
            (momentum.square() - found["momentum"].square()).sum(1) / 2
            + memory["loss"]
            - found["loss"]
        )
        ratio = gain.nan_to_num(-torch.inf, -torch.inf, -torch.inf).clamp(max=30).exp()
        memory["momentum"], memory["uniform"] = -momentum, (memory["uniform"] + 1 + SLIDE) % 2 - 1
        found["uniform"], self.accepted = memory["uniform"] / ratio, memory["uniform"].abs() < ratio
        for name, values in found.items():
            memory[name] = torch.where(
                self.accepted.view(-1, *[1] * (values.dim() - 1)), values, memory[name]
            )
        self._move_to(torch.where(self.accepted[:, None], proposal, start))
        self.acceptance = ratio.clamp(max=1).mean().item()
        return memory["loss"]

    def _at(self, position: Tensor, closure: Callable[[], Tensor]) -> dict[str, Tensor]:
        self._move_to(position)
        loss = closure().nan_to_num(1e300, 1e300, 1e300)
        gradient = -torch.cat([parameter.grad for parameter in self.parameters], 1)
        return {"loss": loss, "gradient": gradient.nan_to_num(0, 0, 0)}

    def _move_to(self, position: Tensor) -> None:
        parts = position.split([parameter.shape[1] for parameter in self.parameters], 1)
        for parameter, part in zip(self.parameters, parts, strict=True):
            parameter.copy_(part)


class PaperSGLD(_Langevin):
    """The paper's update of the coefficients::

        x += lr / 2 * grad log p(x) + N(0, noise_scale * Omega),  Omega drawn from its prior

    Its noise does not match its step, so it samples no stated posterior. ``used`` marks which
    features each of the three equations has; each feature's coefficients share one 3 x 3 Omega.
    """

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float,
        generator: torch.Generator,
        noise_scale: float,
        prior: Prior,
        used: Tensor,
    ) -> None:
        super().__init__(params, lr, generator)
        self.noise_scale, self.prior, self.used = noise_scale, prior, used
        self.factor = torch.empty(0)

    def _move(self, gradient: Tensor, lr: float) -> Tensor:
        scale = self.prior.omega_scale * torch.eye(3).to(gradient).expand(len(gradient), 3, 3)
        self.factor = inverse_wishart_factor(scale, self.prior.omega_df, self.generator)
        noise = self.factor @ self._noise(gradient.new_empty(len(gradient), *self.used.shape))
        return lr / 2 * gradient + self.noise_scale**0.5 * noise[:, self.used]
