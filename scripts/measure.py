"""What the benchmark scripts share: running a whole process, and timing it."""

import json
import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pse_torch.data.simulate import FEATURES, simulate
from pse_torch.evaluation.scores import share_scores


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def run_script(name: str, *arguments: object, python: str = sys.executable) -> Cost:
    """Run one of these scripts, from the interpreter's start to its exit."""
    command = [python, str(Path(__file__).with_name(name)), *map(str, arguments)]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - started, usage.ru_maxrss * unit / 1e9)


def write_simulation(folder: Path, **size: Any) -> None:
    """Write log.csv, and truth.csv for scoring."""
    simulation = simulate(**size)
    folder.mkdir(parents=True, exist_ok=True)
    simulation.log.to_csv(folder / "log.csv", index=False)
    simulation.truth.to_csv(folder / "truth.csv")


def train(folder: Path, name: str, *overrides: str, python: str = sys.executable) -> Cost:
    """Fit the simulated log in ``folder``, into ``folder / name``, with ``python``'s package."""
    data = [f"data.path='{folder / 'log.csv'}'", f"data.features=[{','.join(FEATURES)}]"]
    run = [f"hydra.run.dir='{folder / name}'", "resume=false"]
    return run_script("train.py", *data, *run, *overrides, python=python)


def scored(folder: Path, name: str) -> dict[str, Any]:
    """A run's diagnostics and row count, and its shares against the simulated truth."""
    users = pd.read_csv(folder / name / "users.csv", index_col="user_id")
    truth = pd.read_csv(folder / "truth.csv", index_col="user_id")["pse"]
    metrics = json.loads((folder / name / "metrics.json").read_text("utf-8"))
    scores = share_scores(users.assign(actual_pse=truth, baseline_pse=truth.mean()))
    return {**scores, **metrics["diagnostics"], "rows": metrics["data"]["counts"]["rows_read"]}


def hardware() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
