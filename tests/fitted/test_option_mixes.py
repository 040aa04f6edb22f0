"""Any mix of options on a small log gives tables that add up, or an `InputError`."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.analysis.results import TABLES

SEEDS = range(*map(int, os.environ.get("OPTION_MIX_SEEDS", "0:12").split(":")))
SHARES = ("pse", "pooled_pse", "p_active", "p_return", "share_of_spend")


def random_case(seed):
    """A log, and options for it."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    users, days = pick(12, 60, 200), pick(9, 45, 200, 430)
    dates = pd.date_range("2022-01-01", periods=365 + days)[rng.integers(365) :][:days]
    joins = rng.integers(days, size=(users, 1)) * pick(0, 1)
    age = np.arange(days) - joins
    comes = rng.random((users, days)) < rng.gamma(2, pick(1, 4) / days, (users, 1))
    user, day = np.nonzero(comes & (age >= 0) & (age < pick(days / 3, days)) | (age == 0))
    log = pd.DataFrame({"user_id": [f"u{n}" for n in user], "timestamp": dates[day]})
    log["timestamp"] += pd.to_timedelta(rng.integers(86_400, size=len(log)) * pick(0, 1), "s")
    log = log.assign(region=np.take([*"ABC"], user % 3), staff=1 + user % 7)
    log["aisle"] = rng.choice(["tea", "jam"], len(log))
    paid = rng.lognormal(3, 0.5, len(log)).round(2)
    amounts = pick(paid, paid, None, 0.0, 20.0, paid * (day > days / 2), paid * (user == 0))
    if amounts is not None:
        log["amount"] = amounts

    plan = pd.date_range(dates[0], periods=days + pick(0, 40))
    column = pick("promo", "closed")
    asked = log["user_id"].unique()[:40]
    offered = {
        "visit": pick("week", "month", "event", "30min"),
        "horizon": pick(1, 10, 45, 400),
        "holdout": pick(1, 7, days // 3, days // 2),
        "end": str((dates[-1] + pd.Timedelta(days=pick(-4, 0, 20))).date()),
        "start": str((dates[0] + pd.Timedelta(days=pick(-20, 3))).date()),
        "min_visits": 2,
        "groups": ["region"],
        "features": pick(["region"], ["staff"]),
        "size": "staff",
        "category_column": "aisle",
        "period": pick("month", "quarter"),
        "market_index": pd.DataFrame({"date": dates, "demand": rng.uniform(1, 2, days)}),
        "calendar": pd.DataFrame({"date": plan, column: 1 * (rng.random(len(plan)) < 0.1)}),
        "season": pick(True, False),
        "backtests": pick(0, 1),
        "discount": pick(0, 0.5),
        "category_rate": pick(2, 40),
        "pse_agg": pick(0.05, 0.4, 0.95),
        "pse_agg_kind": pick("pooled", "market"),
        "panel": pd.Series(rng.uniform(0.05, 1, len(asked)), asked),
        "suppression": 0.3,
        "iet": pick("erlang1", "erlang3"),
        "model": pick("paper", {"lapse": False}),
    }
    options = {name: value for name, value in offered.items() if rng.random() < 0.25}
    return log, options | {"sampler": pick("laplace", "laplace", "laplace", "none")}


def check_ranges(name, table):
    for column in table.select_dtypes("number"):
        values = table[column].dropna()
        assert np.isfinite(values).all(), (name, column)
        if column.removesuffix("_low").removesuffix("_high") in SHARES:
            assert values.between(0, 1 + 1e-9).all(), (name, column)
        if f"{column}_low" in table:
            low, high = (table[f"{column}_{end}"][values.index] for end in ("low", "high"))
            slack = 1e-6 * (1 + values.abs())
            assert values.between(low - slack, high + slack).all(), (name, column)


def check_sums(model):
    users, everyone = model.users, model.metrics["everyone"]
    assert np.isfinite([*everyone.values()]).all()
    totals = users.filter(["visits", "visits_elsewhere", "visits_next", "spend_next", "value"])
    assert totals.notna().all().all() and users["pse"].notna().all()
    for column, total in totals.sum().items():
        close = pytest.approx(total, rel=1e-3, abs=1e-3)
        for by, groups in model.groups.groupby("by"):
            assert groups[column].sum() == close, (by, column)
        if model.periods is not None and column in model.periods:
            assert model.periods[column].sum() == close, column
        if column.endswith("_next"):
            assert model.forecast[column.removesuffix("_next")].sum() == close, column
    if (weeks := model.forecast) is not None:
        assert weeks.notna().all().all() and weeks["days"].sum() == model.metrics["horizon"]
        assert weeks["new_users"].sum() == pytest.approx(everyone["new_users"], rel=1e-3, abs=1e-3)
        assert (weeks["new_users"] <= weeks["new_visits"] + 1e-6).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_options_adds_up_or_is_refused(seed):
    log, options = random_case(seed)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = pse_torch.fit(log, **options)
    except pse_torch.InputError as refusal:
        pytest.skip(f"refused: {refusal}")
    for name in TABLES:
        if (table := getattr(model, name)) is not None:
            check_ranges(name, table)
    check_sums(model)
    assert model.summary()
