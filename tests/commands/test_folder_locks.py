"""Two runs that want one folder, and a disk that fills."""

import errno
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pse_torch
from pse_torch import InputError
from pse_torch.inference.event_logger import EventLogger
from pse_torch.inference.launching import is_first
from pse_torch.locks import RUN_LOCK, SWEEP_LOCK, locked
from pse_torch.options import TRAINERS, choose

pytestmark = pytest.mark.usefixtures("no_backtests")

fcntl, resource = pytest.importorskip("fcntl"), pytest.importorskip("resource")

QUICK = ["data.users=40", "sampler=none", "hydra.run.dir=run"]
HOLDER = "import filelock, sys\nwith filelock.FileLock(sys.argv[1]): input('held\\n')"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@contextmanager
def limit_files(size):
    """This process finds the disk full once a file has this size."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_a_held_folder_is_refused_untouched_until_its_holder_is_killed(call, small, tmp_path):
    call("train", *QUICK)
    run = tmp_path / "run"
    before, pipe = contents(run), subprocess.PIPE
    line = [sys.executable, "-c", HOLDER, run / RUN_LOCK]
    with subprocess.Popen(line, stdin=pipe, stdout=pipe, text=True) as holder:
        assert holder.stdout.readline() == "held\n"
        for name, *options in (
            ["train", "seed=5", *QUICK],
            ["score", "model_path=run/model.pt", "data.path=log.csv", QUICK[2]],
            ["survey", "data=demo", QUICK[2]],
            ["evaluate", "sweep=run"],
        ):
            assert "Another run is writing" in call(name, *options, fails=True).stderr
        with pytest.raises(InputError, match="Another run is writing"):
            pse_torch.estimate_shares(small.log, run_dir=run)
        assert contents(run) == before
        holder.send_signal(signal.SIGKILL)
    call("train", "seed=5", *QUICK)
    assert "seed: 5" in (run / ".hydra/config.yaml").read_text()


def test_a_second_sweep_is_refused_and_the_first_can_be_evaluated(call, tmp_path):
    sweep = ["-m", *QUICK[:2], "hydra.sweep.dir=sweep"]
    call("train", *sweep)
    before = contents(tmp_path)
    with locked(tmp_path / "sweep", pytest.fail, SWEEP_LOCK):
        assert "Another run" in call("train", *sweep, "seed=1,2", fails=True).stderr
        assert contents(tmp_path) == before
        call("evaluate", "sweep=sweep")


def test_the_record_describes_the_results_beside_it(call, small, quick_fit, tmp_path):
    record = tmp_path / "run/.hydra"
    call("train", "iet=weibull", *QUICK, fails=True)
    assert "iet=weibull" in (record / "overrides.yaml").read_text()
    call("train", "seed=3", *QUICK)
    before = contents(record)
    assert b"seed=3" in before["overrides.yaml"] and len(before) == 3
    call("train", "iet=weibull", *QUICK, fails=True)
    assert contents(record) == before
    quick_fit(small.log, run_dir=record.parent)
    assert not contents(record)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_that_cannot_lock_gets_a_warning(number, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    said = []
    with locked(tmp_path, said.append), locked(tmp_path, said.append):
        assert ["cannot be locked" in text for text in said] == [True, True]


@pytest.mark.parametrize("other", [None, "LOCAL_RANK", "NODE_RANK"])
def test_only_the_first_process_takes_the_lock(other, monkeypatch):
    for name in ("LOCAL_RANK", "NODE_RANK"):
        monkeypatch.setenv(name, str(int(name == other)))
    assert is_first(choose("trainer", "ddp", TRAINERS)) == (other is None)


def test_a_full_disk_leaves_the_saved_model(small, quick_fit, tmp_path):
    model = quick_fit(small.log)
    (tmp_path / "model.pt").write_text("old")
    with pytest.raises(InputError, match=r"^model\.pt cannot be written.*room"), limit_files(1500):
        model.save(tmp_path / "model.pt")
    assert contents(tmp_path) == {"model.pt": b"old"}


def test_a_full_disk_leaves_whole_events(tmp_path):
    logger, sizes = EventLogger(tmp_path), []
    logger.keep_until(0)
    with pytest.raises(InputError, match=r"tfevents.*Make room"), limit_files(500):
        for step in range(1, 99):
            logger.log_metrics({"loss": step}, step)
            sizes.append(logger.path.stat().st_size)
    assert logger.path.stat().st_size == sizes[-1] < 500
    assert len(EventAccumulator(str(tmp_path)).Reload().Scalars("loss")) == len(sizes)


@pytest.mark.parametrize(
    ("sampler", "size", "name"),
    [(["sampler.steps=12"], 5000, "checkpoint.ckpt"), (["sampler=none"], 5000, "")],
)
def test_a_full_disk_ends_a_run_in_one_line(sampler, size, name, call, tmp_path):
    call("train", *QUICK)
    before = contents(tmp_path / "run")
    with limit_files(size):
        said = call("train", "data.users=90", QUICK[2], *sampler, fails=True).stderr
    assert f"{name} cannot be written" in said.splitlines()[-1] and "To resume" in said
    after = contents(tmp_path / "run")
    assert b"earlier run's" in after.pop("error.txt")
    for files in (before, after):
        for events in [name for name in files if "tfevents" in name]:
            del files[events]
    assert after == before
