"""A finished run's results in TensorBoard: shares, figures, and options beside scores."""

import struct
from typing import Any

from tensorboard.compat.proto.summary_pb2 import Summary
from torch.utils.tensorboard.summary import histogram, hparams

from pse_torch.analysis.metrics import Metrics
from pse_torch.analysis.results import Analysis
from pse_torch.inference.events import FIRST, scalars, whole_file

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


def log_results(run: Analysis, figures: dict[str, bytes]) -> bytes:
    """An event file to put beside the one that the sampler wrote."""
    metrics = run.metrics
    step = metrics["diagnostics"]["steps"] if metrics["diagnostics"] else 0
    summaries = [histogram("pse", run.comparison["pse"].to_numpy(), bins=60)]
    summaries += [_image(f"figures/{name}", png) for name, png in figures.items()]
    if not metrics["options"]:  # a scored log
        return whole_file(summaries, step)
    scores = _scores(metrics)
    shown = scores | {f"{FIRST}/{x}": scores[f"result/{x}"] for x in ("rhat_max", "ess_min")}
    summaries.append(scalars({name: value for name, value in shown.items() if value is not None}))
    # HParams takes its columns from one run, so each run names the scores that it lacks too.
    return whole_file([*summaries, *hparams(_options(metrics), scores)], step)


def _image(tag: str, png: bytes) -> Summary:
    """The file as it is. Torch's own helper takes pixels, and would compress them again."""
    width, height = struct.unpack(">II", png[16:24])
    image = Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png)
    return Summary(value=[Summary.Value(tag=tag, image=image)])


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
