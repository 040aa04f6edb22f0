"""Fit logs simulated from the Erlang-2 model, and compare the shares with the truth."""

import argparse
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from pse_torch.data.sources import load_named
from pse_torch.evaluation.scores import rmse, share_scores
from pse_torch.evaluation.tables import as_markdown
from pse_torch.legacy.first_rule import FirstEvidence, calibrate
from pse_torch.options import CalibrationOptions, FitOptions
from pse_torch.timing.checks import timing_doubts
from pse_torch.training import Run, train


def one_log(seed: int, visit: str, users: int, steps: int | None) -> list[dict[str, Any]]:
    dataset = load_named({"name": "demo", "seed": seed, "visit": visit, "users": users})

    def fitted(sampler: str, model: str = "default") -> Run:
        length = {"steps": steps} if steps else {}
        chosen = {"sampler": {"name": sampler, **length}, "model": model, "trainer": {"threads": 1}}
        run = train(dataset, FitOptions.from_keywords({**chosen, "seed": seed}))
        assert run is not None
        return run

    run = fitted("sgld")
    sgld = run.comparison
    tables = {
        "sgld": sgld,
        "mcmc": fitted("mcmc").comparison,
        "sgld, model=paper": fitted("sgld", "paper").comparison,
    }
    visits, doubts = sgld["visits"].to_numpy(), timing_doubts(dataset)
    evidence = FirstEvidence(float(sgld["actual_pse"].mean()))
    rule, _ = calibrate(
        run.inputs, sgld["pse"].to_numpy(), visits, evidence, doubts, CalibrationOptions()
    )
    share, low, high = rule.apply(run.inputs, sgld, visits)
    tables["sgld, true pse_agg"] = sgld.assign(pse=share, pse_low=low, pse_high=high)
    stored = {"event": "times", "day": "dates"}[visit]
    return [
        {
            "Stored as": stored,
            "Fit": name,
            "apart": rmse(table["pse"], sgld["pse"]),
            **share_scores(table),
        }
        for name, table in tables.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--users", type=int, default=1750)
    parser.add_argument("--steps", type=int, help="sampler steps, if not the defaults")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    logs = Parallel(options.jobs)(
        delayed(one_log)(seed, visit, options.users, options.steps)
        for visit in ("event", "day")
        for seed in range(1, options.seeds + 1)
    )
    runs = pd.DataFrame([row for rows in logs for row in rows])
    runs["error"] = runs["mean"] - runs["true_mean"]
    columns = {
        "RMSE": ("rmse", "mean"),
        "Constant's": ("baseline_rmse", "mean"),
        "Mean less true, lowest": ("error", "min"),
        "Highest": ("error", "max"),
        "Coverage": ("coverage", "mean"),
        "RMS from sgld, largest": ("apart", "max"),
    }
    table = runs.groupby(["Stored as", "Fit"], sort=False).agg(**columns).map("{:.3f}".format)
    print(as_markdown(table.reset_index()))


if __name__ == "__main__":
    main()
