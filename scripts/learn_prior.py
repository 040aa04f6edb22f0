"""Learn the priors over markets, and write shares/prior.json and model/omega_prior.json.

FOLDER holds shares/NAME/{log.csv.gz,truth.csv} (one firm's log, and user_id,visits_all with any
market_share, spend and spend_all), and markets/NAME.csv.gz (user_id,date,category,provider,
and any amount and size).
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pse_torch.evaluation.markets import Market, read_markets
from pse_torch.evaluation.omega_learning import fully_seen, learn_omega_prior, market_omega
from pse_torch.evaluation.prior_learning import fit_market, learn_prior
from pse_torch.files import atomic
from pse_torch.legacy.learning import KnownLog, learn_defaults, learn_margin
from pse_torch.model.omega_prior import OMEGA_FILE
from pse_torch.shares.prior import PRIOR_FILE

FIRST_LOGS = ("cards_amazon", "cards_asda", "cards_tesco", "grocery_stores", "soft_drinks")


def print_first_rule(markets: list[Market]) -> None:
    import pse_torch

    markets = [market for market in markets if market.name in FIRST_LOGS]
    logs = [KnownLog(market.summaries, market.visits, market.shares) for market in markets]
    fits = (
        pse_torch.fit(one.dataset.visits, calibrate=False, model={"lapse": False})
        for one in markets
    )
    timing = [fit.users for fit in fits]
    print(learn_defaults(logs), f"timing_margin={learn_margin(logs, timing)}")


def shipped_but(names: list[str], learned: dict[str, Any]) -> dict[str, Any]:
    """The shipped prior, with these entries as learned. Saved models go on reading the others."""
    prior = json.loads(PRIOR_FILE.read_text(encoding="utf-8"))
    for name in names:
        if name in learned["spans"]:
            prior["spans"][name] = learned["spans"][name]
        else:
            prior[name] = learned[name]
    return prior


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first-rule", action="store_true", help="print its numbers instead")
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="of prior.json or its spans: keep all the others"
    )
    arguments = parser.parse_args()
    markets = read_markets(arguments.folder)
    if arguments.first_rule:
        print_first_rule(markets)
        return
    priors = {PRIOR_FILE: asdict(learn_prior([fit_market(market) for market in markets]))}
    if arguments.only:
        priors[PRIOR_FILE] = shipped_but(arguments.only, priors[PRIOR_FILE])
    else:
        seen = fully_seen(markets)
        priors[OMEGA_FILE] = asdict(learn_omega_prior(seen, np.array([*map(market_omega, seen)])))
    for path, prior in priors.items():
        rounded = json.loads(json.dumps(prior), parse_float=lambda x: round(float(x), 3))
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(rounded, indent=2) + "\n", encoding="utf-8")
        print(f"Wrote {path.name}: {rounded}")


if __name__ == "__main__":
    main()
