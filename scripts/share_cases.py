"""Run benchmark_shares.py's cases through the public calls, under this release or another."""

import inspect
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import pse_torch

NO_SAMPLING = {"name": "sgld_paper", "steps": 2, "chains": 1}


def run(log: Any, cases: list[dict[str, Any]]) -> list[Any]:
    """Each case's users and groups. None where the release does not take its evidence."""
    warnings.simplefilter("ignore")
    if hasattr(pse_torch, "estimate_shares"):
        return [_estimate(log, options) for options in cases]
    # On real logs its shares owe nothing to the timing model, so one short fit serves every case.
    basis = {"basis": "summaries"}
    model = pse_torch.fit(log, sampler=NO_SAMPLING, calibration=basis, trainer={"threads": 1})
    scored = (
        None if "category_rate" in options else model.score_with_metrics(log, **options)
        for options in cases
    )
    return [one and (one.users, one.groups) for one in scored]


def _estimate(log: Any, options: dict[str, Any]) -> Any:
    takes_both = "providers_per_trip" in inspect.signature(pse_torch.estimate_shares).parameters
    if not takes_both and options.keys() & {"providers_per_trip", "market_buyers"}:
        return None
    fit = pse_torch.estimate_shares(log, **options)
    return fit.users, fit.groups


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_bytes(pickle.dumps(run(*pickle.loads(path.read_bytes()))))
