"""Fit simulated logs with and without the lapse term, where users leave and where none does."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.simulate import FEATURES, simulate
from pse_torch.data.sources import load_log
from pse_torch.evaluation.scores import rmse
from pse_torch.evaluation.tables import as_markdown
from pse_torch.options import FitOptions, SamplerOptions
from pse_torch.timing.fit import Problem, TimingFit, fit_timing

LAPSE = (0.8, 12.0)


def one_log(seed: int, leaves: bool, settings: argparse.Namespace) -> list[dict[str, Any]]:
    world = simulate(settings.users, seed=seed, lapse=LAPSE if leaves else None)
    dataset = load_log(world.log, {"features": FEATURES, "visit": "event"})
    truth, rows = world.truth.reset_index(), []
    for lapse in (True, False):
        options: dict[str, Any] = {
            "seed": seed,
            "model": {"lapse": lapse},
            "trainer": {"threads": settings.threads},
        }
        options["sampler"] = {"steps": settings.steps}
        fit = fit_timing(Problem.of(dataset, FitOptions.from_keywords(options)))
        row = {
            "Users leave": leaves,
            "Seed": seed,
            "model.lapse": lapse,
            "Share RMSE": f"{rmse(fit.estimates['pse'], truth['pse']):.4f}",
            "Constant's": f"{truth['pse'].std(ddof=0):.4f}",
            "R-hat": f"{fit.coefficients['rhat'].max():.2f}",
            "Mean p_active": f"{fit.estimates['p_active'].mean():.3f}",
        }
        rows.append(row | (recovery(fit, truth["active"]) if leaves and lapse else {}))
    return rows


def recovery(fit: TimingFit, active: pd.Series) -> dict[str, str]:
    """The lapse's 90% intervals, and how far p_active is from the truth in five bands of it."""
    chance = fit.estimates["p_active"]
    bands = (chance - active).groupby(np.minimum(chance // 0.2, 4)).sum()
    return {
        "Active": f"{active.mean():.3f}",
        **{
            f"{name} = {true:g}": "{low:.2f} to {high:.2f}".format(
                **fit.coefficients.loc[f"lapse[{name}]"].to_dict()
            )
            for name, true in zip("ab", LAPSE, strict=True)
        },
        "Calibration error": f"{bands.abs().sum() / len(active):.3f}",
        "Brier": f"{rmse(chance, active) ** 2:.3f}",
        "A constant's": f"{active.var(ddof=0):.3f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--users", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=SamplerOptions.steps)
    parser.add_argument("--threads", type=int)
    settings = parser.parse_args()
    rows = [
        row
        for leaves in (True, False)
        for seed in range(1, settings.seeds + 1)
        for row in one_log(seed, leaves, settings)
    ]
    print(as_markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
