"""Time whole runs, from the file to users.csv, on ever larger simulated logs."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import hardware, scored, train, write_simulation

from pse_torch.data.simulate import COEFFICIENTS
from pse_torch.evaluation.tables import as_markdown

ZERO = [0.0] * 4
# Arguments of `simulate`. Rows are log beta, logit phi and logit lambda.
SETTINGS: dict[str, dict[str, Any]] = {
    "demo": {},
    "independent": {
        "days": 121,
        "coefficients": np.array([[np.log(0.4), 0.2, 0, 0], [-0.2, 0, 0, 0.5], [-0.8, 0, 0, 0.4]]),
        "omega": np.diag([0.4, 0.5, 0.5]) ** 2,
    },
    "leaving": {"lapse": (0.8, 12.0)},
    "sparse": {"days": 121, "coefficients": COEFFICIENTS - [[1.5, 0, 0, 0], ZERO, ZERO]},
    "loyal": {
        "coefficients": COEFFICIENTS + np.array([[-0.5, 0, 0, 0], [1.5, 0, 0, 0], [1, 0, 0, 0]])
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, nargs="+", default=[1750, 100_000, 1_000_000])
    parser.add_argument("--days", type=int, default=56, help="56 gives ten rows a user")
    parser.add_argument("--setting", choices=SETTINGS, default="demo", help="of the simulator")
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark_scale"))
    parser.add_argument("--lapse", nargs="+", choices=["false", "true"], default=["true"])
    parser.add_argument("--against", help="a Python that has another release installed")
    parser.add_argument("--parquet", action="store_true", help="in place of CSV")
    parser.add_argument("--ddp", action="store_true", help="also run in two processes")
    parser.add_argument("overrides", nargs="*", help="passed to train.py")
    options = parser.parse_args()
    costs = {}
    for users in options.users:
        folder = options.out / str(users)
        # In its own process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            setting = {"days": options.days, **SETTINGS[options.setting]}
            pool.submit(write_simulation, folder, users, options.parquet, **setting).result()
        if options.against:
            costs[folder, "other"] = train(folder, "other", python=options.against)
        for lapse in options.lapse:
            name = f"lapse_{lapse}"
            costs[folder, name] = train(folder, name, f"model.lapse={lapse}", *options.overrides)
        if options.ddp:
            two = ["trainer=ddp", "trainer.threads=1", f"model.lapse={options.lapse[0]}"]
            costs[folder, "ddp"] = train(folder, "ddp", *two, *options.overrides)
    rows = []
    for (folder, name), cost in costs.items():
        found, other = scored(folder, name), costs.get((folder, "other"))
        rows.append(
            {
                "Users": f"{found['users']:,}",
                "Rows": f"{found['rows']:,}",
                "Run": name,
                "Seconds": f"{cost.seconds:.0f}",
                "Over the other's": f"{cost.seconds / other.seconds:.2f}" if other else "",
                "Peak GB": f"{cost.gigabytes:.2f}",
                "R-hat": f"{found['rhat_max']:.3f}",
                "Steps": f"{found['steps']:,}",
                "RMSE": f"{found['rmse']:.3f}",
                "Constant's": f"{found['baseline_rmse']:.3f}",
                "Mean less true": f"{found['mean'] - found['true_mean']:+.3f}",
                "Coverage": f"{found['coverage']:.1%}",
            }
        )
    print(f"{hardware()}\n\n{as_markdown(pd.DataFrame(rows))}")


if __name__ == "__main__":
    main()
