"""Posterior draws as a table with named columns, and their convergence diagnostics."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pse_torch.model.hierarchy import BETA, LAMBDA, PHI, Population

EQUATIONS = {BETA: ("beta", "eta"), PHI: ("phi", "gamma"), LAMBDA: ("lambda", "delta")}
RHAT_LIMIT = 1.05
ESS_LIMIT = 100


@dataclass(frozen=True)
class DrawColumns:
    """Names for the population's values: ``eta[intercept]``, ..., ``Omega[beta,phi]``, ...."""

    features: Sequence[str]
    used: Tensor

    @property
    def names(self) -> list[str]:
        """In the order of `values`."""
        features = np.array(["intercept", *self.features], dtype=object)
        coefficients = [
            f"{symbol}[{feature}]"
            for row, (_, symbol) in EQUATIONS.items()
            for feature in features[self.used[row].cpu().numpy()]
        ]
        pairs = itertools.combinations_with_replacement([name for name, _ in EQUATIONS.values()], 2)
        return coefficients + [f"Omega[{row},{column}]" for row, column in pairs]

    def values(self, population: Population) -> Tensor:
        """``[sets, names]``."""
        order = list(EQUATIONS)
        factor = population.factor[:, order].cpu()
        rows, columns = torch.triu_indices(3, 3)
        coefficients = population.coefficients.cpu()[:, order][:, self.used.cpu()[order]]
        return torch.cat([coefficients, (factor @ factor.mT)[:, rows, columns]], 1)

    def table(self, population: Population, chains: int) -> pd.DataFrame:
        """The rows of draws.csv."""
        table = pd.DataFrame(self.values(population).numpy(), columns=self.names)
        chain, draw = np.divmod(np.arange(len(table)), len(table) // chains)
        table.insert(0, "draw", draw)
        table.insert(0, "chain", chain)
        return table


def _arviz() -> ModuleType:
    """Imported late, as it takes seconds, and without its daily notice of a coming version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def to_arviz(draws: pd.DataFrame) -> Any:
    """An ``InferenceData`` with the variables eta, gamma, delta and Omega."""
    chains = draws["chain"].nunique()
    posterior, coordinates = {}, {}
    for symbol in ("eta", "gamma", "delta", "Omega"):
        columns = [name for name in draws if name.startswith(f"{symbol}[")]
        posterior[symbol] = draws[columns].to_numpy().reshape(chains, -1, len(columns))
        coordinates[f"{symbol}_term"] = [name[len(symbol) + 1 : -1] for name in columns]
    dimensions = {symbol: [f"{symbol}_term"] for symbol in posterior}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains")
        return _arviz().from_dict(posterior=posterior, coords=coordinates, dims=dimensions)


def summarise(draws: pd.DataFrame) -> pd.DataFrame:
    """Each column's mean, 90% interval, rank-normalised split R-hat and bulk effective size."""
    values = draws.drop(columns=["chain", "draw"])
    by_chain = values.to_numpy().T.reshape(values.shape[1], draws["chain"].nunique(), -1)
    summary = pd.DataFrame({"mean": values.mean(), "sd": values.std(ddof=0)})
    summary["low"], summary["high"] = values.quantile(0.05), values.quantile(0.95)
    summary["rhat"] = summary["ess"] = np.nan
    if by_chain.shape[2] >= 8:
        arviz = _arviz()
        if by_chain.shape[1] == 1:  # ArviZ wants two chains, so give it the two halves
            by_chain = by_chain[:, :, : len(draws) // 2 * 2].reshape(len(by_chain), 2, -1)
        with np.errstate(all="ignore"):
            summary["rhat"] = [float(arviz.rhat(column)) for column in by_chain]
            summary["ess"] = [float(arviz.ess(column)) for column in by_chain]
    return summary


def diagnose(summary: pd.DataFrame) -> dict[str, Any]:
    """The worst R-hat and effective size; None where there are too few draws to tell."""
    rhat, ess = summary["rhat"].max(skipna=False), summary["ess"].min(skipna=False)
    return {
        "rhat_max": float(rhat) if np.isfinite(rhat) else None,
        "ess_min": float(ess) if np.isfinite(ess) else None,
        "converged": bool(rhat < RHAT_LIMIT and ess >= ESS_LIMIT),
    }


def convergence_warning(diagnostics: dict[str, Any], sampler: str) -> str:
    """What to tell the user of a run that has not converged."""
    rhat, ess = diagnostics["rhat_max"], diagnostics["ess_min"]
    found = "there are too few draws to tell"
    if rhat is not None and ess is not None:
        found = (
            f"R-hat is {rhat:.2f} (it should be under {RHAT_LIMIT}) and the effective sample size "
            f"{ess:.0f} (at least {ESS_LIMIT})"
        )
    fix = "Use sampler=sgld." if sampler == "sgld_paper" else "Raise sampler.steps."
    return f"The sampler has not converged: {found}. {fix}"
