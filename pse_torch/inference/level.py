"""The level: the mean share of users whose features are average. Logs pin it down least well."""

from torch import Tensor

from pse_torch.model.gaps import log_share
from pse_torch.model.hierarchy import Population
from pse_torch.model.rules import product_rule


def levels(population: Population) -> Tensor:
    """One for each set, by Gauss-Hermite over the two logits."""
    rule = product_rule(12, 12)
    grid = rule.points[..., 0].to(population.factor)
    logits = population.coefficients[:, :2, :1] + population.factor[:, :2, :2] @ grid
    return log_share(*logits.unbind(1)).exp() @ rule.normal_weights[:, 0].to(grid)
