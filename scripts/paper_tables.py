"""Run the paper's three experiments and the two harder tests on a log, and print their tables."""

import argparse
import subprocess
import sys
from pathlib import Path

from pse_torch.errors import InputError
from pse_torch.report.sweep_results import write_results

PAPER = ("model=paper", "sampler=mcmc")
SWEEPS = {
    "experiments/paper": ("+experiment=paper",),
    "experiments/default": ("+experiment=paper", "model=default", "sampler=sgld", "iet=erlang2"),
    "spread/paper": ("+experiment=spread", *PAPER),
    "spread/default": ("+experiment=spread",),
    "levels/paper": ("+experiment=levels", *PAPER),
    "levels/default": ("+experiment=levels",),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("overrides", nargs="*", help="such as 'data.features=[offers,loyalty]'")
    parser.add_argument("--out", type=Path, default=Path("outputs/paper_tables"))
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    options = parser.parse_intermixed_args()
    if not options.log.is_file():
        parser.error(f"{options.log} is not a file.")
    shared = [f"data.path='{options.log}'", *options.overrides]
    if options.jobs > 1:
        shared += ["hydra/launcher=joblib", f"hydra.launcher.n_jobs={options.jobs}"]
        shared += ["trainer.threads=1", "progress=false"]
    failed = False
    for name, sweep in SWEEPS.items():
        command = [sys.executable, str(Path(__file__).with_name("train.py")), "-m", *sweep, *shared]
        command.append(f"hydra.sweep.dir='{options.out / name}'")
        failed |= subprocess.run(command, stdout=sys.stderr, check=False).returncode != 0
    try:
        for part in ("experiments", "spread", "levels"):
            print(f"# {part}\n\n{write_results(options.out / part, options.out / part)}")
    except InputError as error:
        sys.exit(f"Error: {error}")
    sys.exit(failed)


if __name__ == "__main__":
    main()
