"""Score the forecast on held-out visits, beside BG/NBD and Pareto/NBD from `lifetimes`.

Every CSV file under the folder with a user and a time is a log; truth.csv files are passed over.
The last third of each is held out, unless it has a published split. Needs the benchmark extra.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.holdout import HeldOut, hold_out
from pse_torch.data.sources import Dataset, load_log
from pse_torch.errors import InputError
from pse_torch.evaluation.forecast import check_forecast, forecast_errors, past_rate_forecast
from pse_torch.evaluation.tables import as_markdown
from pse_torch.options import FitOptions, SamplerOptions
from pse_torch.timing.fit import Problem, fit_timing

# The last day, and the days held out before it, in the published comparisons.
SPLITS = {"grocery_elog": ("2007-12-30", 364), "cdnow": ("1998-06-30", 273)}
FORMATS = {
    "mae": ("MAE", "{:.3f}"),
    "rmse": ("RMSE", "{:.3f}"),
    "ratio": ("Over BG/NBD's", "{:.3f}"),
    "correlation": ("Correlation", "{:.3f}"),
    "total": ("Total", "{:,.0f}"),
    "actual_total": ("Actual", "{:,.0f}"),
    "coverage": ("Coverage", "{:.3f}"),
    "rhat": ("R-hat", "{:.2f}"),
    "seconds": ("Seconds", "{:.0f}"),
}


def find_logs(folder: Path) -> dict[str, Path]:
    """By name: the file's, or its folder's where the file is called log."""
    paths = sorted(path for path in folder.rglob("*.csv*") if not path.name.startswith("truth."))
    stems = {path: path.name.partition(".")[0] for path in paths}
    return {path.parent.name if stem == "log" else stem: path for path, stem in stems.items()}


def split(name: str, path: Path) -> tuple[Dataset, HeldOut]:
    end, days = SPLITS.get(name, (None, None))
    whole = load_log(path, {"end": end})
    dataset, held_out = hold_out(whole, days or max(1, int(Timeline.of(whole.visits).end // 3)))
    assert held_out is not None
    return dataset, held_out


def peer_forecasts(timeline: Timeline, days: float) -> dict[str, np.ndarray]:
    """In weeks, as in their papers. A fit that fails is tried with a light penalty, or left out."""
    from lifetimes import BetaGeoFitter, ParetoNBDFitter
    from lifetimes.utils import ConvergenceError

    weeks = [(end - timeline.first) / 7 for end in (timeline.last, timeline.end)]
    history, forecasts = (timeline.visits - 1, *weeks), {}
    for name, fitter in {"BG/NBD": BetaGeoFitter, "Pareto/NBD": ParetoNBDFitter}.items():
        for penalty in (0.0, 1e-4, 1e-3, 1e-2):
            np.random.seed(0)  # Pareto/NBD starts from the global generator
            with warnings.catch_warnings(action="ignore"):
                try:
                    fitted = fitter(penalty).fit(*history)
                except ConvergenceError:
                    continue
                found = fitted.conditional_expected_number_of_purchases_up_to_time(
                    days / 7, *history
                )
            if np.isfinite(found).all():
                forecasts[name] = np.asarray(found)
                break
        else:
            print(f"{name} gave no finite forecast for the next log.\n")
    return forecasts


def our_scores(dataset: Dataset, held_out: HeldOut, options: FitOptions) -> dict[str, Any]:
    started = time.perf_counter()
    fit = fit_timing(Problem.of(dataset, options))
    cost = {"rhat": fit.diagnostics["rhat_max"], "seconds": time.perf_counter() - started}
    return check_forecast(fit.estimates, fit.curve, held_out).scores | cost


def one_log(name: str, path: Path, settings: argparse.Namespace) -> pd.DataFrame:
    dataset, held_out = split(name, path)
    rows = {}
    for method, lapse in {"pse-torch": True, "model.lapse=false": False}.items():
        if lapse or settings.without_lapse:
            chosen = {"iet": settings.iet, "seed": settings.seed, "holdout": round(held_out.days)}
            groups: dict[str, Any] = {
                "model": {"lapse": lapse},
                "trainer": {"threads": settings.threads},
            }
            groups["sampler"] = {"quadrature": settings.quadrature, "steps": settings.steps}
            rows[method] = our_scores(dataset, held_out, FitOptions.from_keywords(chosen | groups))
    others = peer_forecasts(Timeline.of(dataset.visits, dataset.record.end), held_out.days)
    others["Past rate"] = past_rate_forecast(held_out)
    actual = held_out.users["visits"].reset_index(drop=True)
    rows |= {method: forecast_errors(pd.Series(found), actual) for method, found in others.items()}
    table = pd.DataFrame(rows.values(), index=pd.Index(list(rows), name="Method"))
    ratio = table["rmse"] / table["rmse"].get("BG/NBD", np.nan)
    return table.assign(Log=name, ratio=ratio, actual_total=actual.sum()).reset_index()


def formatted(table: pd.DataFrame) -> str:
    shown = {
        title: table[name].map(pattern.format, na_action="ignore")
        for name, (title, pattern) in FORMATS.items()
        if name in table
    }
    return as_markdown(table.filter(["Log", "Method"]).assign(**shown))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", metavar="LOG", help="the names of the logs to run")
    parser.add_argument("--iet", default="erlang2")
    parser.add_argument("--quadrature", default=SamplerOptions.quadrature)
    parser.add_argument("--steps", type=int, default=SamplerOptions.steps)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--without-lapse", action="store_true", help="also fit model.lapse=false")
    settings = parser.parse_args()
    tables = []
    for name, path in find_logs(settings.folder).items():
        if settings.only and name not in settings.only:
            continue
        try:
            tables.append(one_log(name, path, settings))
            print(formatted(tables[-1]), end="\n\n", flush=True)
        except InputError as error:
            print(f"Passed over {name}: {error}\n")
    if not tables:
        parser.error(f"there is no log to score under {settings.folder}")
    means = pd.concat(tables).groupby("Method", sort=False)[["ratio", "coverage"]].mean()
    print(f"Means over the logs\n\n{formatted(means.reset_index())}")


if __name__ == "__main__":
    main()
