"""A run that began under an earlier format resumes with the model and sampler it began with."""

from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from pse_torch.inference.callbacks import Checkpoints, read_checkpoint
from pse_torch.inference.fingerprint import fingerprint
from pse_torch.inference.sampling import CHECKPOINT
from pse_torch.inference.sgld import PLAIN_STEP, SGLDChains
from pse_torch.inference.stepping import MODULES
from pse_torch.legacy.format_3_calendar import format_3_calendar
from pse_torch.notices import Notice, without
from pse_torch.options import FitOptions
from pse_torch.timing.checks import dependent_gaps
from pse_torch.timing.fit import Problem

RESUMED_EARLIER = Notice(
    "resumed_earlier",
    "This run resumed a checkpoint from an earlier version, so it has that version's timing model, "
    "with no calendar. Set resume=false to fit afresh.",
)
RESUMED_LEAVING_ALIKE = Notice(
    "resumed_leaving_alike",
    "This run resumed a checkpoint from an earlier version, in which features do not bear on "
    "leaving, so a group's forecast may be far off. Set resume=false to fit afresh.",
)
RESUMED_WITHOUT_LAPSE = Notice(
    "resumed_without_lapse",
    "This run resumed a checkpoint from an earlier version, whose users never leave, so it has no "
    "lapse term: p_active is 1, and the forecast may be too high. Set resume=false to fit afresh.",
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


def as_it_began(problem: Problem, run_dir: Path) -> Problem:
    """Unchanged, unless this command started the folder's checkpoint under an earlier format."""
    saved = read_checkpoint(run_dir / CHECKPOINT)
    version = saved["memory"].get("format", 1) if saved else Checkpoints.version
    if version >= Checkpoints.version:
        return problem
    earlier = _under_format_3(problem) if version == 3 else _under_format_2(problem)
    earlier = _leaving_alike(earlier)
    job = (earlier := _under_format_1(earlier) if version == 1 else earlier).sampling
    key = "".join(job.part.each(fingerprint(job.users, job.likelihood, job.options)))
    checkpoints = Checkpoints(run_dir / CHECKPOINT, key, version)
    if checkpoints.saved_step() is None:
        return problem
    return replace(
        earlier, sampling=replace(job, checkpoints=checkpoints, for_forecast_alone=False)
    )


def _leaving_alike(problem: Problem) -> Problem:
    """Up to format 3, neither features nor the time of joining bore on leaving."""
    job, notes = problem.sampling, list(problem.notes)
    if job.likelihood.lapse_features:
        notes.append(RESUMED_LEAVING_ALIKE)
    settings = replace(problem.settings, leaves_by_features=False, cohorts=False)
    return replace(problem, sampling=job.leaving_alike(), settings=settings, notes=notes)


def _under_format_2(problem: Problem) -> Problem:
    """There, Omega's prior was an inverse Wishart, users left at visits, and days were alike."""
    options, prior = problem.sampling.options, problem.sampling.prior
    if options.calendar is not None or options.season is True:
        return problem
    wishart = {"omega_scale": prior.omega_scale, "omega_df": prior.omega_df}
    earlier = copy(options)
    earlier.model, earlier.season = replace(options.model, leaves_between=False, **wishart), False  # type: ignore[arg-type]
    found = Problem.of(problem.dataset, earlier, problem.features)
    job = replace(found.sampling, module=MODULES.get(options.sampler.name))
    if options.model.name != "paper":
        found.notes.append(RESUMED_EARLIER)
    return replace(found, sampling=job)


def _under_format_3(problem: Problem) -> Problem:
    """There, the calendar was fitted otherwise, and a fixed rhythm alone did not hold Omega."""
    dataset, options = problem.dataset, problem.sampling.options
    calendar = format_3_calendar(problem.calendar, dataset)
    found = Problem.of(dataset, options, problem.features, calendar)
    if dependent_gaps(dataset):
        return found
    return replace(found, sampling=replace(found.sampling, prior=options.model.prior))


def _under_format_1(problem: Problem) -> Problem:
    """There, nobody left, and an unset length and quadrature were 800 steps and the small rule."""
    job, sampler = problem.sampling, problem.sampling.options.sampler
    quadrature = sampler.quadrature.replace("auto", "small")
    sampler = replace(sampler, steps=sampler.steps or 800, quadrature=quadrature)
    job = replace(
        job,
        options=replace(job.options, sampler=sampler),
        likelihood=replace(job.likelihood, lapse=False, sure_gaps=0),
        columns=replace(job.columns, lapse_size=0),
        module=FirstSGLDChains if sampler.name == "sgld" else None,
    )
    notes = without(problem.notes, RESUMED_EARLIER.code)
    if problem.settings.lapse:
        notes.append(RESUMED_WITHOUT_LAPSE)
    settings = replace(problem.settings, lapse=False, fewest_draws=16)
    return replace(problem, sampling=job, settings=settings, notes=notes)
