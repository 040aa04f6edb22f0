"""The paper's MCMC as a Lightning callback, with exact joint moves along the ridge."""

import math
from typing import Any, cast

import pytorch_lightning as pl
import torch
from torch import Tensor

from pse_torch.inference.chains import Chains
from pse_torch.inference.start import find_mode
from pse_torch.inference.state import MCMCState
from pse_torch.inference.tuning import rewhiten
from pse_torch.model import lapse as leaving
from pse_torch.model.conjugate import draw_coefficients, draw_factor
from pse_torch.model.effects import Placement
from pse_torch.model.hierarchy import Population, as_theta, from_theta
from pse_torch.runtime import stream

USER_ACCEPTANCE = 0.3
JOINT_ACCEPTANCE = 0.75
LEAPFROG_STEPS = 4


class MCMC(pl.Callback):
    """One sweep for each batch.

    A sweep is the paper's: a random-walk Metropolis step for every user, then conjugate draws of
    the coefficients and Omega. Given the users, the population can barely move, so the joint moves
    change both at once: users keep their point ``z`` in a `Placement` while the population takes a
    Hamiltonian step. Each move has a Metropolis test, and tuning stops when burn-in does.
    """

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.chains = chains = cast(Chains, pl_module)
        self.users, self.hierarchy = chains.users, chains.hierarchy
        self.likelihood, self.state = (
            chains.posterior.likelihood,
            MCMCState().restored(chains.memory),
        )
        if chains.step:
            self.guide = chains.posterior.guide(self.state.anchor, self.users)
            return
        start = find_mode(chains.posterior, self.users, chains.total_users, chains.seed)
        self.generator = stream(chains.seed, "chains")
        self.hierarchy.move_to(start.draw(chains.options.chains, self.generator))
        self.guide = chains.posterior.guide(start.position, self.users)
        z = self._normal(self.users.span.new_empty(3, chains.options.chains, 1, len(self.users)))
        theta, _ = Placement(chains.population(), self.guide, self.users.design).place(z)
        self.state = MCMCState(
            theta=from_theta(theta),
            log_likelihood=self.likelihood(theta, self.users, chains.population().lapse),
            walk=1.5 / (self.users.gap_count + 4).sqrt(),
            anchor=start.position,
            preconditioner=start.root,
            leap=chains.options.step_size or MCMCState.leap,
        )

    def on_save_checkpoint(self, trainer: pl.Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        self.state.save(checkpoint)

    @torch.no_grad()
    def on_train_batch_start(self, *_: Any) -> None:
        chains = self.chains
        self.generator = stream(chains.seed, "sweep", chains.step)
        tuning = (chains.step + 4) ** -0.6 if chains.step < chains.burn_in else 0.0
        population = chains.population()
        watched = {"acceptance/users": self._walk_users(population, tuning)}
        given = self.state.theta, self.users.design, self.generator
        coefficients = draw_coefficients(self.hierarchy, population.factor, *given)
        drawn = self._tested(population, Population(coefficients, *population[1:]))
        factor = draw_factor(self.hierarchy, drawn.coefficients, *given)
        drawn = self._tested(drawn, Population(drawn.coefficients, factor, drawn.lapse))
        position, at = self.hierarchy.locate(drawn), self.hierarchy.lapse_places
        if drawn.lapse is not None:  # `locate` would lose the sign of its root
            position[:, at], watched["acceptance/lapse"] = self._walk_lapse(
                self.hierarchy.position[:, at]
            )
            drawn = Population(drawn.coefficients, drawn.factor, leaving.from_free(position[:, at]))
        self.hierarchy.move_to(position)
        if chains.options.joint_moves:
            z, watched["acceptance/redraw"] = self._redraw_users(drawn)
            watched["acceptance/joint"] = self._move_jointly(z, tuning)
            watched["step_size"] = self.state.leap
        chains.finish_step(self.state.log_likelihood.sum((1, 2)), **watched)

    def _tested(self, now: Population, drawn: Population) -> Population:
        """Conjugate draws assume the inverse Wishart, so under another prior they are proposals."""
        hierarchy, learned = self.hierarchy, self.hierarchy.prior.omega
        if learned is None:
            return drawn

        def excess(population: Population) -> Tensor:
            position = hierarchy.locate(population)
            return learned.log_density(position) - hierarchy.log_wishart(position, population)

        accepted = self._accept(excess(drawn) - excess(now))[:, None, None]
        packed = torch.where(accepted, drawn.packed(), now.packed())
        return Population.unpacked(packed, hierarchy.used.shape[1])

    def _walk_users(self, population: Population, tuning: float) -> float:
        state = self.state
        proposal = state.theta + state.walk * self._normal(state.theta)
        log_likelihood = self.likelihood(as_theta(proposal), self.users, population.lapse)
        means, whiten = population.means(self.users.design), population.factor.inverse()
        now, then = (
            (whiten.to(means) @ (theta - means)).square().sum(1, keepdim=True)
            for theta in (state.theta, proposal)
        )
        accepted = self._accept(log_likelihood - state.log_likelihood + (now - then) / 2)
        self._keep(accepted, proposal, log_likelihood)
        rate = accepted.to(means.dtype).mean((0, 1))
        state.walk = state.walk * torch.exp(tuning * (rate - USER_ACCEPTANCE))
        return rate.mean().item()

    def _walk_lapse(self, free: Tensor) -> tuple[Tensor, float]:
        """A random-walk step given the users, as wide as the lapse is given all else."""
        state, at = self.state, self.hierarchy.lapse_places
        precision = torch.linalg.inv(state.preconditioner @ state.preconditioner.T)[at, at]
        proposal = free + 1.5 * self._normal(free) @ torch.linalg.cholesky(precision).inverse()
        moved = leaving.from_free(proposal)
        log_likelihood = self.likelihood(as_theta(state.theta), self.users, moved)
        gain = (log_likelihood - state.log_likelihood).sum((1, 2), dtype=torch.float64)
        accepted = self._accept(gain + leaving.log_prior(proposal) - leaving.log_prior(free))
        self._keep(accepted[:, None, None], state.theta, log_likelihood)
        return torch.where(accepted[:, None], proposal, free), accepted.float().mean().item()

    def _redraw_users(self, population: Population) -> tuple[Tensor, float]:
        """An independence step from each user's guide. Returns every user's point."""
        placement = Placement(population, self.guide, self.users.design)
        z = placement.locate(as_theta(self.state.theta))
        before = self.state.log_likelihood + placement.place(z)[1] + z.square().sum(0) / 2
        fresh = self._normal(z)
        theta, log_density = placement.place(fresh)
        log_likelihood = self.likelihood(theta, self.users, population.lapse)
        accepted = self._accept(log_likelihood + log_density + fresh.square().sum(0) / 2 - before)
        self._keep(accepted, from_theta(theta), log_likelihood)
        return torch.where(accepted, fresh, z), accepted.float().mean().item()

    def _move_jointly(self, z: Tensor, tuning: float) -> float:
        """A Hamiltonian step of the population, which carries every user along."""
        state, start = self.state, self.hierarchy.position
        root, position = state.preconditioner, start
        leap = state.leap * (0.6 + 0.8 * self._uniform(start[:, :1]))
        value, gradient, _, _ = self._joint_density(position, z)
        first_gradient, momentum = gradient, self._normal(start)
        energy = momentum.square().sum(1) / 2 - value
        for _ in range(LEAPFROG_STEPS):
            momentum = momentum + leap / 2 * gradient @ root
            position = position + leap * momentum @ root.T
            value, gradient, theta, log_likelihood = self._joint_density(position, z)
            momentum = momentum + leap / 2 * gradient @ root
        accepted = self._accept(energy - momentum.square().sum(1) / 2 + value)
        self.hierarchy.move_to(torch.where(accepted[:, None], position, start))
        self._keep(accepted[:, None, None], theta, log_likelihood)
        rate = accepted.float().mean().item()
        if tuning:
            state.leap *= math.exp(1.5 * tuning * (rate - JOINT_ACCEPTANCE))
            self._adapt(first_gradient)
        return rate

    def _adapt(self, gradient: Tensor) -> None:
        state, chains = self.state, self.chains
        state.gradients.append(gradient)
        if chains.step + 1 in (chains.burn_in // 3, 2 * chains.burn_in // 3):
            state.preconditioner = rewhiten(state.preconditioner, torch.cat(state.gradients))
            state.gradients, state.anchor = [], self.hierarchy.position.mean(0)
            self.guide = chains.posterior.guide(state.anchor, self.users)

    @torch.enable_grad()
    def _joint_density(self, position: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The log density of ``(position, z)`` and its gradient, then the users' state there."""
        position = position.detach().requires_grad_()
        population = self.hierarchy(position)
        theta, log_density = Placement(population, self.guide, self.users.design).place(z)
        log_likelihood = self.likelihood(theta, self.users, population.lapse)
        value = (log_likelihood + log_density).sum((1, 2), dtype=torch.float64)
        value = value + self.hierarchy.log_prior(position, population)
        (gradient,) = torch.autograd.grad(value.sum(), position)
        return value.detach(), gradient, from_theta(theta).detach(), log_likelihood.detach()

    def _keep(self, accepted: Tensor, theta: Tensor, log_likelihood: Tensor) -> None:
        self.state.theta = torch.where(accepted, theta, self.state.theta)
        self.state.log_likelihood = torch.where(accepted, log_likelihood, self.state.log_likelihood)

    def _accept(self, log_ratio: Tensor) -> Tensor:
        """The Metropolis test. A ratio that is not finite is a rejection."""
        return (self._uniform(log_ratio).log() < log_ratio) & log_ratio.isfinite()

    def _normal(self, like: Tensor) -> Tensor:
        return torch.randn(like.shape, dtype=like.dtype, generator=self.generator).to(like.device)

    def _uniform(self, like: Tensor) -> Tensor:
        return torch.rand(like.shape, dtype=like.dtype, generator=self.generator).to(like.device)


class MCMCChains(Chains):
    """The module only keeps the draws."""

    def companions(self) -> list[pl.Callback]:
        return [MCMC()]
