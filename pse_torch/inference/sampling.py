"""Run the chosen sampler under a Lightning trainer."""

from dataclasses import dataclass
from pathlib import Path

import pytorch_lightning as pl
from pytorch_lightning.utilities import rank_zero_only

from pse_torch.errors import InputError
from pse_torch.inference.adjusted import MOST_USERS, AdjustedChains
from pse_torch.inference.callbacks import Checkpoints, Lengthen, Progress, Watch
from pse_torch.inference.chains import Chains
from pse_torch.inference.draws import DrawColumns
from pse_torch.inference.engine import first_device, make_trainer
from pse_torch.inference.events import EventLogger
from pse_torch.inference.fingerprint import fingerprint
from pse_torch.inference.laplace import laplace_draws
from pse_torch.inference.mcmc import MCMCChains
from pse_torch.inference.posterior import Posterior
from pse_torch.inference.sgld import SGLDChains
from pse_torch.inference.sgld_paper import PaperSGLDChains
from pse_torch.inference.state import History
from pse_torch.model.hierarchy import Hierarchy, Population, Prior
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.users import Users
from pse_torch.options import FitOptions
from pse_torch.processes import WHOLE, Part

MODULES = {"sgld": SGLDChains, "mcmc": MCMCChains, "sgld_paper": PaperSGLDChains}
CHECKPOINT = "checkpoint.ckpt"


@dataclass(frozen=True)
class Sampling:
    """A posterior, and how to draw from it."""

    users: Users
    likelihood: Likelihood
    columns: DrawColumns
    options: FitOptions
    prior: Prior
    part: Part = WHOLE
    module: type[Chains] | None = None  # these two follow from the rest, unless they are given
    checkpoints: Checkpoints | None = None

    @property
    def wants_compiled_pass(self) -> bool:
        """A GPU has none, and the other samplers' steps do not integrate over users' effects."""
        on_cpu = self.options.trainer.accelerator == "cpu"
        return on_cpu and self.options.sampler.name in ("sgld", "laplace")

    def run(self, run_dir: Path | None, progress: bool) -> tuple[Population, History]:
        """The draws. With ``run_dir``, log there, and resume a run found there."""
        users, likelihood, options = self.users, self.likelihood, self.options
        sampler, total_users = options.sampler, self.part.total(len(users))
        if total_users < options.trainer.processes:
            raise InputError("There are more processes than users to share. Use trainer=default.")
        straighten = sampler.name != "sgld_paper"
        hierarchy = Hierarchy(
            self.columns.used,
            self.prior,
            sampler.chains,
            straighten,
            likelihood.lapse,
            likelihood.leaves_between,
            likelihood.lapse_features,
        )
        if sampler.name == "laplace":
            device = first_device(options.trainer)
            posterior = Posterior(hierarchy.to(device), likelihood)
            return laplace_draws(posterior, users.to(device), sampler, options.seed), History(0)
        module = self.module or self._module(total_users)
        chains = module(hierarchy, likelihood, users, sampler, options.seed)
        chains.total_users = total_users
        callbacks: list[pl.Callback] = [*chains.companions(), Lengthen(self.columns)]
        callbacks = [Progress(), *callbacks] if progress else callbacks
        logger, resume_from = None, None
        if run_dir is not None:
            key = "".join(self.part.each(fingerprint(users, likelihood, options)))
            checkpoints = self.checkpoints or Checkpoints(run_dir / CHECKPOINT, key)
            callbacks += [Watch(self.columns), checkpoints]
            logger = EventLogger(run_dir)
            step = checkpoints.saved_step() if options.resume else None
            if step is not None:
                resume_from = checkpoints.path
            if progress and options.resume and checkpoints.path.exists():
                rank_zero_only(print)(
                    "Starting afresh: the checkpoint here is damaged, or of another log or options."
                    if step is None
                    else f"Resuming from step {step}{f' of {sampler.steps}' * bool(sampler.steps)}."
                )
        make_trainer(options.trainer, callbacks, logger).fit(
            chains, ckpt_path=resume_from, weights_only=True
        )
        return chains.draws(), chains.history

    def _module(self, total_users: int) -> type[Chains]:
        """A batch or step size that the user gave asks for plain mini-batch steps."""
        sampler = self.options.sampler
        is_free = sampler.name == "sgld" and not (sampler.batch_size or sampler.step_size)
        if (
            is_free
            and total_users <= 10 * MOST_USERS
            and self.part.total(len(self.users.condensed())) <= MOST_USERS
        ):
            return AdjustedChains
        return MODULES[sampler.name]
