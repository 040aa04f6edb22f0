"""Runs of two processes: their threads, their stopping, and two that begin apart."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="they use POSIX signals")

TINY = ["data.users=40", "sampler.steps=12", "sampler.chains=2", "trainer=ddp"]
# The command, on a host of many cores, whose second process never finishes scoring.
STUCK = """
import os, pathlib, time, torch
os.sched_getaffinity = lambda pid: set(range(16))
from pse_torch import cli
from pse_torch.timing import posterior

def stuck(function, chunks):
    if os.environ["LOCAL_RANK"] == "1":
        pathlib.Path("note").write_text(f"{os.getpid()} {torch.get_num_threads()}")
        pathlib.Path("note").rename("scoring")
        time.sleep(400)
    return [function(chunk) for chunk in chunks]

posterior.map_chunks = stuck
cli.train()
"""
# No torch: a process that is writing, and waits where Python's handlers cannot run.
WAITING = """
import ctypes, pathlib, signal
from pse_torch.files import together
from pse_torch.stopping import stop_on_signals

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_IGN)
with stop_on_signals("Stopped."), together(pathlib.Path()) as scratch:
    scratch("users.csv").write_text("half")
    lock, libc = ctypes.create_string_buffer(128), ctypes.CDLL(None)
    libc.pthread_mutex_init(lock, None)
    libc.pthread_mutex_lock(lock)
    print("waiting", flush=True)
    libc.pthread_mutex_lock(lock)
"""
DONE = """
import signal
from pse_torch import cli

cli._run(lambda config: None, "evaluate")
signal.raise_signal(signal.SIGTERM)
"""
ORPHAN = """
import os, subprocess, sys
from pse_torch.stopping import LAUNCHER

child = '''
import time
from pse_torch.stopping import stop_with_launcher
with stop_with_launcher():
    print("waiting", flush=True)
    time.sleep(400)
'''
subprocess.run([sys.executable, "-c", child], env=os.environ | {LAUNCHER: str(os.getpid())})
"""


@pytest.fixture
def start(tmp_path):
    """Start Python in a group of its own. Its output ends only when all its processes have."""
    started = []

    def run(*arguments, **variables):
        inherited = {name: os.environ[name] for name in os.environ.keys() - {"OMP_NUM_THREADS"}}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        line, env = [sys.executable, *arguments], inherited | variables
        started.append(subprocess.Popen(line, cwd=tmp_path, env=env, process_group=0, **pipes))
        return started[-1]

    yield run
    for process in started:
        if not process.stdout.closed:
            os.killpg(process.pid, signal.SIGKILL)


def test_sigterm_to_one_process_stops_both_while_scoring(start, tmp_path):
    (tmp_path / "stuck.py").write_text(STUCK)
    run = start("stuck.py", *TINY, "hydra.run.dir='a&b'")
    while not (tmp_path / "scoring").exists():
        assert run.poll() is None, run.communicate()[0]
        time.sleep(0.05)
    second, threads = map(int, (tmp_path / "scoring").read_text().split())
    os.kill(second, signal.SIGTERM)
    said = run.communicate(timeout=60)[0]
    assert (run.returncode, threads) == (128 + signal.SIGTERM, 1)
    assert said.count("Interrupted") == 1 and "Traceback" not in said
    assert said.endswith(f"""the command with 'hydra.run.dir="{tmp_path}/a&b"'\n""")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_waiting_process_and_leaves_no_scratch(number, start, tmp_path):
    run = start("-c", WAITING)
    assert run.stdout.readline() == "waiting\n"
    run.send_signal(signal.SIGHUP)  # ignored, as under nohup
    run.send_signal(number)
    assert run.communicate(timeout=60)[0] == "\nStopped.\n"
    assert run.returncode == 128 + number and not list(tmp_path.iterdir())


def test_no_process_outlives_a_killed_launcher(start):
    run = start("-c", ORPHAN)
    assert run.stdout.readline() == "waiting\n"
    run.kill()
    assert run.communicate(timeout=60)[0] == ""


def test_a_started_process_that_has_done_its_part_ends_well(start):
    run = start("-c", DONE, PSE_TORCH_LAUNCHER=str(os.getpid()))
    assert (run.communicate(timeout=60)[0], run.returncode) == ("", 0)


@pytest.mark.parametrize("log", ["data.users=4{}", "data.path={}.csv"])
def test_hosts_with_different_logs_are_refused(log, start, small, tmp_path):
    for host in range(2):
        small.log[host:].to_csv(tmp_path / f"{host}.csv", index=False)
    with socket.create_server(("127.0.0.1", 0)) as free:
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
    train = ["-c", "import pse_torch.cli as cli; cli.train()", *TINY]
    train += ["trainer.devices=1", "trainer.num_nodes=2"]
    hosts = [start(*train, log.format(n), NODE_RANK=str(n), **meeting) for n in range(2)]
    for host in hosts:
        said = host.communicate(timeout=400)[0]
        assert "Error: The processes would start apart" in said and "Traceback" not in said
        assert ("bytes" in said) == ("path" in log)


TRAIN = ["-c", "import pse_torch.cli as cli; cli.train()", "data.users=40"]


def test_sigterm_to_a_parallel_sweep_says_how_to_resume(start, tmp_path):
    sweep = start(*TRAIN, "seed=0,1", "sampler.steps=99999", "hydra/launcher=joblib", "-m")
    while not list(tmp_path.rglob("events.*")) and sweep.poll() is None:
        time.sleep(0.1)
    sweep.terminate()
    said, (folder,) = sweep.communicate(timeout=60)[0], tmp_path.glob("outputs/sweep/*")
    assert sweep.returncode == 128 + signal.SIGTERM and f"hydra.sweep.dir={folder}" in said


def test_a_closed_pipe_costs_no_result(start, tmp_path):
    run = start(*TRAIN, "sampler=none", "hydra.run.dir=run")
    assert run.stdout.readline().startswith("Read ")
    run.stdout.close()
    assert run.wait(120) == 0 and (tmp_path / "run" / "metrics.json").exists()
    assert not (tmp_path / "run" / "error.txt").exists()
