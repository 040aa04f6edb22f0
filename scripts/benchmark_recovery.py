"""Fit logs simulated from the model, and compare the shares with the truth."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pse_torch.data.simulate import COEFFICIENTS, FEATURES, OMEGA, simulate
from pse_torch.data.sources import load_log
from pse_torch.evaluation.scores import share_scores
from pse_torch.evaluation.tables import as_markdown
from pse_torch.options import FitOptions
from pse_torch.training import Run, train

# Of (log beta, logit phi, logit lambda). The last three lie far from the learned prior.
OMEGAS = {
    "the demo's": OMEGA,
    "nearly alike": np.diag([0.5, 0.04, 0.04]),
    "widely loyal": np.array([[0.4, 0, 0], [0, 1.5, 1.0], [0, 1.0, 1.5]]),
    "bunched": np.array([[0.1, 0, 0], [0, 1.0, -0.6], [0, -0.6, 1.0]]),
}
FITS: dict[str, dict[str, Any]] = {
    "default": {},
    "inverse Wishart": {"model": {"omega_df": 6}},
    "laplace": {"sampler": "laplace"},
}


def fitted(log: pd.DataFrame, visit: str, **options: Any) -> Run:
    dataset = load_log(log, {"visit": visit, "features": FEATURES})
    run = train(dataset, FitOptions.from_keywords({"trainer": {"threads": 1}, **options}))
    assert run is not None
    return run


def share_row(seed: int, omega: str, visit: str, fit: str) -> dict[str, Any]:
    world = simulate(seed=seed, omega=OMEGAS[omega])
    users, truth = (
        fitted(world.log, visit, calibrate=False, **FITS[fit]).comparison,
        world.truth["pse"],
    )
    scores = share_scores(users.assign(actual_pse=truth.to_numpy(), baseline_pse=truth.mean()))
    return {"Omega": omega, "Visits": visit, "Fit": fit, **scores}


def shape_row(shape: int) -> dict[str, Any]:
    """The log score of every shape, less the best one's. Users keep one rate of visits."""
    coefficients = COEFFICIENTS + np.array([[np.log(shape / 2), 0, 0, 0], [0] * 4, [0] * 4])
    log = simulate(users=800, shape=shape, coefficients=coefficients).log
    runs = {
        x: fitted(log, "event", iet=f"erlang{x}", sampler="laplace", holdout=30)
        for x in range(1, 9)
    }
    scores = pd.Series(
        {x: run.model.metrics["scores"]["visits_next"]["log_score"] for x, run in runs.items()}
    )
    return {"True shape": shape, **(scores - scores.max()).map("{:.3f}".format)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--fits", nargs="+", choices=FITS, default=FITS)
    parser.add_argument("--shapes", type=int, nargs="*", default=range(1, 9), help="true ones")
    options = parser.parse_args()
    cases = [*((omega, "day") for omega in OMEGAS), ("the demo's", "event")]
    rows = Parallel(options.jobs)(
        delayed(share_row)(seed, *case, fit)
        for case in cases
        for fit in options.fits
        for seed in range(1, options.seeds + 1)
    )
    runs = pd.DataFrame(rows).eval("error = mean - true_mean")
    columns = ["rmse", "baseline_rmse", "error", "coverage"]
    table = runs.groupby(["Omega", "Visits", "Fit"], sort=False)[columns].mean()
    print(as_markdown(table.map("{:.3f}".format).reset_index()), end="\n\n", flush=True)
    print(
        as_markdown(pd.DataFrame(Parallel(options.jobs)(map(delayed(shape_row), options.shapes))))
    )


if __name__ == "__main__":
    main()
