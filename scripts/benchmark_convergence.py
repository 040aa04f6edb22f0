"""Fit logs until they converge, under both gap distributions and several seeds."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from pse_torch.data.sources import load_log
from pse_torch.evaluation.tables import as_markdown
from pse_torch.inference.level import levels
from pse_torch.options import FitOptions, SamplerOptions, TrainerOptions
from pse_torch.timing.fit import Problem, fit_timing


def fit(log: Path, iet: str, seed: int) -> dict[str, Any]:
    dataset = load_log(log, {})
    sampler, trainer = SamplerOptions(until_converged=True), TrainerOptions(threads=1)
    options = FitOptions(iet=iet, seed=seed, sampler=sampler, trainer=trainer)
    found = fit_timing(Problem.of(dataset, options))
    name = log.parent.name if log.name.startswith("log.") else log.name.partition(".")[0]
    row = {"Log": name, "iet": iet, "share": found.estimates["pse"].mean(), **found.diagnostics}
    row["level sd"] = levels(found.model.population).std().item()
    print(row, flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    rows = Parallel(given.jobs)(
        delayed(fit)(log, iet, seed)
        for seed in range(given.seeds)
        for iet in ("erlang2", "erlang1")
        for log in given.logs
    )
    table = pd.DataFrame(rows).groupby(["Log", "iet"])
    worst = table[["rhat_max", "steps", "modes", "quadrature_error", "level sd"]].max()
    worst["share range"] = table["share"].max() - table["share"].min()
    print(as_markdown(worst.round(3).reset_index()))


if __name__ == "__main__":
    main()
