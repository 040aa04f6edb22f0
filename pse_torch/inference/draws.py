"""Posterior draws as a table with named columns."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pse_torch.inference.diagnostics import to_arviz as to_arviz  # released at this path
from pse_torch.model.hierarchy import BETA, LAMBDA, PHI, Population

EQUATIONS = {BETA: ("beta", "eta"), PHI: ("phi", "gamma"), LAMBDA: ("lambda", "delta")}


@dataclass(frozen=True)
class DrawColumns:
    """Names for the population's values: ``eta[intercept]``, ..., ``Omega[beta,phi]``, ...."""

    features: Sequence[str]
    used: Tensor
    lapse_size: int = 0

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
        omega = [f"Omega[{row},{column}]" for row, column in pairs]
        lapse = [f"lapse[{name}]" for name in ("a", "b", "s", "days")]
        lapse += [f"kappa_{way}[{name}]" for name in self.features for way in ("visit", "between")]
        return coefficients + omega + lapse[: self.lapse_size]

    def values(self, population: Population) -> Tensor:
        """``[sets, names]``."""
        order = list(EQUATIONS)
        factor = population.factor[:, order].cpu()
        rows, columns = torch.triu_indices(3, 3)
        coefficients = population.coefficients.cpu()[:, order][:, self.used.cpu()[order]]
        lapse = (part.cpu() for part in population[2:])
        return torch.cat([coefficients, (factor @ factor.mT)[:, rows, columns], *lapse], 1)

    def table(self, population: Population, chains: int) -> pd.DataFrame:
        """The rows of draws.csv."""
        table = pd.DataFrame(self.values(population).numpy(), columns=self.names)
        chain, draw = np.divmod(np.arange(len(table)), len(table) // chains)
        table.insert(0, "draw", draw)
        table.insert(0, "chain", chain)
        return table
