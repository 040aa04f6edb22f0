"""How long whole commands take, as ratios: to another release, to the demo and to a library.

Each ratio's two sides run one after the other, so that a machine's slow spell bears on both.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import pandas as pd
from benchmark_real import PARETO
from measure import Cost, hardware, run_command, write_simulation

import pse_torch

CHECKOUT = Path(__file__).resolve().parents[1]
ROWS = ("release", "demo", "lifetimes", "tenfold", "sweep")
SWEEP = ("-m", "iet=erlang1,erlang2", "g2=true,false", "suppression=0,0.6")
SMALL_USERS, SMALL_VISITS = 10_000, 100_000
USERS, DAYS, HORIZON = 2_000, 730, 90  # each is then made ten times as large


class Ratio(NamedTuple):
    row: str
    case: str
    ours: float
    theirs: float


@dataclass
class Runner:
    folder: Path
    cpu: bool

    def seconds(self, cost: Cost) -> float:
        return cost.cpu_seconds if self.cpu else cost.seconds

    def train(self, *options: str, release: Path = CHECKOUT) -> Cost:
        out = self.folder / ("ours" if release == CHECKOUT else "theirs")
        where = f"hydra.{'sweep' if '-m' in options else 'run'}.dir='{out}'"
        command = [sys.executable, str(release / "scripts" / "train.py"), *options, where]
        # Both keep their bytecode, as an installed package does.
        variables = {"PYTHONPATH": str(release), "PYTHONDONTWRITEBYTECODE": ""}
        return run_command([*command, "resume=false", "progress=false"], **variables)

    def timed(self, *options: str, release: Path = CHECKOUT) -> float:
        return self.seconds(self.train(*options, release=release))

    def last_log_was_small(self) -> bool:
        metrics = json.loads((self.folder / "ours" / "metrics.json").read_text("utf-8"))
        counts = metrics["data"]["counts"]
        return counts["users"] <= SMALL_USERS and counts["visits"] <= SMALL_VISITS

    def warm_up(self, release: Path) -> None:
        """Compiling is done once on a machine, so it is not timed."""
        tiny = "data.users=50", "sampler.steps=12", "sampler.chains=2"
        self.train("-m", "iet=erlang1,erlang2", *tiny, release=release)


def of_logs(runner: Runner, given: argparse.Namespace) -> Iterator[Ratio]:
    demo = median(runner.timed() for _ in range(given.demos)) if "demo" in given.rows else None
    for log in [*given.logs, *given.made_up]:
        name = log.parent.name if log.name.startswith("log.") else log.name.partition(".")[0]
        path, rows = f"data.path='{log.absolute()}'", set(given.rows)
        if log in given.made_up:
            rows &= {"demo"}
        if rows & {"release", "demo"}:
            ours = runner.timed(path)
            if demo and runner.last_log_was_small():
                yield Ratio("Default, over the demo", name, ours, demo)
            if "release" in rows:
                theirs = runner.timed(path, release=given.release)
                yield Ratio("Default, over the other release", name, ours, theirs)
        if "lifetimes" in rows:
            # The library is given the visits ready made.
            pse_torch.read_log(log).to_csv(visits := runner.folder / "visits.csv")
            ours = runner.timed(path, "sampler=laplace", "backtests=0")
            theirs = runner.seconds(run_command([sys.executable, "-c", PARETO, str(visits)]))
            yield Ratio("`sampler=laplace backtests=0`, over Pareto/NBD", name, ours, theirs)


def tenfold(runner: Runner, overrides: list[str]) -> Iterator[Ratio]:
    def cost(users: int = USERS, days: int = DAYS, horizon: int = HORIZON) -> Cost:
        write_simulation(runner.folder, users, days=days)
        log = runner.folder / "log.csv"
        return runner.train(f"data.path='{log}'", f"horizon={horizon}", *overrides)

    usual = cost()
    for name, size in {"days": DAYS, "users": USERS, "horizon": HORIZON}.items():
        larger = cost(**{name: 10 * size})
        yield Ratio("Ten times as much: time", name, runner.seconds(larger), runner.seconds(usual))
        yield Ratio("Ten times as much: memory", name, larger.gigabytes, usual.gigabytes)


def measured(runner: Runner, given: argparse.Namespace) -> Iterator[Ratio]:
    runner.warm_up(CHECKOUT)
    if {"release", "sweep"} & set(given.rows):
        runner.warm_up(given.release)
    if "sweep" in given.rows:
        sides = (runner.timed(*SWEEP, release=x) for x in (CHECKOUT, given.release))
        yield Ratio("The sweep, over the other release", "demo", *sides)
    yield from of_logs(runner, given)
    if "tenfold" in given.rows:
        yield from tenfold(runner, given.tenfold_options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=lambda x: Path(x).resolve(), help="another checkout")
    parser.add_argument("logs", type=Path, nargs="*", help="real logs")
    parser.add_argument("--made-up", type=Path, nargs="+", default=[], help="only beside the demo")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--demos", type=int, default=3, help="runs, whose median is taken")
    parser.add_argument("--tenfold-options", nargs="+", default=[], help="as sampler=laplace")
    parser.add_argument("--cpu", action="store_true", help="CPU seconds, for a busy machine")
    given, ratios = parser.parse_args(), []
    if not (given.release / "pse_torch" / "conf").exists():
        parser.error(f"{given.release} needs a link from pse_torch/conf to its conf folder.")
    with tempfile.TemporaryDirectory() as folder:
        for ratio in measured(Runner(Path(folder), given.cpu), given):
            ratios.append(ratio)
            print(f"{ratio.row}, {ratio.case}: {ratio.ours:.2f} / {ratio.theirs:.2f}", flush=True)
    table = pd.DataFrame(ratios, columns=Ratio._fields).set_index("case")
    by_row = (table["ours"] / table["theirs"]).groupby(table["row"].to_numpy(), sort=False)
    columns = {"Cases": "size", "Geometric mean": geometric_mean, "Most": "max", "On": "idxmax"}
    print(f"\n{hardware()}\n\n{by_row.agg(**columns).to_markdown(floatfmt='.2f')}")


if __name__ == "__main__":
    main()
