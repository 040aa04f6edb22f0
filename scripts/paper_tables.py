"""Run the paper's three experiments and the two harder tests on a log, and print their tables."""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from pse_torch.data.sources import load_log
from pse_torch.errors import InputError
from pse_torch.evaluation.scores import share_scores
from pse_torch.options import FitOptions
from pse_torch.report.sweep_results import write_results
from pse_torch.training import train

PAPER = ("model=paper", "sampler=mcmc")
SWEEPS = {
    "experiments/paper": ("+experiment=paper",),
    "experiments/default": ("+experiment=paper", "model=default", "sampler=sgld", "iet=erlang2"),
    "spread/paper": ("+experiment=spread", *PAPER),
    "spread/default": ("+experiment=spread",),
    "levels/paper": ("+experiment=levels", *PAPER),
    "levels/default": ("+experiment=levels",),
}


def product_table(log: Path) -> str:
    """Shares as a user gets them, scored on the users whom the experiments keep."""
    whole, rows = load_log(log, {}), []
    rate = {
        "category_rate": whole.timeline.visits.mean(),
        "category_rate_days": whole.timeline.end + 1,
    }

    def scored(hidden: tuple[float, float], least: int, **evidence: Any) -> dict[str, Any]:
        options = FitOptions.from_keywords({"sampler": "none", "suppression": hidden, **evidence})
        run = train(load_log(log, {"min_visits": least}), options)
        assert run is not None
        users = run.comparison.query("visits >= 4")
        return share_scores(users.assign(baseline_pse=users["actual_pse"].mean()))

    for hidden in ((0.55, 0.75), (0.1, 0.9)):
        mean = scored(hidden, 4)["true_mean"]
        # A category rate describes every buyer, so that run keeps every user.
        for name, found in {
            "mean share": scored(hidden, 4, pse_agg=mean),
            "category rate": scored(hidden, 1, **rate),
        }.items():
            rows.append({"hidden": hidden, "evidence": name, **found})
    return pd.DataFrame(rows).to_markdown(index=False, floatfmt=".3f")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("overrides", nargs="*", help="such as 'data.features=[offers,loyalty]'")
    parser.add_argument("--out", type=Path, default=Path("outputs/paper_tables"))
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    parser.add_argument("--only", default="", choices=["paper", "default"], help="one model")
    options = parser.parse_intermixed_args()
    if not options.log.is_file():
        parser.error(f"{options.log} is not a file.")
    shared = [f"data.path='{options.log}'", *options.overrides]
    if options.jobs > 1:
        shared += ["hydra/launcher=joblib", f"hydra.launcher.n_jobs={options.jobs}"]
        shared += ["trainer.threads=1", "progress=false"]
    failed = False
    for name, sweep in (item for item in SWEEPS.items() if item[0].endswith(options.only)):
        command = [sys.executable, str(Path(__file__).with_name("train.py")), "-m", *sweep, *shared]
        command.append(f"hydra.sweep.dir='{options.out / name}'")
        failed |= subprocess.run(command, stdout=sys.stderr, check=False).returncode != 0
    try:
        for part in ("experiments", "spread", "levels"):
            print(f"# {part}\n\n{write_results(options.out / part, options.out / part)}")
    except InputError as error:
        sys.exit(f"Error: {error}")
    print(f"# product\n\n{product_table(options.log)}")
    sys.exit(failed)


if __name__ == "__main__":
    main()
