"""Send SIGTERM to a two-process run at random moments, and check that it stops and resumes.

Each run must end, in every process, within 20 seconds and with no traceback, and its resumption
must write the files of an unbroken run. Arguments that it does not know go to train.py. POSIX only.
"""

import argparse
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

TRAIN = Path(__file__).with_name("train.py")
OPTIONS = ["trainer=ddp", "data.users=3000", "data.days=30", "sampler.steps=60", "sampler.chains=2"]
LIMIT = 20
# What the console shows as each stage begins.
STAGES = {"starting": "", "sampling": "sgld:", "scoring": "scoring:", "writing": r"scoring: 100%"}


class Run:
    """The command, in a process group of its own."""

    def __init__(self, folder: Path, options: list[str]) -> None:
        self.console = folder.with_suffix(".txt")
        line = [sys.executable, str(TRAIN), *OPTIONS, *options, f"hydra.run.dir='{folder}'"]
        with self.console.open("wb") as console:
            self.process = subprocess.Popen(line, stdout=console, stderr=console, process_group=0)

    def said(self) -> str:
        return self.console.read_text(errors="replace")

    def reach(self, stage: str) -> float:
        """Wait for a stage, and return the time."""
        while not re.search(STAGES[stage], self.said()):
            if self.process.poll() is not None:
                sys.exit(f"The run ended before {stage}:\n{self.said()}")
            time.sleep(0.01)
        return time.monotonic()

    def living(self) -> list[int]:
        """The group's processes, the launcher first."""
        self.process.poll()
        table = subprocess.check_output(["ps", "-A", "-o", "pid=,pgid=,stat="], text=True)
        rows = [row.split() for row in table.splitlines()]
        ours = [row for row in rows if int(row[1]) == self.process.pid]
        ids = [int(pid) for pid, _, state in ours if not state.startswith("Z")]
        return sorted(ids, key=lambda pid: pid != self.process.pid)

    def terminate(self, target: str) -> float | None:
        """Seconds until no process is left, or None if that took too long."""
        send: Callable[[int, int], None] = os.killpg if target == "all" else os.kill
        sent, living = time.monotonic(), self.living()
        with suppress(ProcessLookupError, IndexError):  # it has just finished
            send(living[-1] if target == "second" else self.process.pid, signal.SIGTERM)
        while self.living():
            if time.monotonic() - sent > LIMIT:
                os.killpg(self.process.pid, signal.SIGKILL)
                return None
            time.sleep(0.05)
        return time.monotonic() - sent


def results(folder: Path) -> list[bytes]:
    return [(folder / name).read_bytes() for name in ("users.csv", "draws.csv")]


def trial(root: Path, trials: int, seed: int, options: list[str]) -> bool:
    """Every stage and target takes its turn, at a random moment within the stage."""
    unbroken = Run(root / "unbroken", options)
    times = [unbroken.reach(stage) for stage in STAGES]
    unbroken.process.wait()
    spans = pairwise([*times, time.monotonic()])
    lengths = {stage: end - start for stage, (start, end) in zip(STAGES, spans, strict=True)}
    expected, moments, passed = results(root / "unbroken"), random.Random(seed), True
    for number in range(trials):
        stage, target = list(STAGES)[(number + 1) % 4], ("first", "all", "second")[number % 3]
        delay, folder = moments.uniform(0, 0.9 * lengths[stage]), root / f"run{number}"
        run = Run(folder, options)
        run.reach(stage)
        time.sleep(delay)
        seconds, said = run.terminate(target), run.said()
        resumed = Run(folder, options)
        checks = {
            "stopped in time": seconds is not None,
            "heeded": run.process.wait() != 0 or stage == "writing",
            "said so": stage == "starting" or bool(re.search("Interrupted|Wrote", said)),
            "no traceback": not re.search("Traceback|frame #", said),
            "same result": resumed.process.wait() == 0 and results(folder) == expected,
            "no scratch files": not list(folder.glob(".*.part")),
        }
        failed = [name for name, good in checks.items() if not good]
        step = re.search(r"Resuming from step (\d+)", resumed.said())
        print(
            f"{delay:4.1f} s into {stage:8} to {target:6}: exit {run.process.returncode} after "
            f"{seconds or LIMIT:4.1f} s, resumed from step {step[1] if step else 0}: "
            + (f"FAILED {', '.join(failed)}\n{said}" if failed else "ok"),
            flush=True,
        )
        passed &= not failed
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as root:
        sys.exit(not trial(Path(root), arguments.trials, arguments.seed, options))


if __name__ == "__main__":
    main()
