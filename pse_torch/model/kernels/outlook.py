"""The costly part of `outlook` as one compiled pass."""

import ctypes

import torch
from torch import Tensor
from torch.nn.functional import pad

from pse_torch.model.kernels.library import LANES, fields_of, kernel
from pse_torch.model.renewal import POINTS, Future


class _Ahead(ctypes.Structure):
    _fields_ = (
        *fields_of(ctypes.c_int64, "users nodes"),
        *fields_of(ctypes.c_double, "step later_age later_lead"),
        *fields_of(ctypes.c_void_p, "z age lead remaining nodes_by_user found"),
    )


def look_ahead(future: Future) -> tuple[Tensor, ...]:
    """All of `count_transforms`, the chance of a visit in time, and the median wait."""
    theta, weights = future.theta, future.weights
    parts = (theta.logit_phi, theta.logit_lambda, theta.log_beta, weights, future.leaves.float())
    nodes = torch.stack([part.expand_as(weights).T for part in parts], 1)
    found = future.z.new_empty(len(nodes), 3 * POINTS + 2)
    arrays = {
        "z": future.z,
        "age": future.first.age,
        "lead": future.first.lead,
        "remaining": future.remaining,
        "nodes_by_user": pad(nodes, (0, -len(weights) % LANES)),
        "found": found,
    }
    arrays = {name: array.contiguous() for name, array in arrays.items()}
    job = _Ahead(
        *(len(nodes), arrays["nodes_by_user"].shape[2]),
        *(future.step, float(future.later.age), float(future.later.lead)),
        **{name: array.data_ptr() for name, array in arrays.items()},
    )
    kernel("look_ahead", future.distribution)(ctypes.byref(job))
    return (*found.T[:-2].split(POINTS), *found.T[-2:])
