"""`weigh` and its gradient as one compiled pass, many times as fast as torch's separate steps.

The torch code is the definition, and does the work wherever this cannot: with no C++ compiler, on
a GPU, in double precision, or with PSE_TORCH_COMPILE=0.
"""

import ctypes
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from pse_torch.model.effects import Guide, weigh
from pse_torch.model.gaps import Theta
from pse_torch.model.hierarchy import Population
from pse_torch.model.kernels.library import LANES, can_fuse, fields_of, kernel
from pse_torch.model.lapse import BOTH, log_fates, relative_hazards
from pse_torch.model.likelihood import Likelihood
from pse_torch.model.rules import Parts, Rule
from pse_torch.model.users import Users
from pse_torch.runtime import map_chunks

WORK_AT_ONCE = 30_000  # users times sets times nodes: enough to be worth a thread
MOST_CHUNKS = 16


class _Terms(ctypes.Structure):
    _fields_ = (
        *fields_of(ctypes.c_int64, "whole_days open_gap lapse between g2"),
        *fields_of(ctypes.c_float, "rounding shortest_gap period g2_odds g2_sigma"),
    )


class _Job(ctypes.Structure):
    _fields_ = (
        ("terms", _Terms),
        *fields_of(ctypes.c_int64, "users chosen sets width nodes fates slopes variant_by_set"),
        *fields_of(
            ctypes.c_void_p, "index offsets picks fate design times counts open_age gap_count"
        ),
        *fields_of(ctypes.c_void_p, "span waited copies centre pull precision tangent rule"),
        *fields_of(
            ctypes.c_void_p, "coefficients prior odds_active between kappa sums weighed mean_gaps"
        ),
    )


class _Pass:
    """What the kernel reads. ``smooth`` are the population's values, as torch can differentiate."""

    def __init__(
        self, population: Population, likelihood: Likelihood, users: Users, guide: Guide
    ) -> None:
        factor, self.sets = population.factor, len(population.factor)
        whiten = torch.linalg.solve_triangular(factor, torch.eye(3).to(factor), upper=False)
        self.log_determinant = whiten.diagonal(dim1=1, dim2=2).log().sum(1)
        self.smooth = {"prior": whiten.mT @ whiten, "coefficients": population.coefficients}
        self.integrate = kernel("integrate", likelihood.distribution)
        # The log chance of leaving at the last visit: by count, and by user where features tell.
        self.fate, self.left, self.own_left = None, None, None
        if population.lapse is not None:
            counts, self.fate = users.gap_count.unique(return_inverse=True)
            stayed, left = log_fates(population.lapse, counts.double(), likelihood.sure_gaps)
            self.smooth["odds_active"], self.left = (stayed - left)[:, 0], left[:, 0]
            self.smooth["between"] = population.lapse[:, 2:BOTH]
            if population.lapse.shape[1] > BOTH:
                self.smooth["kappa"] = population.lapse[:, BOTH:]
                hazard = relative_hazards(population.lapse, users.design).at_visits
                given = users.gap_count.double(), likelihood.sure_gaps, hazard
                self.own_left = log_fates(population.lapse, *given)[1][:, 0]
        floats = {
            **self.smooth,
            **guide._asdict(),
            "design": users.design,
            "times": users.gaps.time,
            "counts": users.gaps.count,
            "open_age": likelihood.open_age(users),
            "gap_count": users.gap_count,
            "span": users.span,
            "waited": users.open_gap,
            "copies": users.weights,
        }
        self.arrays = {name: x.detach().float().contiguous() for name, x in floats.items()}
        self.sizes = {"users": len(users), "sets": self.sets, "width": users.design.shape[1]}
        self.sizes["fates"] = 0 if self.left is None else self.left.shape[1]
        self.sizes["slopes"] = self.smooth["kappa"].shape[1] if "kappa" in self.smooth else 0
        self.offsets, share = users.gaps.offsets.contiguous(), likelihood.g2_aggregate or 0
        self.terms = _Terms(
            *(likelihood.whole_days, likelihood.open_gap),
            *(
                self.left is not None,
                likelihood.lapse_size > 2,
                likelihood.g2_aggregate is not None,
            ),
            *(likelihood.rounding, likelihood.shortest_gap, likelihood.period),
            *(share / (1 - share), likelihood.g2_sigma),
        )

    def run(self, rule: Rule, index: Tensor, **outputs: Tensor | None) -> None:
        whole = {"index": index.contiguous(), "offsets": self.offsets, "fate": self.fate}
        nodes = {"rule": _packed(rule.points, rule.log_weights), "picks": rule.picks}
        arrays = {**self.arrays, **whole, **nodes, **outputs}
        job = _Job(
            self.terms,
            **self.sizes,
            chosen=len(index),
            nodes=rule.nodes,
            variant_by_set=rule.points.dim() == 4,
            **{name: x.data_ptr() for name, x in arrays.items() if x is not None},
        )
        self.integrate(ctypes.byref(job))


class Weighed(NamedTuple):
    """Each is ``[sets, nodes, users]``."""

    theta: Theta
    log_weights: Tensor
    mean_gap: Tensor | None
    active: Tensor | None = None  # its chance, where the compiled pass gives that at no cost


def weigh_quickly(
    population: Population,
    likelihood: Likelihood,
    users: Users,
    guide: Guide,
    rule: Rule,
    mean_gap: bool = False,
) -> Weighed:
    """`weigh`, for callers that need no gradient, and `Likelihood.mean_gap` if it is asked for."""
    everyone = torch.arange(len(users))
    if not can_fuse(likelihood, users):
        theta, log_weights = weigh(population, likelihood, users, guide, rule.take(everyone))
        return Weighed(theta, log_weights, likelihood.mean_gap(theta) if mean_gap else None)
    fused = _Pass(population, likelihood, users, guide)
    weighed = users.span.new_empty(5, fused.sets, rule.nodes, len(users))
    gaps = torch.empty_like(weighed[0]) if mean_gap else None
    fused.run(rule, everyone, weighed=weighed, mean_gaps=gaps)
    logit_phi, logit_lambda, log_beta, log_weights, active = weighed
    common = fused.log_determinant[:, None]
    if fused.own_left is not None:
        common = common + fused.own_left
    elif fused.left is not None:
        common = common + fused.left[:, fused.fate]
    log_weights += common[:, None].float()
    return Weighed(Theta(log_beta, logit_phi, logit_lambda), log_weights, gaps, active)


def log_marginal(
    population: Population, likelihood: Likelihood, users: Users, guide: Guide, parts: Parts
) -> Tensor:
    """Each set's log-likelihood of all users. It can be differentiated once in the population."""
    fused = _Pass(population, likelihood, users, guide)
    smooth = torch.cat([part.flatten(1) for part in fused.smooth.values()], 1)

    def sums_of(chunk: tuple[Rule, Tensor]) -> Tensor:
        sums = smooth.new_zeros(fused.sets, 1 + smooth.shape[1])
        fused.run(*chunk, sums=sums)
        return sums

    chunks = []
    for rule, index in parts:
        pieces = min(MOST_CHUNKS, 1 + len(index) * fused.sets * rule.nodes // WORK_AT_ONCE)
        chunks += [(rule, piece) for piece in index.tensor_split(pieces)]
    sums = torch.stack(map_chunks(sums_of, chunks)).sum(0)
    total = sums[:, 0] + ((smooth - smooth.detach()) * sums[:, 1:]).sum(1)
    total = total + users.weights.sum(dtype=torch.float64) * fused.log_determinant
    if fused.own_left is not None:
        total = total + fused.own_left @ users.weights.double()
    elif fused.left is not None and fused.fate is not None:
        total = total + fused.left @ fused.fate.bincount(users.weights.double())
    return total


@lru_cache(maxsize=16)
def _packed(points: Tensor, log_weights: Tensor) -> Tensor:
    """``[variants, blocks, 4, LANES]``. Nodes added to fill a block have no weight."""
    if points.dim() == 4:  # other nodes for each set
        points, log_weights = points[..., 0].mT, log_weights[..., 0].mT
    spare = (0, 0, 0, -points.shape[1] % LANES)
    log_weights = pad(log_weights.expand(points.shape[1:]), spare, value=-1e30)
    table = torch.cat([pad(points, spare), log_weights[None]]).float()
    return table.unflatten(1, (-1, LANES)).permute(3, 1, 0, 2).contiguous()
