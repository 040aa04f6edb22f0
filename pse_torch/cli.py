"""The commands. Only this module, `overrides` and `stand_ins` know Hydra."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import wraps
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pse_torch.console import forgiving_console
from pse_torch.errors import InputError, SamplingError
from pse_torch.files import NO_ROOM, CannotReplaceError, atomic, together, write_texts
from pse_torch.locks import locked, print_warning
from pse_torch.overrides import Sweeping, as_typed, keep_names, keep_sql
from pse_torch.signatures import did_you_mean
from pse_torch.stand_ins import hide_in, hiding_passwords, reveal_for_run, with_stand_ins
from pse_torch.stopping import interrupt, kill_started, let_launcher_speak, stop_on_signals

RESUME = " To resume, repeat the command with"
ONE_RUN = "This is one run with the experiment's settings. Add -m for its whole grid."

# The tasks import the rest of the package themselves, so that --help and a mistyped option answer
# at once, without waiting for torch.


def train() -> None:
    """Fit, and write a run folder."""
    _run(_train, "train")


def evaluate() -> None:
    """Gather the runs of a sweep."""
    _run(_evaluate, "evaluate")


def score() -> None:
    """Score a new log with a saved model."""
    _run(_score, "score")


def survey() -> None:
    """Draw users to ask, and write the question and a file to fill in."""
    _run(_survey, "survey")


def campaign() -> None:
    """Draw a campaign's control, or measure what the campaign did."""
    _run(_campaign, "campaign")


def _run(task: Callable[[DictConfig], None], config_name: str) -> None:
    """End a user's mistake with one message, where Hydra would print a traceback."""
    os.environ["HYDRA_FULL_ERROR"] = "1"
    # Searching the libraries' million objects for cycles costs seconds, on the way in and out.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)

    @wraps(task)
    def job(config: DictConfig) -> None:
        hide_in(config)  # a launcher's worker composes its own
        hint = _how_to_resume() if task is _train else ""
        try:
            # A sweep's launcher may run this in another process, with a console of its own.
            with forgiving_console(), stop_on_signals(f"Interrupted.{hint}"):
                task(config)
        except (InputError, SamplingError) as error:
            if HydraConfig.get().mode == RunMode.RUN:
                let_launcher_speak()
                kill_started()
                sys.exit(f"Error: {error}")
            print(f"This run failed: {error}", flush=True)
            raise  # Hydra goes on with the sweep, and raises this at its end

    try:
        with forgiving_console(), hiding_passwords(), _command_line(), Sweeping.lock:
            hydra.main("pkg://pse_torch.conf", config_name, version_base="1.3")(job)()
    except KeyboardInterrupt as stop:
        sweep = Sweeping.folder if task is _train else None
        hint = f"{RESUME} {as_typed('hydra.sweep.dir', sweep)}" if sweep else ""
        print(f"Interrupted.{hint}", file=sys.stderr)
        sys.exit(128 + next(iter(stop.args), signal.SIGINT))
    except (InputError, SamplingError) as error:
        sys.exit(f"Error: {error}")
    except (HydraException, OmegaConfBaseException) as error:
        sys.exit(f"Error: {_hydra_message(error, config_name)}")
    except OSError as error:
        if error.filename is None and error.errno not in NO_ROOM:
            raise
        sys.exit(f"Error: {error.filename or 'The disk'} cannot be used: {error.strerror}.")


@contextmanager
def _command_line() -> Iterator[None]:
    """Outside a job, SIGTERM is as Ctrl-C, so that a sweep's launcher ends its workers."""
    typed = [keep_names(keep_sql(with_stand_ins(argument))) for argument in sys.argv[1:]]
    arguments, sys.argv = sys.argv, [sys.argv[0], *typed]
    handler = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        sys.argv = arguments
        if signal.getsignal(signal.SIGTERM) is interrupt:
            signal.signal(signal.SIGTERM, handler)


def _how_to_resume() -> str:
    folder = as_typed("hydra.run.dir", str(_run_dir()))
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        sweep = Path(HydraConfig.get().runtime.cwd, str(HydraConfig.get().sweep.dir))
        folder = as_typed("hydra.sweep.dir", str(sweep))
    return f"{RESUME} {folder}"


def _hydra_message(error: Exception, command: str) -> str:
    text = " ".join(str(error).split("Config search path")[0].split())
    if text.startswith("Could not override 'experiment'"):
        return "An experiment is added with a plus sign, as in +experiment=spread."
    if text.startswith("Could not override"):
        name = text.split("'")[1]
        known = _option_names() - {name}
        return (
            f"{text.split(' To append')[0]} It is not an option of this command, sampler or data "
            f"set; --help lists them.{did_you_mean(name, known)}"
        )
    if hasattr(error, "override") and "=" not in error.override:
        option = "sweep" if command == "evaluate" else "data.path"
        return f"Options are written as NAME=VALUE, as in {option}={error.override}."
    if hasattr(error, "override"):
        return (
            f"{error.override} cannot be read. A value with =, commas, brackets or non-ASCII "
            """letters needs inner quotes, as in "data.path='März.csv'"."""
        )
    return text


def _option_names() -> set[str]:
    """As the command line spells them."""
    from pse_torch.options import KEYWORDS
    from pse_torch.reading.options import READING

    return {f"data.{name}" if name in READING else name for name in KEYWORDS}


def _plain(config: DictConfig) -> dict[str, Any]:
    from pse_torch.options import FILES

    if missing := OmegaConf.missing_keys(config):
        name = max(missing)  # model_path before data.path
        raise InputError(f"{name} is needed. Give {name}=PATH.")
    settings = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    reveal_for_run(settings.get("data", {}))
    for name in FILES:
        is_inline = name == "competitors" and isinstance(settings.get(name), dict)
        if settings.get(name) is not None and not is_inline:
            settings[name] = str(settings[name])
    return settings


def _run_dir() -> Path:
    return Path(HydraConfig.get().runtime.output_dir)


def _record(config: DictConfig, folder: str) -> dict[str, str]:
    """The files that Hydra would write in ``folder`` at the start, over an earlier run's."""
    hydra_config = HydraConfig.get()
    is_set = any(typed.startswith("hydra.output_subdir=") for typed in hydra_config.overrides.hydra)
    if is_set and hydra_config.output_subdir != folder:  # the user wants it elsewhere, or nowhere
        return {}
    parts = {
        "config": config,
        "hydra": HydraConfig.instance().cfg,
        "overrides": hydra_config.overrides.task,
    }
    return {f"{folder}/{name}.yaml": OmegaConf.to_yaml(part) for name, part in parts.items()}


def _is_first(config: DictConfig) -> bool:
    """Of a run's processes, the first alone locks its folder and writes there."""
    from pse_torch.inference.launching import is_first
    from pse_torch.options import TRAINERS, choose

    try:
        trainer = choose("trainer", OmegaConf.to_container(config.trainer, resolve=True), TRAINERS)
    except ValueError:  # the run will refuse it, and record why
        return True
    return is_first(trainer)


def _say(config: DictConfig, *lines: str) -> None:
    if _is_first(config):
        print("\n".join(lines), flush=True)


def _train(config: DictConfig) -> None:
    from pse_torch.inference.cluster import ProcessLostError

    run_dir, record = _run_dir(), _record(config, ".hydra")
    try:
        with _attempt(run_dir, record) if _is_first(config) else nullcontext():
            _fit(config, run_dir, record)
    except (ProcessLostError, CannotReplaceError) as error:  # the checkpoint is good
        raise type(error)(f"{error}{_how_to_resume()}") from None


@contextmanager
def _attempt(run_dir: Path, record: dict[str, str]) -> Iterator[None]:
    """Hold the folder, and leave word there of a fit that fails."""
    from pse_torch.evaluation.sweep import ERROR_FILE, METRICS_FILE

    with locked(run_dir, print_warning):
        (run_dir / ERROR_FILE).unlink(missing_ok=True)
        has_results = (run_dir / METRICS_FILE).exists()
        try:
            if not has_results:  # a sweep's table names an unfinished run by its record
                with together(run_dir) as scratch:
                    write_texts(scratch, record)
            yield
        except Exception as error:
            earlier = " The results here are an earlier run's." if has_results else ""
            # A full disk must not hide the error itself.
            with suppress(InputError), atomic(run_dir / ERROR_FILE) as note:
                note.write_text(f"{error}{earlier}\n", "utf-8", "backslashreplace")
            raise


def _fit(config: DictConfig, run_dir: Path, record: dict[str, str]) -> None:
    from pse_torch.data.sources import load_named, load_once
    from pse_torch.inference.launching import started
    from pse_torch.options import FitOptions
    from pse_torch.processes import WHOLE
    from pse_torch.report import words
    from pse_torch.run_folder import train_into
    from pse_torch.training import can_deal

    settings = _plain(config)
    data, progress = settings.pop("data"), settings.pop("progress")
    options = FitOptions.from_config(settings)
    _check_single_run(options.trainer.processes)
    with started(options.trainer) as part:
        if HydraConfig.get().mode == RunMode.RUN and HydraConfig.get().sweeper.get("params"):
            _say(
                config, "This is one run with the experiment's settings. Add -m for its whole grid."
            )
        if part.size > 1 and not all(part.each(can_deal(options, run_dir))):
            part = WHOLE
        data["groups"] = options.groups
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            dataset = load_once(data, Sweeping.log)
        else:
            dataset = load_named(data, compact=True, part=part)
        said = dataset.record.warnings
        _say(config, *words.reading(dataset.describe(), said))
        if run := train_into(run_dir, dataset, options, progress, record):
            _say(config, *words.summary(run.model.metrics, said), *words.wrote(run.model, run_dir))


def _check_single_run(processes: int) -> None:
    if processes > 1 and HydraConfig.get().mode == RunMode.MULTIRUN:
        raise InputError(
            "trainer=ddp starts the whole command again in each process, so it cannot be swept. "
            "Drop -m, or run the sweep in parallel with hydra/launcher=joblib."
        )


def _score(config: DictConfig) -> None:
    settings = _plain(config)
    with locked(_run_dir(), print_warning) if _is_first(config) else nullcontext():
        _score_log(config, settings, _record(config, ".hydra-score"))


def _score_log(config: DictConfig, settings: dict[str, Any], record: dict[str, str]) -> None:
    from pse_torch.data.pooling import Dataset
    from pse_torch.fitted.model import Model
    from pse_torch.inference.launching import started
    from pse_torch.options import FILES, SCORING_OPTIONS, TRAINERS, choose
    from pse_torch.report import words
    from pse_torch.run_folder import write_scored

    trainer, run_dir = choose("trainer", settings["trainer"], TRAINERS), _run_dir()
    _check_single_run(trainer.processes)
    if (run_dir / "model.pt").exists():
        raise InputError(
            f"{run_dir} holds a fit, whose users.csv would be lost. Choose another hydra.run.dir."
        )
    said: list[str] = []

    def on_read(dataset: Dataset) -> None:
        said.extend(dataset.record.warnings)
        _say(config, *words.reading(dataset.describe(), said))

    model = Model.load(str(settings["model_path"]))
    reading = {name: value for name, value in settings["data"].items() if value is not None}
    path, _ = str(reading.pop("path")), reading.pop("name")
    asked = {name: settings[name] for name in SCORING_OPTIONS}
    with started(trainer) as part:
        scored = model.score_with_metrics(
            path, reading, trainer, settings["progress"], part, on_read, **asked
        )
        if scored and _is_first(config):
            write_scored(run_dir, scored, *(settings[name] for name in FILES), record=record)
            _say(config, *words.findings(scored.metrics), *words.warnings(scored.metrics, said))
            _say(config, *words.wrote(scored, run_dir))


def _survey(config: DictConfig) -> None:
    settings = _plain(config)

    from pse_torch.data.sources import load_named
    from pse_torch.survey import draw_from, write_survey

    drawn = draw_from(
        lambda groups: load_named({**settings["data"], "groups": groups}, compact=True),
        *(settings[name] for name in ("users", "groups", "seed", "share_of")),
    )
    with locked(_run_dir(), print_warning):
        write_survey(_run_dir(), drawn, _record(config, ".hydra-survey"))
    print(drawn.attrs["question"], *(f"Warning: {x}" for x in drawn.attrs["warnings"]), sep="\n")
    print(f"Wrote survey.csv, with {len(drawn):,} users to ask, and question.txt in {_run_dir()}")


def _campaign(config: DictConfig) -> None:
    from pse_torch.campaign.command import run

    record = _record(config, ".hydra-draw" if config.arms is None else ".hydra-measure")
    run(_plain(config), _run_dir(), record)


def _evaluate(config: DictConfig) -> None:
    from pse_torch.report.sweep_results import write_results

    sweep = Path(str(_plain(config)["sweep"])).expanduser()
    out = sweep if HydraConfig.get().run.dir == "." else _run_dir()
    # A mistyped sweep is refused below, and its folder must not be made for the lock.
    with locked(out, print_warning) if out.is_dir() else nullcontext():
        print(write_results(sweep, out))
    print(f"Wrote results.csv, tables.md and figures in {out}")
