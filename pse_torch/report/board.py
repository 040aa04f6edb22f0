"""A finished run's results in TensorBoard: shares, figures, and options beside scores."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.image import imread

from pse_torch.inference.sampling import tensorboard_logger
from pse_torch.training import Run

SCORES = ("rmse", "smape", "baseline_rmse", "baseline_smape", "rank_correlation", "coverage")


def log_results(run_dir: Path, run: Run, figures: dict[str, bytes]) -> None:
    """Add to the events that the sampler wrote."""
    metrics, logger = run.model.metrics, tensorboard_logger(run_dir)
    step = metrics["options"]["sampler"]["steps"]
    logger.experiment.add_histogram("pse", run.comparison["pse"].to_numpy(), step, max_bins=60)
    for name, image in figures.items():
        pixels = (255 * imread(io.BytesIO(image))[:, :, :3]).astype(np.uint8)
        logger.experiment.add_image(f"figures/{name}", pixels, step, dataformats="HWC")
    logger.log_hyperparams(_options(metrics), _scores(metrics))
    logger.finalize("success")


def _options(metrics: dict[str, Any]) -> dict[str, Any]:
    options = metrics["options"]
    plain = ("iet", "g2", "seed", "suppression", "pse_agg", "calibrate")
    return {
        **{name: str(options[name]) for name in plain},
        "sampler": options["sampler"]["name"],
        "steps": options["sampler"]["steps"],
        "model": options["model"]["name"],
        "data": metrics["data"]["source"],
        "evidence": metrics["evidence"],
    }


def _scores(metrics: dict[str, Any]) -> dict[str, float]:
    scores = {"result/mean_pse": metrics["mean_pse"]}
    for name in ("rhat_max", "ess_min", "seconds"):
        scores[f"result/{name}"] = metrics["diagnostics"][name]
    for quantity, values in metrics["scores"].items():
        scores.update({f"{quantity}/{name}": values.get(name) for name in SCORES})
    return {name: value for name, value in scores.items() if value is not None}
