"""A run that began under an earlier format resumes with the model and sampler it began with."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pse_torch.inference.callbacks import Checkpoints, read_checkpoint
from pse_torch.inference.fingerprint import fingerprint
from pse_torch.inference.sampling import CHECKPOINT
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
    """Unchanged, unless this command started the folder's checkpoint under an earlier format."""
    resumes = run_dir is not None and problem.sampling.options.resume
    saved = read_checkpoint(run_dir / CHECKPOINT) if run_dir and resumes else None
    version = saved["memory"].get("format", 1) if saved else Checkpoints.version
    if run_dir is None or version >= Checkpoints.version:
        return problem
    earlier = _under_format_2(problem)
    job = (earlier := _under_format_1(earlier) if version == 1 else earlier).sampling
    key = "".join(job.part.each(fingerprint(job.users, job.likelihood, job.options)))
    checkpoints = Checkpoints(run_dir / CHECKPOINT, key, version)
    if checkpoints.saved_step() is None:
        return problem
    return replace(earlier, sampling=replace(job, checkpoints=checkpoints))


def _under_format_2(problem: Problem) -> Problem:
    """There, Omega's prior was always an inverse Wishart."""
    job = problem.sampling
    model = replace(
        job.options.model, omega_scale=job.prior.omega_scale, omega_df=job.prior.omega_df
    )
    job = replace(job, options=replace(job.options, model=model), prior=model.prior)
    return replace(problem, sampling=job)


def _under_format_1(problem: Problem) -> Problem:
    """There, nobody left, and an unset length and quadrature were 800 steps and the small rule."""
    job, sampler = problem.sampling, problem.sampling.options.sampler
    quadrature = sampler.quadrature.replace("auto", "small")
    sampler = replace(sampler, steps=sampler.steps or 800, quadrature=quadrature)
    job = replace(
        job,
        options=replace(job.options, sampler=sampler),
        likelihood=replace(job.likelihood, lapse=False, sure_gaps=0),
        columns=replace(job.columns, lapse=False),
        module=FirstSGLDChains if sampler.name == "sgld" else None,
    )
    notes = problem.notes + [RESUMED_WITHOUT_LAPSE] * problem.settings.lapse
    settings = replace(problem.settings, lapse=False, fewest_draws=16)
    return Problem(job, settings, problem.coding, notes)
