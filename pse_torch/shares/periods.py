"""The pooled share in each month or quarter.

A period's log share is a level, plus a slope times the log of our visits over the index, plus a
smaller slope times the movement in our visits that the index cannot explain, plus noise.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pse_torch.data.daily import slots_of
from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.options import ReadOptions
from pse_torch.shares.belief import Z_90
from pse_torch.shares.prior import MarketPrior, Traits
from pse_torch.shares.trend import PeriodDraws

DRAWS = 2000
MOSTLY = 0.8  # of an index's interval must lie in the log, for it to speak of those days
UNCOVERED = 0.99  # the index does not cover a period of which it misses more than this part
NO_INDEX = Notice.for_director(
    "no_index",
    "With no index of the category's demand, the log cannot tell a lost share from a shrinking "
    "market. The changes between periods are what such swings in visits have meant in other "
    "markets: go by their ranges.",
    "To narrow them, give such an index (market_index=FILE).",
)


def movements(
    daily: pd.Series, period: str, index: pd.DataFrame | None = None, visit: str = "day"
) -> pd.DataFrame:
    """One row a period: what the log's ``daily`` visits and a `read_index` say of it.

    ``against_index`` and ``unexplained`` are the two movements, ``expected`` is the visits that a
    steady share would give, and ``unresolved`` is the part of the period that the index misses.
    """
    periods = daily.index.to_period(period[0].upper())
    slots = slots_of(daily.index, ReadOptions(visit=visit).period_days)
    even = daily.groupby(slots).transform("mean")
    days = pd.DataFrame({"period": periods, "visits": daily, "even": even})
    days["period"] = days["period"].groupby(slots).transform("first")
    days = days.assign(smooth=even.mean(), expected=even.mean(), resolved=0.0)
    if index is not None:
        known = days.join(index, how="inner")
        known = known[known.groupby("interval")["days"].transform("size") >= MOSTLY * known["days"]]
        if known["interval"].nunique() < 2 or not known["demand"].any() or not known["even"].any():
            spans = [" to ".join(x.index[[0, -1]].strftime("%Y-%m-%d")) for x in (index, daily)]
            raise InputError(
                f"The market index runs from {spans[0]}, and the log from {spans[1]}. At least two "
                "of its numbers must fall within the log's dates."
            )
        days["smooth"] = days["expected"] = known["even"].mean()
        together = known.groupby(["interval", "period"])["days"].transform("size")
        days.loc[known.index, "resolved"] = together / known["days"].clip(upper=len(days))
        days.loc[known.index, "smooth"] = known.groupby("interval")["even"].transform("mean")
        days.loc[known.index, "expected"] *= known["demand"] / known["demand"].mean()
    sums, counts = days.groupby("period").sum(), days.groupby("period").size()
    here, smooth, expected = (sums[name] + 0.5 for name in ("visits", "smooth", "expected"))
    starts, ends = sums.index.start_time, sums.index.end_time.normalize()
    table = {
        "visits": sums["visits"],
        "days": counts,
        "partial": (starts < daily.index[0]) | (ends > daily.index[-1]),
        "expected": expected,
        "against_index": np.log(smooth / expected),
        "unexplained": np.log(here / smooth),
        "unresolved": 1 - sums["resolved"] / counts,
    }
    return pd.DataFrame(table).set_axis(starts.rename("period"))


def period_draws(
    moved: pd.DataFrame, everyone: Mapping[str, float], traits: Traits, prior: MarketPrior
) -> PeriodDraws:
    """From `movements` and the whole log's visits elsewhere."""
    here, elsewhere = moved["visits"].to_numpy(), everyone["visits_elsewhere"]
    # The first draw is the centre.
    normal = np.random.default_rng(0).normal(size=(DRAWS, 3 + len(moved)))
    normal = np.vstack([0 * normal[0], normal, -normal])
    low, high = np.log([max(everyone[f"visits_elsewhere_{end}"], 1e-9) for end in ("low", "high")])
    totals = np.exp((low + high) / 2 + (high - low) / (2 * Z_90) * normal[:, 0])
    totals[0] = elsewhere

    by_index, alone = prior.trend_by_index, prior.trend
    slopes = [by_index.at(prior.held(traits).once ** 2), alone.at()] + normal[:, 1:3] * [
        by_index.sd,
        alone.sd,
    ]
    share = here.sum() / (here.sum() + elsewhere)
    of_market = prior.index_sd**2 + moved["unresolved"] * prior.trend_sd**2
    of_market = (of_market * (28 / moved["days"]).clip(1)).to_numpy()
    of_count = 1 / moved["expected"].to_numpy()
    movement = slopes @ moved[["against_index", "unexplained"]].to_numpy().T
    log_shares = movement + normal[:, 3:] * np.sqrt(of_market + share * (1 - share) * of_count)
    away = _adding_up((here + 0.5) / np.exp(log_shares), here, totals)
    return PeriodDraws(moved, away, movement[0], of_market + slopes[0, 0] ** 2 * of_count)


def period_shares(draws: PeriodDraws) -> pd.DataFrame:
    """The rows of periods.csv."""
    moved, shares, before = draws.moved, draws.shares, draws.year_before
    table = moved[["visits"]].assign(
        **_ranged("pooled_pse", shares),
        **_ranged("change", np.diff(shares, prepend=np.nan)),
        **_ranged("visits_elsewhere", draws.elsewhere),
        **moved[["days", "partial"]],
        **_ranged("change_on_year", np.where(before >= 0, shares - shares[:, before], np.nan)),
    )
    return table.reset_index()


def _adding_up(sizes: np.ndarray, here: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Visits elsewhere that sum to ``totals``, where all visits are in proportion to ``sizes``."""
    scale = (totals + here.sum()) / sizes.sum(1)
    for _ in here:  # Newton's method from above: each step settles at least one period at 0
        is_open = scale[:, None] * sizes >= here * (1 - 1e-12)
        scale, before = (totals + is_open @ here) / (is_open * sizes).sum(1), scale
        if np.allclose(scale, before, rtol=1e-12, atol=0):
            break
    return (scale[:, None] * sizes - here).clip(0)


def _ranged(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    centre, (low, high) = draws[0], np.quantile(draws, [0.05, 0.95], axis=0)
    return {
        name: centre,
        f"{name}_low": np.minimum(low, centre),
        f"{name}_high": np.maximum(high, centre),
    }


def period_warnings(moved: pd.DataFrame, index: pd.DataFrame | None) -> list[Notice]:
    """Of what the ranges could not be narrowed by."""
    if len(moved) == 1:
        finding = "The log lies within one period, so it shows no change. Use a longer log."
        return [Notice.for_director("one_period", finding)]
    if index is None:
        return [NO_INDEX]
    missed = moved.index[moved["unresolved"] > UNCOVERED]
    if missed.empty:
        return []
    finding = (
        f"The market index does not cover {len(missed):,} of the periods, the first from "
        f"{missed[0]:%Y-%m-%d}. In those, a lost share cannot be told from a shrinking market."
    )
    return [Notice.for_director("index_incomplete", finding)]
