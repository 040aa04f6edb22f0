"""The default model in NumPyro, sampled by NUTS: the peer that benchmark_speed.py runs.

It shares no code with the package, so it also serves as an independent check of the posterior.
"""

import argparse
import json
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_median

EQUATIONS = ("beta", "phi", "lambda")


def read(path: Path, features: list[str]) -> dict[str, Any]:
    """Visit days, with each user's equal gaps counted once."""
    log = pd.read_csv(path, parse_dates=["timestamp"])
    log["day"] = (log["timestamp"].dt.normalize() - log["timestamp"].min().normalize()).dt.days
    log["user"] = pd.factorize(log["user_id"], sort=True)[0]
    log = log.drop_duplicates(["user", "day"]).sort_values(["user", "day"])
    by_user = log.groupby("user")
    gaps = log.assign(gap=by_user["day"].diff()).value_counts(["user", "gap"]).sort_index()
    table = by_user[["day", *features]].first()[features]
    standard = (table - table.mean()) / table.std(ddof=0)
    return {
        "design": np.column_stack([np.ones(len(table)), standard]),
        "owner": gaps.index.get_level_values("user").to_numpy(),
        "gap": gaps.index.get_level_values("gap").to_numpy(),
        "count": gaps.to_numpy(),
        "open_gap": (log["day"].max() - by_user["day"].max()).to_numpy(),
        "visits": by_user.size().to_numpy(),
        "span": (by_user["day"].max() - by_user["day"].min()).to_numpy(),
    }


def log_survival(time: Any, beta: Any, leave: Any, root: Any, slowest: Any) -> Any:
    """The Erlang-2 closed form, with its slowest decay taken out."""
    x = beta * time
    z = root * x
    decay, growth = jnp.exp(-z), -jnp.expm1(-z)
    small = jnp.minimum(z, 0.1)
    series = decay * small**3 / 6 * (1 + small**2 / 20)
    cubic = jnp.where(z < 0.1, series, growth * (1 + decay) / 2 - z * decay)
    return jnp.log(decay * (1 + x) + leave * (growth**2 / 2 + cubic / root) / root**2) - slowest * x


def with_lapse(data: dict[str, Any], silent: Any) -> Any:
    """The open gaps' log chances, once users may have left. ``silent`` is the log survival."""
    prior = dist.Normal(np.array([0, 1, 0, 6.0]), np.array([1, 1.2, 1.5, 1.2])).to_event(1)
    root, log_b, split, log_days = numpyro.sample("free_lapse", prior)
    total, b, days = root**2 + 1e-5, jnp.exp(log_b), jnp.exp(log_days)
    a = total * jax.nn.sigmoid(split) / (1 / (b + 0.5) + jnp.log1p(3 / (b + 0.5)))
    s = total * jax.nn.sigmoid(-split) / jnp.log1p(180 / days)
    numpyro.deterministic("lapse", jnp.stack([a, b, s, days]))
    visits, span, waited = data["visits"], data["span"], data["open_gap"]
    # The chance of staying through n visits, as a running product, which single precision bears.
    n = np.arange(visits.max())
    stayed = jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.log1p(-a / (a + b + n)))])
    before = stayed[visits - 1] - s * jnp.log1p(span / days)

    # The moment of leaving is summed over four cells, as docs/model.md sets out.
    nodes, weights = (x[:, None] / 2 for x in np.polynomial.legendre.leggauss(4))
    start = np.minimum(waited, 1)
    scale = 2 * (span + waited / (8 * visits)) / (visits - 0.5) + 1e-6
    reach = (waited - start) / (waited - start + scale)
    nodes = (nodes + 0.5) * reach
    inner = np.minimum(start + np.cumsum(scale * weights * reach / (1 - nodes) ** 2, 0), waited)
    gone = -jnp.expm1(-s * jnp.log1p(np.vstack([start, inner[:3], waited]) / (days + span)))
    times = np.vstack([np.maximum(start + scale * nodes / (1 - nodes), 0.5), waited + 0.5])
    chances = jnp.vstack([jnp.diff(gone, axis=0), 1 - gone[-1]]) * jnp.exp(silent(times))
    leaves = a / (a + b + visits - 1)
    return before + jnp.log(leaves + (1 - leaves) * (gone[0] + chances.sum(0)))


def omega_root(prior: dict[str, list[float]], logits: Any) -> Any:
    """Its rows are log beta, logit phi and logit lambda. ``logits`` are the last two's means."""
    standard = numpyro.sample("traits", dist.Normal().expand([5]).to_event(1))
    bunching, total, first, second, between = np.array(prior["means"]) + standard * np.array(
        prior["sds"]
    )
    rate, bunching = jnp.exp(numpyro.sample("log_rate_sd", dist.Normal())), jnp.exp(bunching)
    apart = jnp.stack([first * rate, bunching, 0])
    together = jnp.stack([second * rate, between * bunching, jnp.exp(total)])
    shares = jnp.stack([together + apart, together - apart]) / 2**0.5
    # Log beta is the seen rate, less the log share taken as linear over four points.
    points = 2**0.5 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    phi, come_back = jax.nn.sigmoid(
        logits[:, None] + jnp.linalg.cholesky(shares @ shares.T) @ points
    )
    slopes = (jnp.stack([phi, 1 - come_back]) * (1 - phi) / (1 - phi + come_back)).mean(1)
    return jnp.vstack([jnp.stack([rate, 0, 0]) - slopes @ shares, shares])


def model(data: dict[str, Any], lapse: bool, omega_prior: dict[str, list[float]]) -> None:
    """A non-centred hierarchy under the package's default prior."""
    users, width = data["design"].shape
    prior_sd = np.ones((3, width))
    prior_sd[:, 0] = [10.0, 1.5, 1.5]
    coefficients = numpyro.sample("coefficients", dist.Normal(0, prior_sd).to_event(2))
    factor = omega_root(omega_prior, coefficients[1:, 0])
    numpyro.deterministic("omega", factor @ factor.T)
    z = numpyro.sample("z", dist.Normal().expand([3, users]).to_event(2))
    log_beta, logit_phi, logit_lambda = coefficients @ data["design"].T + factor @ z
    root = jnp.sqrt(jax.nn.sigmoid(-logit_lambda))
    slowest = jax.nn.sigmoid(logit_lambda) / (1 + root)
    own = (jnp.exp(log_beta), jax.nn.sigmoid(-logit_phi), root, slowest)
    by_gap = [part[data["owner"]] for part in own]
    start = log_survival(data["gap"] - 0.5, *by_gap)
    drop = jnp.minimum(log_survival(data["gap"] + 0.5, *by_gap) - start, -1e-7)
    numpyro.factor("gaps", (data["count"] * (start + jnp.log(-jnp.expm1(drop)))).sum())
    seen = log_survival(0.5, *own)
    waits = log_survival(data["open_gap"] + 0.5, *own) - seen
    if lapse:
        waits = with_lapse(data, lambda times: log_survival(times, *own) - seen)
    numpyro.factor("ends", (waits - (data["visits"] - 1) * seen).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("out", type=Path, help="where to write draws, laid out as draws.csv")
    parser.add_argument("--omega", required=True, help="its prior's means and sds, as JSON")
    parser.add_argument("--features", nargs="*", default=[])
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--warmup", type=int, default=500)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lapse", choices=["true", "false"], default="true")
    options = parser.parse_args()
    numpyro.set_host_device_count(options.chains)
    data = read(options.log, options.features)
    sampler = MCMC(
        NUTS(
            lambda: model(data, options.lapse == "true", json.loads(options.omega)),
            init_strategy=init_to_median,
        ),
        num_warmup=options.warmup,
        num_samples=options.draws,
        num_chains=options.chains,
        progress_bar=False,
    )
    sampler.run(jax.random.key(options.seed), extra_fields=("~z.z",))
    samples = sampler.get_samples()
    chain, draw = np.divmod(np.arange(options.chains * options.draws), options.draws)
    columns = {"chain": chain, "draw": draw}
    for row, name in enumerate(("eta", "gamma", "delta")):
        for column, feature in enumerate(["intercept", *options.features]):
            columns[f"{name}[{feature}]"] = samples["coefficients"][:, row, column]
    for row, column in combinations_with_replacement(range(3), 2):
        columns[f"Omega[{EQUATIONS[row]},{EQUATIONS[column]}]"] = samples["omega"][:, row, column]
    if "lapse" in samples:
        names = [f"lapse[{name}]" for name in ("a", "b", "s", "days")]
        columns |= dict(zip(names, samples["lapse"].T, strict=True))
    pd.DataFrame(columns).to_csv(options.out, index=False)


if __name__ == "__main__":
    main()
