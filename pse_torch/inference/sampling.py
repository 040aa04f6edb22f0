"""Run the chosen sampler under a Lightning trainer."""

from dataclasses import replace
from pathlib import Path

import pytorch_lightning as pl
from pytorch_lightning.utilities import rank_zero_only

from pse_torch.data.part import WHOLE, Part
from pse_torch.errors import InputError
from pse_torch.inference.callbacks import Checkpoints, Lengthen, Progress, Watch, read_checkpoint
from pse_torch.inference.chains import Chains, Draws
from pse_torch.inference.draws import DrawColumns
from pse_torch.inference.engine import make_trainer, tensorboard_logger
from pse_torch.inference.fingerprint import fingerprint
from pse_torch.inference.mcmc import MCMC
from pse_torch.inference.sgld import SGLDChains
from pse_torch.inference.sgld_paper import PaperSGLDChains
from pse_torch.model.hierarchy import Hierarchy
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.users import Users
from pse_torch.options import FitOptions, SamplerOptions

MODULES = {"sgld": SGLDChains, "mcmc": Chains, "sgld_paper": PaperSGLDChains}
CHECKPOINT = "checkpoint.ckpt"


def may_resume_format_1(options: FitOptions, run_dir: Path) -> bool:
    """Whether the folder has a format 1 checkpoint, whose fingerprint is of all users at once."""
    saved = read_checkpoint(run_dir / CHECKPOINT) if options.resume else None
    return saved is not None and "format" not in saved["memory"]


def format_1_sampler(
    users: Users, likelihood: Likelihood, options: FitOptions, run_dir: Path | None
) -> SamplerOptions | None:
    """The options of a format 1 checkpoint that this command started, if the folder has one.

    There, an unset length and quadrature were 800 steps and the small rule.
    """
    if run_dir is None or not may_resume_format_1(options, run_dir):
        return None
    quadrature = options.sampler.quadrature.replace("auto", "small")
    sampler = replace(options.sampler, steps=options.sampler.steps or 800, quadrature=quadrature)
    key = fingerprint(users, replace(likelihood, lapse=False), replace(options, sampler=sampler))
    return None if Checkpoints(run_dir / CHECKPOINT, key).saved_step() is None else sampler


def sample(
    users: Users,
    likelihood: Likelihood,
    columns: DrawColumns,
    options: FitOptions,
    run_dir: Path | None = None,
    progress: bool = False,
    part: Part = WHOLE,
) -> Draws:
    """Draw from the posterior. With ``run_dir``, log there, and resume a run found there."""
    sampler, total_users = options.sampler, part.total(len(users))
    if total_users < options.trainer.processes:
        raise InputError("There are more processes than users to share. Use trainer=default.")
    straighten = sampler.name != "sgld_paper"
    hierarchy = Hierarchy(
        columns.used, options.model.prior, sampler.chains, straighten, likelihood.lapse
    )
    chains = MODULES[sampler.name](hierarchy, likelihood, users, sampler, options.seed)
    chains.total_users = total_users
    callbacks: list[pl.Callback] = [Lengthen(columns), *[Progress()] * progress]
    if sampler.name == "mcmc":
        callbacks.append(MCMC())
    logger, resume_from = None, None
    if run_dir is not None:
        key = "".join(part.each(fingerprint(users, likelihood, options)))
        checkpoints = Checkpoints(run_dir / CHECKPOINT, key)
        callbacks += [Watch(columns), checkpoints]
        logger = tensorboard_logger(run_dir)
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
    return chains.draws()
