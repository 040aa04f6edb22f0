"""A finished run's results in TensorBoard: shares, figures, and options beside scores."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.image import imread
from torch.utils.tensorboard.summary import hparams

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.results import Analysis
from pse_torch.inference.events import results_logger

ERRORS = ("rmse", "baseline_rmse", "smape", "baseline_smape")
SCORES = {
    "pse": (*ERRORS, "rank_correlation", "coverage"),
    "iet_all": ERRORS,
    "iet_focal": ERRORS,
    "visits_next": (
        "mae",
        "baseline_mae",
        "rmse",
        "baseline_rmse",
        "coverage",
        "log_score",
        "baseline_log_score",
    ),
    "spend_next": ("rmse", "baseline_rmse", "coverage"),
    "p_return": ("brier", "baseline_brier"),
}


def log_results(run_dir: Path, run: Analysis, figures: dict[str, bytes]) -> None:
    """Add to the events that the sampler wrote."""
    metrics, logger = run.metrics, results_logger(run_dir)
    step = metrics["diagnostics"]["steps"] if metrics["diagnostics"] else 0
    logger.experiment.add_histogram("pse", run.comparison["pse"].to_numpy(), step, max_bins=60)
    for name, image in figures.items():
        pixels = (255 * imread(io.BytesIO(image))[:, :, :3]).astype(np.uint8)
        logger.experiment.add_image(f"figures/{name}", pixels, step, dataformats="HWC")
    options, scores = _options(metrics), _scores(metrics)
    logger.log_hyperparams(options)
    logger.log_metrics({name: value for name, value in scores.items() if value is not None}, step)
    # HParams takes its columns from one run, so each run names the scores that it lacks too.
    for summary in hparams(options, scores):
        logger.experiment.file_writer.add_summary(summary)
    logger.finalize("success")


def _options(metrics: Metrics) -> dict[str, Any]:
    options = metrics["options"]
    plain = ("iet", "g2", "seed", "suppression", "pse_agg", "calibrate", "holdout")
    return {
        **{name: str(options[name]) for name in plain},
        "sampler": options["sampler"]["name"],
        "steps": options["sampler"]["steps"],
        "model": options["model"]["name"],
        "data": metrics["data"]["source"],
        "evidence": metrics["evidence"],
    }


def _scores(metrics: Metrics) -> dict[str, float | None]:
    scores = {
        f"{quantity}/{name}": metrics["scores"].get(quantity, {}).get(name)
        for quantity, names in SCORES.items()
        for name in names
    }
    for name in ("rhat_max", "ess_min", "seconds"):
        scores[f"result/{name}"] = metrics["diagnostics"] and metrics["diagnostics"][name]
    return {"result/mean_pse": metrics["mean_pse"], **scores}
