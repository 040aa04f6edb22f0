"""Whether the chains have converged, by ArviZ's measures."""

import tempfile
import warnings
from types import ModuleType
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.options import SamplerOptions
from pse_torch.runtime import variables

RHAT_LIMIT = 1.05
ESS_LIMIT = 100
ROUGH = "The forecast is from a rough calculation. Ask for the full one before you act."
# It is shown only with shares that rest on the timing model, as later evidence can make them do.
ONLY_SETTLED = Notice(
    "only_forecast_settled",
    "The sampler stopped when the forecast had settled, before it had converged, and these shares "
    "rest on its draws. Fit again with sampler.until_converged=true.",
    "The shares are from a rough calculation. Ask for the full one before you act.",
)


class Convergence(TypedDict):
    """The worst of the draws' columns."""

    rhat_max: float | None
    ess_min: float | None
    converged: bool


class Diagnostics(Convergence):
    """The ``diagnostics`` of metrics.json."""

    seconds: float
    chains: int
    draws: int
    rejected_steps: int
    steps: int
    burn_in: int
    quadrature_error: float | None
    compiled: bool
    forecast_settled: bool
    modes: int


def _arviz() -> ModuleType:
    """Imported late, as it takes seconds, and without its daily notice of a coming version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            import arviz
        except OSError:  # it notes the day of that notice in the user's cache folder
            with tempfile.TemporaryDirectory() as cache, variables(XDG_CACHE_HOME=cache):
                import arviz
    return arviz


def to_arviz(draws: pd.DataFrame) -> Any:
    """A variable for each symbol, such as eta: an ``InferenceData``, or ArviZ 1's ``DataTree``."""
    chains = draws["chain"].nunique()
    posterior, coordinates = {}, {}
    for symbol in dict.fromkeys(name.partition("[")[0] for name in draws if "[" in name):
        columns = [name for name in draws if name.startswith(f"{symbol}[")]
        posterior[symbol] = draws[columns].to_numpy().reshape(chains, -1, len(columns))
        coordinates[f"{symbol}_term"] = [name[len(symbol) + 1 : -1] for name in columns]
    dimensions = {symbol: [f"{symbol}_term"] for symbol in posterior}
    arviz, labels = _arviz(), {"coords": coordinates, "dims": dimensions}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)


def summarise(draws: pd.DataFrame, are_chains: bool = True) -> pd.DataFrame:
    """Each column's mean, 90% interval, rank-normalised split R-hat and bulk effective size."""
    values = draws.drop(columns=["chain", "draw"])
    by_chain = values.to_numpy().T.reshape(values.shape[1], draws["chain"].nunique(), -1)
    summary = pd.DataFrame({"mean": values.mean(), "sd": values.std(ddof=0)})
    summary["low"], summary["high"] = values.quantile(0.05), values.quantile(0.95)
    summary["rhat"] = summary["ess"] = np.nan
    if are_chains and by_chain.shape[2] >= 8:
        from arviz_stats.base import array_stats  # late: scoring has no need of it

        if by_chain.shape[1] == 1:  # ArviZ wants two chains, so give it the two halves
            by_chain = by_chain[:, :, : len(draws) // 2 * 2].reshape(len(by_chain), 2, -1)
        with np.errstate(all="ignore"):
            summary["rhat"] = array_stats.rhat(by_chain)
            summary["ess"] = array_stats.ess(by_chain)
    return summary


def diagnose(summary: pd.DataFrame) -> Convergence:
    """The worst R-hat and effective size; None where there are too few draws to tell."""
    rhat, ess = summary["rhat"].max(skipna=False), summary["ess"].min(skipna=False)
    return {
        "rhat_max": float(rhat) if np.isfinite(rhat) else None,
        "ess_min": float(ess) if np.isfinite(ess) else None,
        "converged": bool(rhat < RHAT_LIMIT and ess >= ESS_LIMIT),
    }


def second_mode_warning(levels: list[float]) -> Notice:
    """R-hat cannot see a mode that every chain has left."""
    low, high = sorted(levels)
    text = (
        "The timing model has two modes: it explains this log about as well with an average share "
        f"of {low:.0%} as with {high:.0%}. The draws may weigh the two wrongly. Do not rely on "
        "the timing model's shares, and try another iet."
    )
    return Notice("second_mode", text)


def convergence_warning(diagnostics: Diagnostics, sampler: SamplerOptions) -> Notice:
    """What to tell the user of a run that has not converged."""
    rhat, ess = diagnostics["rhat_max"], diagnostics["ess_min"]
    found = "there are too few draws to tell"
    if rhat is not None and ess is not None:
        found = (
            f"R-hat is {rhat:.2f} (it should be under {RHAT_LIMIT}) and the effective sample size "
            f"{ess:.0f} (at least {ESS_LIMIT})"
        )
    fix = f"Raise sampler.{'steps' if sampler.steps else 'max_steps'}."
    if diagnostics["steps"] < (sampler.steps or sampler.max_steps):
        fix = "Set sampler.until_converged=true."
    if sampler.name == "sgld_paper":
        fix = "Use sampler=sgld."
    return Notice("not_converged", f"The sampler has not converged: {found}. {fix}", ROUGH)
