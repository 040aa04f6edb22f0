"""Time whole runs on real logs, beside another release and two libraries' Pareto/NBD."""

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
PYMC = """
import sys, pandas
from pymc_marketing import clv
log = pandas.read_csv(sys.argv[1], parse_dates=["timestamp"])
model = clv.ParetoNBDModel(clv.rfm_summary(log, "user_id", "timestamp", time_scaler=7))
model.fit(method=sys.argv[2])
model.expected_purchases(future_t=90 / 7).mean(["chain", "draw"])
"""


def peer_seconds(python: str, program: str, *arguments: str) -> float:
    """Missing if it fails."""
    started = time.perf_counter()
    done = subprocess.run([python, "-c", program, *arguments], capture_output=True, check=False)
    return np.nan if done.returncode else time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--against", help="a Python with another release")
    parser.add_argument("--pymc", help="a Python with pymc-marketing")
    parser.add_argument("--methods", nargs="+", default=["map", "demz"], help="its ways to fit")
    given, rows = parser.parse_args(), {}
    runs = {"default": ("sgld", sys.executable), "laplace": ("laplace", sys.executable)}
    if given.against:
        runs["other"] = "sgld", given.against
    for log in given.logs:
        with tempfile.TemporaryDirectory() as folder:
            shared = f"data.path='{log.absolute()}'", f"hydra.run.dir='{folder}'", "resume=false"
            row = {
                name: run_script("train.py", *shared, f"sampler={sampler}", python=python).seconds
                for name, (sampler, python) in runs.items()
            }
            # The peers are given the visits ready made.
            pse_torch.read_log(log).to_csv(visits := f"{folder}/visits.csv")
            row["Pareto/NBD"] = peer_seconds(sys.executable, PARETO, visits)
            for method in given.methods if given.pymc else ():
                row[f"PyMC {method}"] = peer_seconds(given.pymc, PYMC, visits, method)
        rows[log.parent.name if log.name.startswith("log.") else log.name.partition(".")[0]] = row
        print(log, row, flush=True)
    table = pd.DataFrame(rows).T
    if given.against:
        table["default over other"] = table["default"] / table["other"]
    table["laplace over Pareto/NBD"] = table["laplace"] / table["Pareto/NBD"]
    table.loc["Geometric mean"] = np.exp(np.log(table).mean())
    print(f"{hardware()}\n\n{table.to_markdown(floatfmt='.2f')}")


if __name__ == "__main__":
    main()
