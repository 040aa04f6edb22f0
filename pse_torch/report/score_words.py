"""The paper's scores, each beside a baseline that needs no model."""

from typing import NamedTuple

from pse_torch.analysis.metrics import Metrics
from pse_torch.report.numbers import listed


class Score(NamedTuple):
    label: str
    noun: str
    baseline: str


SCORES = {
    "pse": Score("Share", "the share", "everyone gets the true mean share"),
    "iet_all": Score(
        "Mean gap over all sites, days",
        "the gap in days over all sites",
        "a gap over all sites is the gap here times that share",
    ),
    "iet_focal": Score(
        "Mean gap here, days", "the gap in days here", "everyone's gap here is the mean over users"
    ),
}


def against_baselines(metrics: Metrics) -> str:
    """Every one of the paper's errors that the run has."""
    errors = [
        f"{score['rmse']:.3f} for {kind.noun} (baseline {score['baseline_rmse']:.3f})"
        for name, kind in SCORES.items()
        if (score := metrics["scores"].get(name))
    ]
    return f"The RMSE is {listed(errors)}."


def baselines(metrics: Metrics) -> str:
    """What they are, and what beating the last of them shows."""
    said = "; ".join(kind.baseline for name, kind in SCORES.items() if name in metrics["scores"])
    fit = " The model sees the gaps here, so matching them shows only that it fits."
    return f"They need no model: {said}.{fit if 'iet_focal' in metrics['scores'] else ''}"


def sampling(metrics: Metrics) -> str | None:
    """Whether the draws can be trusted."""
    if not (found := metrics["diagnostics"]):
        return None
    if not found["steps"]:
        return "The draws are from a normal approximation, so there are no chains to compare."
    if not found["converged"] and found.get("forecast_settled"):
        return (
            "The sampler ran until the forecast had settled. The timing model's own parameters "
            "need longer to converge: for those, set sampler.until_converged=true."
        )
    if not found["converged"]:
        return "The sampler has not converged."
    return (
        f"The sampler converged: R-hat {found['rhat_max']:.3f}, "
        f"effective sample size {found['ess_min']:.0f}."
    )
