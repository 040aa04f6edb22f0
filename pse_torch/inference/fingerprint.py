"""What tells a checkpoint of this run from one of another."""

import hashlib
from dataclasses import fields
from typing import Any

from pse_torch.model.likelihood import Likelihood
from pse_torch.model.users import Users
from pse_torch.options import FitOptions

# Stored checkpoints hash these fields, in this order, so the lists are never to change.
ALWAYS_HASHED = {
    "Likelihood": "shape open_gap whole_days merge_window g2_aggregate g2_sigma",
    "SamplerOptions": (
        "name steps burn_in chains batch_size step_size joint_moves noise_scale quadrature"
    ),
    "ModelOptions": (
        "name open_gap merged_visits rate_intercept_sd logit_intercept_sd slope_sd omega_scale "
        "omega_df g2_sigma beta_features phi_features lambda_features"
    ),
}
# The likelihood says whether users may leave, and its default is what format 1 had.
# Cohorts change no draw, and a run that has settled can go on to converge.
NEVER_HASHED = {
    ("ModelOptions", name) for name in ("lapse", "leaves_between", "leaves_by_features", "cohorts")
} | {("SamplerOptions", "until_converged")}


def fingerprint(users: Users, likelihood: Likelihood, options: FitOptions) -> str:
    """Changes with anything that would change the draws."""
    groups = ", ".join(_spelled(group) for group in (likelihood, options.sampler, options.model))
    digest = hashlib.sha256(f"({groups}, {options.seed}, {options.trainer.processes})".encode())
    for tensor in (users.design, *users.gaps, users.open_gap):
        digest.update(tensor.contiguous().numpy().data)
    return digest.hexdigest()


def _spelled(group: Any) -> str:
    """Any other field counts only where it is set, so a new option orphans no checkpoint."""
    kind = type(group).__name__
    names = ALWAYS_HASHED[kind].split()
    names += sorted(
        item.name
        for item in fields(group)
        if item.name not in names
        and (kind, item.name) not in NEVER_HASHED
        and getattr(group, item.name) != item.default
    )
    return f"{kind}({', '.join(f'{name}={getattr(group, name)!r}' for name in names)})"
