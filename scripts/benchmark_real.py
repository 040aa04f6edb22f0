"""Time whole runs on real logs, beside another release and Pareto/NBD from `lifetimes`."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import hardware, run_script

import pse_torch

PARETO = """
import sys, lifetimes, pandas
log = pandas.read_csv(sys.argv[1])
table = lifetimes.utils.summary_data_from_transaction_data(log, "user_id", "timestamp")
history = table["frequency"], table["recency"] / 7, table["T"] / 7
lifetimes.ParetoNBDFitter().fit(*history).predict(90 / 7, *history)
"""


def pareto_seconds(log: Path, folder: str) -> float:
    """It is given the visits ready made. Missing if it fails."""
    pse_torch.read_log(log).to_csv(visits := f"{folder}/visits.csv")
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", PARETO, visits], capture_output=True, check=False)
    return np.nan if done.returncode else time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--against", required=True, help="a Python with another release")
    given, rows = parser.parse_args(), {}
    runs = {"default": ("sgld", sys.executable), "laplace": ("laplace", sys.executable)}
    for log in given.logs:
        with tempfile.TemporaryDirectory() as folder:
            shared = f"data.path='{log.absolute()}'", f"hydra.run.dir='{folder}'", "resume=false"
            row = {
                name: run_script("train.py", *shared, f"sampler={sampler}", python=python).seconds
                for name, (sampler, python) in {**runs, "other": ("sgld", given.against)}.items()
            }
            row["Pareto/NBD"] = pareto_seconds(log, folder)
        rows[log.parent.name if log.name.startswith("log.") else log.name.partition(".")[0]] = row
        print(log, row, flush=True)
    table = pd.DataFrame(rows).T
    table["default over other"] = table["default"] / table["other"]
    table["laplace over Pareto/NBD"] = table["laplace"] / table["Pareto/NBD"]
    table.loc["Geometric mean"] = np.exp(np.log(table).mean())
    print(f"{hardware()}\n\n{table.to_markdown(floatfmt='.2f')}")


if __name__ == "__main__":
    main()
