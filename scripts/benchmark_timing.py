"""How well the timing model alone tells users apart, given their true mean share.

Each source has the prior for Omega that the others give. FOLDER is as for learn_prior.py.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pse_torch
from pse_torch.evaluation.markets import Market, read_markets, some_of_each
from pse_torch.evaluation.omega_learning import fully_seen, learn_omega_prior, market_omega
from pse_torch.evaluation.scores import rmse
from pse_torch.model.omega_prior import OmegaPrior


def ratios(market: Market, prior: OmegaPrior, sampler: str) -> dict[str, Any]:
    """Each RMSE is over that of one share for everyone."""
    warnings.simplefilter("ignore")
    log, truth = market.dataset.visits, pd.Series(market.shares)
    timing = {"sampler": sampler, "calibration": {"basis": "timing"}, "trainer": {"threads": 1}}
    fits: dict[str, Any] = {"Summaries": {"sampler": "none"}, "Timing": timing}
    fits["Timing, inverse Wishart"] = {**timing, "model": {"omega_df": 6}}
    with patch("pse_torch.options.model.learned_omega_prior", return_value=prior):
        models = {name: pse_torch.fit(log, pse_agg=truth.mean(), **x) for name, x in fits.items()}
    errors = {name: rmse(pd.DataFrame(x.users)["pse"], truth) for name, x in models.items()}
    return {"Source": market.source, **{k: x / truth.std(ddof=0) for k, x in errors.items()}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--markets", type=int, default=4, help="of each source")
    parser.add_argument("--sampler", default="laplace")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    seen = fully_seen(markets := read_markets(given.folder))
    traits = np.array([*map(market_omega, seen)])

    def without(source: str) -> OmegaPrior:
        others = [place for place, market in enumerate(seen) if market.source != source]
        return learn_omega_prior([seen[place] for place in others], traits[others])

    rows = Parallel(given.jobs)(
        delayed(ratios)(market, without(market.source), given.sampler)
        for market in some_of_each(markets, given.markets)
    )
    table = pd.DataFrame(rows).groupby("Source").mean()
    table.loc["Mean"] = table.mean()
    print(table.to_markdown(floatfmt=".3f"))


if __name__ == "__main__":
    main()
