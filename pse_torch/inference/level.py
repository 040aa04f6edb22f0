"""The level: the mean share of users whose features are average. Logs pin it down least well."""

import numpy as np
from torch import Tensor

from pse_torch.model.gaps import log_share
from pse_torch.model.hierarchy import Population
from pse_torch.model.rules import product_rule

LOOSE = 0.05  # an sd that takes chains far from their anchor, where the cheap rules err


def levels(population: Population) -> Tensor:
    """One for each set, by Gauss-Hermite over the two logits."""
    rule = product_rule(12, 12)
    grid = rule.points[..., 0].to(population.factor)
    logits = population.coefficients[:, :2, :1] + population.factor[:, :2, :2] @ grid
    return log_share(*logits.unbind(1)).exp() @ rule.normal_weights[:, 0].to(grid)


def loose_level(population: Population) -> list[str]:
    """A warning for sgld's draws, which then favour where they began. R-hat cannot see that."""
    found = levels(population).cpu().numpy()
    if not found.std() > LOOSE:
        return []
    low, high = np.quantile(found, [0.05, 0.95])
    return [
        "The log barely pins down the mean of pse_timing: most of its draws lie between "
        f"{low:.0%} and {high:.0%}. The sampler can miss part of so wide a spread, even with a "
        "good R-hat, so try other seeds before you quote that column."
    ]
