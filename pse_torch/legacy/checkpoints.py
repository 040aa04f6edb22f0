"""A run that began under format 1 resumes with the model and the sampler that it began with."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pse_torch.inference.callbacks import Checkpoints, read_checkpoint
from pse_torch.inference.fingerprint import fingerprint
from pse_torch.inference.sampling import CHECKPOINT, Sampling
from pse_torch.inference.sgld import PLAIN_STEP, SGLDChains
from pse_torch.options import FitOptions
from pse_torch.timing.fit import Problem

RESUMED_WITHOUT_LAPSE = (
    "This run resumed a checkpoint from an earlier version, whose users never leave, so it has no "
    "lapse term: p_active is 1, and the forecast may be too high. Set resume=false to fit afresh."
)


class FirstSGLDChains(SGLDChains):
    widens_guides = False

    @property
    def batch_size(self) -> int:
        return self.options.batch_size or min(max(self.total_users // 4, 256), 2048)

    @property
    def stride(self) -> tuple[float, float]:
        return self.options.step_size or PLAIN_STEP, 0.0

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.memory.setdefault("guide_point", self.memory["anchor_points"][0])


def may_resume_format_1(options: FitOptions, run_dir: Path) -> bool:
    """Whether the folder has such a checkpoint, whose fingerprint is of all users at once."""
    saved = read_checkpoint(run_dir / CHECKPOINT) if options.resume else None
    return saved is not None and saved["memory"].get("format", 1) == 1


def as_it_began(problem: Problem, run_dir: Path | None) -> Problem:
    """Unchanged, unless this command started the folder's checkpoint under format 1.

    There, an unset length and quadrature were 800 steps and the small rule.
    """
    job, sampler = problem.sampling, problem.sampling.options.sampler
    if run_dir is None or not may_resume_format_1(job.options, run_dir):
        return problem
    quadrature = sampler.quadrature.replace("auto", "small")
    sampler = replace(sampler, steps=sampler.steps or 800, quadrature=quadrature)
    options = replace(job.options, sampler=sampler)
    likelihood = replace(job.likelihood, lapse=False, sure_gaps=0)
    checkpoints = Checkpoints(run_dir / CHECKPOINT, fingerprint(job.users, likelihood, options), 1)
    if checkpoints.saved_step() is None:
        return problem
    module = FirstSGLDChains if sampler.name == "sgld" else None
    columns = replace(job.columns, lapse=False)
    job = Sampling(job.users, likelihood, columns, options, job.part, module, checkpoints)
    notes = problem.notes + [RESUMED_WITHOUT_LAPSE] * problem.settings.lapse
    settings = replace(problem.settings, lapse=False, fewest_draws=16)
    return Problem(job, settings, problem.coding, notes)
