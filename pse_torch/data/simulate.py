"""Simulated logs with a known truth, drawn visit by visit from the model's own story."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

FEATURES = ("offers", "loyalty", "purchases")
FIRST_DAY = pd.Timestamp("2024-01-01")

# Rows: log beta, logit phi, logit lambda. Columns: intercept, then the standardised FEATURES.
COEFFICIENTS = np.array(
    [[-0.35, 0.10, 0.05, 0.25], [-0.30, 0.15, 0.50, 0.20], [-0.70, 0.40, 0.25, 0.15]]
)
OMEGA = np.array([[0.25, 0.03, 0.03], [0.03, 0.36, 0.09], [0.03, 0.09, 0.36]])


@dataclass(frozen=True)
class Simulation:
    """``log`` is all that the firm sees; ``truth`` is for scoring alone."""

    log: pd.DataFrame  # user_id, timestamp and the FEATURES
    truth: pd.DataFrame  # by user_id: pse, iet_all (days), visits, visits_all; active, with a lapse

    @property
    def market_share(self) -> float:
        """What a market report on these users would say, to the whole percent."""
        return round(float(self.truth["pse"].mean()), 2)


def simulate(
    users: int = 1750,
    days: int = 121,
    shape: int = 2,
    seed: int = 0,
    coefficients: np.ndarray = COEFFICIENTS,
    omega: np.ndarray = OMEGA,
    lapse: tuple[float, float] | None = None,
) -> Simulation:
    """Simulate ``users`` users who each came at least once in ``days`` days.

    With ``lapse``, each may leave for good after any visit here, with a chance drawn from the Beta
    distribution with those parameters. Visits elsewhere count only until then.
    """
    random = np.random.default_rng(seed)
    drawn = users + users // 4 + 20  # some never come, and no log holds those
    features = pd.DataFrame(
        {
            "offers": random.poisson(2.0, drawn),
            "loyalty": random.binomial(1, 0.35, drawn),
            "purchases": random.negative_binomial(4, 0.5, drawn),
        }
    )
    standard = ((features - features.mean()) / features.std()).to_numpy()
    theta = coefficients[:, 0] + standard @ coefficients[:, 1:].T
    theta += random.multivariate_normal(np.zeros(3), omega, drawn)
    beta, phi, come_back = np.exp(theta[:, 0]), expit(theta[:, 1]), expit(theta[:, 2])
    share = come_back / (1 + come_back - phi)

    # How many visits here each user makes before leaving.
    lifetime = np.full(drawn, np.inf)
    if lapse is not None:
        lifetime = random.geometric(random.beta(*lapse, drawn).clip(1e-12)).astype(float)
    owner, time, visits_all = _walk(beta, phi, come_back, share, lifetime, shape, days, random)
    visits = np.bincount(owner, minlength=drawn)
    chosen = np.flatnonzero(visits)[:users]
    kept = owner <= chosen[-1]
    order = np.lexsort((time[kept], owner[kept]))
    owner, time = owner[kept][order], time[kept][order]

    ids = "sim" + pd.Series(np.cumsum(visits > 0)).astype(str).str.zfill(len(str(users)))
    log = features.iloc[owner].reset_index(drop=True)
    log.insert(0, "timestamp", FIRST_DAY + pd.to_timedelta((time * 86400).astype(int), unit="s"))
    log.insert(0, "user_id", ids.array[owner])
    truth = pd.DataFrame(
        {"pse": share, "iet_all": shape / beta, "visits": visits, "visits_all": visits_all},
        index=pd.Index(ids, name="user_id"),
    )
    if lapse is not None:
        truth["active"] = visits < lifetime
    return Simulation(log, truth.iloc[chosen])


def _walk(
    beta: np.ndarray,
    phi: np.ndarray,
    come_back: np.ndarray,
    share: np.ndarray,
    lifetime: np.ndarray,
    shape: int,
    days: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Step all users on together. Gives focal visits' users and times, and all-site counts."""
    active = np.arange(len(beta))
    # The log opens on a process long under way: in any phase, at the chain's long-run state.
    time = random.gamma(random.integers(1, shape + 1, len(beta)), 1 / beta)
    here = random.random(len(beta)) < share
    owners, times = [], []
    visits_all = np.zeros(len(beta), dtype=int)
    visits_left = lifetime.copy()
    while len(active):
        inside = (time < days) & (visits_left[active] > 0)
        active, time, here = active[inside], time[inside], here[inside]
        visits_all[active] += 1
        visits_left[active] -= here
        owners.append(active[here])
        times.append(time[here])
        time = time + random.gamma(shape, 1 / beta[active])
        here = random.random(len(active)) < np.where(here, phi[active], come_back[active])
    return np.concatenate(owners), np.concatenate(times), visits_all
