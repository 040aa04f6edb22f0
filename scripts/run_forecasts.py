"""Store a forecast for each cut of each log, for benchmark_forecast.py to score.

It uses only public calls, so PYTHONPATH can point at any release. With --peers it runs BG/NBD and
Pareto/NBD instead, which need the benchmark extra. A forecast that fails is stored as a failure.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from forecast_cuts import Cut, cuts, stored_at
from joblib import Parallel, delayed

USER_COLUMNS = "^(user_id|p_active|p_return|visits_next.*|spend_next.*)$"

Method = Callable[[Cut], dict[str, Any]]


def release_forecast(cut: Cut, sampler: str) -> dict[str, Any]:
    import pse_torch

    model = pse_torch.fit(
        cut.past,
        end=str(cut.last_day.date()),
        horizon=cut.horizon,
        sampler=sampler,
        trainer={"threads": 1},
    )
    assert model.users is not None
    return {
        "totals": model.metrics["everyone"],
        "users": model.users.filter(regex=USER_COLUMNS),
        "weeks": model.forecast,
        "backtest": getattr(model, "backtest", None),
    }


def store(method: Method, cut: Cut, folder: Path) -> None:
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            found = method(cut)
    except Exception as error:  # the scores count and name it
        found = {"failure": f"{type(error).__name__}: {error}"}
    found["seconds"] = time.perf_counter() - started
    folder.mkdir(parents=True, exist_ok=True)
    pd.to_pickle(found, path := stored_at(folder, cut))
    print(f"{path}: {found['seconds']:.1f} s", found.get("failure", ""), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, help="the folder of logs")
    parser.add_argument("out", type=Path, help="the folder for the forecasts")
    parser.add_argument("--only", nargs="+", default=(), help="logs' names, older or newer")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--sampler", default="laplace")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    methods: dict[Path, Method] = {given.out: partial(release_forecast, sampler=given.sampler)}
    if given.peers:
        from forecast_peers import PEERS

        methods = {given.out / name: method for name, method in PEERS.items()}
    Parallel(given.jobs)(
        delayed(store)(method, cut, folder)
        for cut in cuts(given.logs, given.only)
        for folder, method in methods.items()
    )


if __name__ == "__main__":
    main()
