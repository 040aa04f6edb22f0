"""Run the chosen sampler under a Lightning trainer."""

from pathlib import Path

import pytorch_lightning as pl

from pse_torch.errors import InputError
from pse_torch.inference.adjusted import MOST_USERS, AdjustedChains
from pse_torch.inference.callbacks import Checkpoints, Lengthen, Progress, StopWhenSettled, Watch
from pse_torch.inference.chains import Chains
from pse_torch.inference.engine import make_trainer, under_lightning
from pse_torch.inference.event_logger import EventLogger
from pse_torch.inference.fingerprint import fingerprint
from pse_torch.inference.launching import is_first
from pse_torch.inference.mcmc import MCMCChains
from pse_torch.inference.sampling import CHECKPOINT, Sampling
from pse_torch.inference.sgld import SGLDChains
from pse_torch.inference.sgld_paper import PaperSGLDChains
from pse_torch.inference.state import History
from pse_torch.model.hierarchy import Population

MODULES = {"sgld": SGLDChains, "mcmc": MCMCChains, "sgld_paper": PaperSGLDChains}


def run_chains(job: Sampling, run_dir: Path | None, progress: bool) -> tuple[Population, History]:
    """The draws. With ``run_dir``, log there, and resume a run found there."""
    users, likelihood, options = job.users, job.likelihood, job.options
    sampler, total_users = options.sampler, job.part.total(len(users))
    if total_users < options.trainer.processes:
        raise InputError("There are more processes than users to share. Use trainer=default.")
    module = job.module or _module(job, total_users)
    chains = module(job.hierarchy(), likelihood, users, sampler, options.seed)
    chains.total_users = total_users
    callbacks: list[pl.Callback] = [*chains.companions(), Lengthen(job.columns)]
    if job.stops_when_settled:
        chains.stops_when_settled = True
        callbacks.append(StopWhenSettled())
    callbacks = [*callbacks, Progress()] if progress else callbacks
    logger, resume_from = None, None
    if run_dir is not None:
        key = "".join(job.part.each(fingerprint(users, likelihood, options)))
        checkpoints = job.checkpoints or Checkpoints(run_dir / CHECKPOINT, key)
        callbacks += [Watch(job.columns), checkpoints]
        logger = EventLogger(run_dir)
        step = checkpoints.saved_step() if options.resume else None
        if step is not None:
            resume_from = checkpoints.path
        if progress and options.resume and checkpoints.path.exists() and is_first(options.trainer):
            print(
                "Starting afresh: the checkpoint here is damaged, or of another log or options."
                if step is None
                else f"Resuming from step {step}{f' of {sampler.steps}' * bool(sampler.steps)}."
            )
    with under_lightning(options.trainer):
        make_trainer(options.trainer, callbacks, logger).fit(
            chains, ckpt_path=resume_from, weights_only=True
        )
    return chains.draws(), chains.history


def _module(job: Sampling, total_users: int) -> type[Chains]:
    """A batch or step size that the user gave asks for plain mini-batch steps."""
    sampler = job.options.sampler
    is_free = sampler.name == "sgld" and not (sampler.batch_size or sampler.step_size)
    if (
        is_free
        and total_users <= 10 * MOST_USERS
        and job.part.total(len(job.users.condensed())) <= MOST_USERS
    ):
        return AdjustedChains
    return MODULES[sampler.name]
