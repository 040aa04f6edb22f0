"""Race sgld and mcmc against NumPyro's NUTS on one log. Needs the benchmark extra.

Each runs as a whole process, with every core, one after another.
"""

import argparse
import json
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from measure import hardware, run_script, train, write_simulation
from torch import Tensor

from pse_torch.data.simulate import FEATURES
from pse_torch.data.sources import load_log
from pse_torch.evaluation.tables import as_markdown
from pse_torch.inference.diagnostics import summarise
from pse_torch.model.distributions import BY_SHAPE
from pse_torch.model.gaps import Theta
from pse_torch.model.phases import Rows
from pse_torch.options import FitOptions
from pse_torch.reading.log import read_log
from pse_torch.runtime import worker_threads
from pse_torch.timing.fit import Problem

# NUTS runs long enough for its start-up not to count, so sgld gets such a run too.
RUNS = {
    "sgld": "sampler.until_converged=true",
    "sgld_long": "sampler.steps=2500",
    "mcmc": "sampler=mcmc",
}


def series_log_density(theta: Theta, rows: Rows, terms: int = 100) -> Tensor:
    """The Erlang-2 density as the paper sums it, over the number of hidden visits."""
    log_beta, logit_phi, logit_lambda = (part[rows.owner, None] for part in theta)
    hidden, log = torch.arange(terms), torch.nn.functional.logsigmoid
    away = log(-logit_phi) + (hidden - 1) * log(-logit_lambda) + log(logit_lambda)
    x, phases = log_beta.exp() * rows.time[:, None], 2.0 * hidden + 2
    erlang = log_beta + (phases - 1) * x.log() - x - phases.lgamma()
    return (torch.where(hidden == 0, log(logit_phi), away) + erlang).logsumexp(1).sum()


def closed_form_against_series(users: int = 1750, gaps: int = 20) -> str:
    generator = torch.Generator().manual_seed(0)
    parts = (0.5 * torch.randn(3, users, generator=generator) - 0.5).requires_grad_()
    time = 0.1 + 15 * torch.rand(users, gaps, generator=generator)
    rows = Rows.regular(time, torch.ones_like(time))
    ways = (
        lambda: BY_SHAPE[2](Theta(*parts)).log_density(rows).sum(),
        lambda: series_log_density(Theta(*parts), rows),
    )
    with worker_threads(1):
        torch.testing.assert_close(ways[0](), ways[1](), rtol=1e-4, atol=0)
        closed, series = (
            min(timeit.repeat(lambda way=way: way().backward(), number=1, repeat=15))  # type: ignore[misc]
            for way in ways
        )
    return (
        f"With its gradient, the closed form is {series / closed:.0f} times as fast as 100 terms."
    )


def agreement(found: pd.DataFrame, reference: pd.DataFrame) -> dict[str, str]:
    """The worst column's distance from the reference."""
    gap = (found["mean"] - reference["mean"]).abs()
    error = np.hypot(*(table["sd"] / table["ess"] ** 0.5 for table in (found, reference)))
    widths = found["sd"] / reference["sd"]
    return {
        "Largest gap in means, in sd": f"{(gap / reference['sd']).max():.2f}",
        "In Monte Carlo errors": f"{(gap / error).max():.1f}",
        "sd over NUTS's": f"{widths.min():.2f} to {widths.max():.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=1750)
    parser.add_argument("--draws", type=int, default=10_000, help="for each of NUTS's two chains")
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark_speed"))
    parser.add_argument("--lapse", choices=["true", "false"], default="true", help="on all sides")
    parser.add_argument("--log", type=Path, help="a real log, in place of the simulated one")
    parser.add_argument("--samplers", nargs="+", choices=RUNS, default=list(RUNS))
    options = parser.parse_args()
    out = options.out
    (out / "nuts").mkdir(parents=True, exist_ok=True)
    features = () if options.log else FEATURES
    if options.log:
        read_log(options.log, visit="day").to_csv(out / "log.csv", index=False)
    else:
        write_simulation(out, users=options.users)
    model = [
        f"model.lapse={options.lapse}",
        f"data.features=[{','.join(features)}]",
        "season=false",
    ]
    costs = {name: train(out, name, RUNS[name], *model) for name in options.samplers}
    peer = [out / "log.csv", out / "nuts" / "draws.csv", "--draws", options.draws]
    omega = Problem.of(load_log(out / "log.csv", {}), FitOptions()).sampling.prior.omega
    peer += ["--omega", json.dumps(vars(omega))]
    costs["nuts"] = run_script(
        "nuts_peer.py", *peer, "--lapse", options.lapse, "--features", *features
    )

    summaries = {name: summarise(pd.read_csv(out / name / "draws.csv")) for name in costs}
    symbols = summaries["nuts"].index.str.partition("[").get_level_values(0)
    titles = symbols.where(symbols.isin(["Omega", "lapse"]), "eta, gamma and delta")
    print(hardware())
    for title in titles.unique():
        tables = {name: summary[titles == title] for name, summary in summaries.items()}
        rates = {name: tables[name]["ess"].min() / cost.seconds for name, cost in costs.items()}
        rows = [
            {
                "Sampler": name,
                "Seconds": f"{costs[name].seconds:.0f}",
                "R-hat": f"{table['rhat'].max():.3f}",
                "Fewest effective draws": f"{table['ess'].min():.0f}",
                "A second, over NUTS's": f"{rates[name] / rates['nuts']:.1f}",
                **({} if name == "nuts" else agreement(table, tables["nuts"])),
            }
            for name, table in tables.items()
        ]
        print(f"\n{title}\n\n{as_markdown(pd.DataFrame(rows))}")
    print(f"\n{closed_form_against_series()}")


if __name__ == "__main__":
    main()
