import os
import runpy
from pathlib import Path

import pytest
import torch

import pse_torch
from pse_torch.data.simulate import FEATURES, simulate
from pse_torch.data.sources import load_log
from pse_torch.options import FitOptions
from pse_torch.training import train

torch.set_num_threads(1)


@pytest.fixture(scope="session")
def postgres():
    """The URL of a real server, on the clock of Paris."""
    server = runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "local_postgres.py"))
    if server["programs"]() is None and not os.environ.get("CI"):
        pytest.skip("PostgreSQL is not installed, so reading from it is not tested.")
    with server["running"]("Zq7@x/Kw9?Vt3") as port:
        yield f"postgresql://analyst:Zq7%40x%2FKw9%3FVt3@127.0.0.1:{port}/postgres"


@pytest.fixture(scope="session")
def small():
    return simulate(users=150, days=90, seed=1)


@pytest.fixture(scope="session")
def quick_fit():
    """A fit too short to converge, for tests of everything but the sampling."""

    def fit(log, **options):
        return pse_torch.fit(log, **{"sampler": {"steps": 12, "chains": 2}, **options})

    return fit


@pytest.fixture(scope="module")
def no_backtests():
    """For a file whose tests are of other things than the forecast. It saves a third of a fit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pse_torch.analysis.ahead._backtests", lambda *_: ([], []))
        yield


@pytest.fixture(scope="session")
def world():
    return simulate(users=800, seed=2)


@pytest.fixture(scope="session")
def world_run(world):
    """A full fit of a log on which the timing model is right."""
    options = FitOptions(sampler={"steps": 400}, backtests=0)
    return train(load_log(world.log, {"features": FEATURES}), options)
