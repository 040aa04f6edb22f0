"""Score every level of evidence on logs whose true shares are known.

FOLDER holds one folder for each log, with log.csv.gz (user_id, timestamp, amount) and truth.csv
(user_id, share). Whatever calibration learns from such logs is learned without the log it is
scored on. Needs the benchmark extra.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold, cross_val_predict

from pse_torch.data.dataset import Timeline
from pse_torch.data.sources import load_log
from pse_torch.evaluation.learning import KnownLog, learn_defaults, learn_margin
from pse_torch.evaluation.scores import share_scores
from pse_torch.evaluation.tables import as_markdown
from pse_torch.options import CalibrationOptions, FitOptions, TrainerOptions
from pse_torch.shares.calibration import level
from pse_torch.shares.evidence import Evidence, calibrate
from pse_torch.shares.intervals import widened
from pse_torch.timing.checks import timing_doubts
from pse_torch.training import train

SHRINKAGES = (30.0, 100.0, 300.0)
MEASURES = {
    "ratio": "RMSE over the constant's",
    "rank_correlation": "Rank correlation",
    "coverage": "Coverage of the 90% intervals",
    "interval_width": "Mean interval width",
}


@dataclass(frozen=True)
class Case(KnownLog):
    """One log, with the timing model's estimates of its users."""

    name: str
    timing: pd.DataFrame
    doubts: list[str]
    paper: dict[str, pd.DataFrame]


def fit_timing(log: Path, options: dict[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The users' rows and calibration's inputs. No true share comes in here."""
    settings = FitOptions(**options, calibrate=False, trainer=TrainerOptions(threads=1))
    run = train(load_log(log, {}), settings)
    return run.comparison, run.inputs


def load_case(folder: Path, steps: int | None, memory: Memory) -> Case:
    log, fit = folder / "log.csv.gz", memory.cache(fit_timing)
    length = {"steps": steps} if steps else {}
    timing, inputs = fit(log, {"sampler": length})
    truth = pd.read_csv(folder / "truth.csv", dtype={"user_id": str}, keep_default_na=False)
    shares = truth.set_index("user_id")["share"].loc[timing["user_id"]].to_numpy()
    paper = {"model": "paper", "sampler": {"name": "mcmc", **length}}
    g2 = {"g2": True, "pse_agg": float(shares.mean())}
    papers = {"Paper's model": fit(log, paper)[0], "Paper's model, g2": fit(log, paper | g2)[0]}
    doubts = timing_doubts(Timeline.of(load_log(log, {}).visits))
    return Case(inputs, timing["visits"].to_numpy(), shares, folder.name, timing, doubts, papers)


def measure(case: Case, estimates: pd.DataFrame, panel: pd.Series | None = None) -> dict[str, Any]:
    """Scores on the users outside the panel, against a constant at their own true mean."""
    table = estimates.reindex(columns=["pse", "pse_low", "pse_high"]).assign(actual_pse=case.shares)
    table = table if panel is None else table.drop(panel.index)
    scores = share_scores(table.assign(baseline_pse=table["actual_pse"].mean()))
    if table["pse_low"].isna().all():
        scores["coverage"] = np.nan
    return {**scores, "ratio": scores["rmse"] / scores["baseline_rmse"], "log": case.name}


def calibrated(case: Case, evidence: Evidence, options: CalibrationOptions) -> dict[str, Any]:
    timing = case.timing["pse"].to_numpy()
    rule, _ = calibrate(case.inputs, timing, case.visits, evidence, case.doubts, options)
    share, low, high = rule.apply(case.inputs, case.timing, case.visits)
    estimates = pd.DataFrame({"pse": share, "pse_low": low, "pse_high": high})
    return measure(case, estimates, evidence.panel)


def without_evidence(case: Case, options: CalibrationOptions) -> dict[str, Any]:
    if not case.doubts:
        return measure(case, case.timing)
    low, high = case.timing[["pse_low", "pse_high"]].to_numpy().T
    low, high = widened(low, high, case.visits, options.timing_margin)
    return measure(case, case.timing.assign(pse_low=low, pse_high=high))


def panels(case: Case, size: int, draws: int) -> Iterator[pd.Series]:
    for seed in range(draws if size < 0.8 * len(case.shares) else 0):
        yield pd.Series(case.shares).sample(size, random_state=seed).sort_index()


def forest(case: Case, names: list[str]) -> dict[str, Any]:
    model = RandomForestRegressor(200, min_samples_leaf=15, max_features=0.5, random_state=0)
    inputs = case.inputs[[name for name in names if name in case.inputs]]
    folds = KFold(5, shuffle=True, random_state=0)
    return measure(
        case, pd.DataFrame({"pse": cross_val_predict(model, inputs, case.shares, cv=folds)})
    )


def best_shrinkage(cases: list[Case], draws: int) -> float:
    """The candidate with the lowest error on these logs, from panels of 100."""
    learned = learn_defaults(cases)

    def error(shrinkage: float) -> float:
        options = replace(learned, shrinkage=shrinkage)
        trials = ((case, panel) for case in cases for panel in panels(case, 100, draws))
        return sum(
            calibrated(case, Evidence(panel=panel), options)["ratio"] for case, panel in trials
        )

    return min(SHRINKAGES, key=error)


def learn_all(cases: list[Case], draws: int) -> CalibrationOptions:
    return replace(
        learn_defaults(cases),
        shrinkage=best_shrinkage(cases, draws // 4 + 1),
        timing_margin=learn_margin(cases, [case.timing for case in cases]),
    )


def score_case(case: Case, others: list[Case], draws: int) -> list[dict[str, Any]]:
    """Every row for one log."""
    options = learn_all(others, draws)
    mean = Evidence(float(case.shares.mean()))
    pooled = Evidence(level(case.shares, case.visits, "pooled"), "pooled")
    low, high = np.quantile(case.shares, [0.05, 0.95])
    constant = pd.DataFrame(
        {"pse": mean.aggregate, "pse_low": low, "pse_high": high}, case.timing.index
    )
    rows = [
        ("Constant at the true mean", measure(case, constant)),
        *((name, measure(case, users)) for name, users in case.paper.items()),
        ("No evidence, calibrate=false", measure(case, case.timing)),
        ("No evidence", without_evidence(case, options)),
        ("Mean share", calibrated(case, mean, options)),
        (
            "Mean share, no amounts",
            calibrated(case, mean, learn_defaults(others, ["visits", "gap"])),
        ),
        ("Mean share, timing model", calibrated(case, mean, replace(options, basis="timing"))),
        ("Pooled share", calibrated(case, pooled, options)),
    ]
    for size in (30, 100, 300):
        for panel in panels(case, size, draws):
            rows.append((f"Panel of {size}", calibrated(case, Evidence(panel=panel), options)))
    for panel in panels(case, 100, draws):
        rows.append(
            ("Panel of 100, mean share", calibrated(case, replace(mean, panel=panel), options))
        )
    rows.append(("Forest: visits, span, spend", forest(case, ["visits", "span", "spend"])))
    rows.append(("Forest: every input", forest(case, list(case.inputs))))
    return [{"Evidence": name, **scores} for name, scores in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=20, help="panels drawn of each size")
    parser.add_argument("--steps", type=int, help="sampler steps, if not the defaults")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="keep the timing fits here, and reuse them")
    arguments = parser.parse_args()
    folders = sorted(path.parent for path in arguments.folder.glob("*/truth.csv"))
    if len(folders) < 2:
        parser.error(f"{arguments.folder} needs two or more folders with log.csv.gz and truth.csv.")
    parallel, memory = Parallel(arguments.jobs), Memory(arguments.cache, verbose=0)
    cases = parallel(delayed(load_case)(folder, arguments.steps, memory) for folder in folders)
    scored = parallel(
        delayed(score_case)(case, [other for other in cases if other is not case], arguments.draws)
        for case in cases
    )
    results = pd.DataFrame([row for rows in scored for row in rows]).astype(
        dict.fromkeys(MEASURES, float)
    )
    for name, title in MEASURES.items():
        table = results.pivot_table(name, "Evidence", "log", sort=False)
        table = table.assign(Mean=table.mean(axis=1)).map("{:.3f}".format, na_action="ignore")
        print(f"### {title}\n\n{as_markdown(table.reset_index())}\n")
    print(f"Learned on all these logs: {learn_all(cases, arguments.draws)}")


if __name__ == "__main__":
    main()
