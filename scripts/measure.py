"""What the benchmark scripts share: running a whole process, and timing it."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pse_torch.data.simulate import FEATURES, simulate
from pse_torch.evaluation.scores import share_scores
from pse_torch.shares import prior

MILLION = 1_000_000


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    cpu_seconds: float


def run_script(name: str, *arguments: object, python: str = sys.executable) -> Cost:
    """Run one of these scripts, from the interpreter's start to its exit."""
    return run_command([python, str(Path(__file__).with_name(name)), *map(str, arguments)])


def run_command(command: list[str], **variables: str) -> Cost:
    """With these added to its environment."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=sys.stderr, env=os.environ | variables) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    seconds, cpu_seconds = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return Cost(seconds, usage.ru_maxrss * unit / 1e9, cpu_seconds)


def write_simulation(folder: Path, users: int, parquet: bool = False, **size: Any) -> None:
    """Write the log, and its truth for scoring. Past a million users, each million has a seed."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "log.parquet").unlink(missing_ok=True)
    truths, writer = [], None
    for seed, first in enumerate(range(0, users, MILLION)):
        simulation = simulate(min(MILLION, users - first), seed=seed, **size)
        log, prefix = simulation.log, f"{seed}-" * (users > MILLION)
        log["user_id"] = prefix + log["user_id"]
        truths.append(simulation.truth[["pse"]].set_axis(prefix + simulation.truth.index))
        if parquet:
            table = pa.Table.from_pandas(log)
            writer = writer or pq.ParquetWriter(folder / "log.parquet", table.schema)
            writer.write_table(table)
        else:
            log.to_csv(
                folder / "log.csv", index=False, mode="a" if first else "w", header=not first
            )
    if writer:
        writer.close()
    pd.concat(truths).to_parquet(folder / "truth.parquet")


def train(folder: Path, name: str, *overrides: str, python: str = sys.executable) -> Cost:
    """Fit the simulated log in ``folder``, into ``folder / name``, with ``python``'s package."""
    log = folder / "log.parquet" if (folder / "log.parquet").exists() else folder / "log.csv"
    data = [f"data.path='{log}'", f"data.features=[{','.join(FEATURES)}]"]
    run = [f"hydra.run.dir='{folder / name}'", "resume=false"]
    return run_script("train.py", *data, *run, *overrides, python=python)


def scored(folder: Path, name: str) -> dict[str, Any]:
    """A run's diagnostics and row count, and its shares against the simulated truth."""
    wanted = ["user_id", "pse", "pse_low", "pse_high"]
    users = pd.read_csv(folder / name / "users.csv", usecols=wanted, engine="pyarrow")
    truth = pd.read_parquet(folder / "truth.parquet")["pse"].reindex(users["user_id"]).to_numpy()
    metrics = json.loads((folder / name / "metrics.json").read_text("utf-8"))
    scores = share_scores(users.assign(actual_pse=truth, baseline_pse=truth.mean()))
    return {**scores, **metrics["diagnostics"], "rows": metrics["data"]["counts"]["rows_read"]}


def hardware() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


@contextmanager
def using_prior(held_out: prior.MarketPrior) -> Iterator[None]:
    """This process's calls take this prior for the one that ships."""
    with tempfile.TemporaryDirectory() as folder:
        shipped, prior.PRIOR_FILE = prior.PRIOR_FILE, Path(folder) / "prior.json"
        prior.PRIOR_FILE.write_text(json.dumps(asdict(held_out)))
        prior.learned_prior.cache_clear()
        try:
            yield
        finally:
            prior.PRIOR_FILE = shipped
            prior.learned_prior.cache_clear()
