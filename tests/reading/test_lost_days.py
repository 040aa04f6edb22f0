"""Days that went wrong are named, and a shop's usual closures are not."""

import numpy as np
import pandas as pd
import pytest

import pse_torch

DAYS = pd.date_range("2022-02-01", "2023-10-31")


def warnings(days=DAYS, rate=8.0, more=(), seed=0, **options):
    random = np.random.default_rng(seed)
    dates = days.repeat(random.poisson(rate, len(days))).append(pd.DatetimeIndex(more))
    log = pd.DataFrame({"user_id": random.integers(500, size=len(dates)), "date": dates})
    return pse_torch.read_log(log, **options).attrs["pse_torch"]["warnings"]


def between(first, last):
    return (first <= DAYS) & (last >= DAYS)


@pytest.mark.parametrize("late", [["2023-11-10"], ["2023-12-30"], ["2023-12-05", "2024-08-01"]])
def test_late_rows_are_named_and_the_advice_settles_them(late):
    (said,) = warnings(more=late)
    assert f"from 2023-11-01 to {late[-1]}" in said and "data.end=2023-10-31" in said
    assert warnings(more=late, end="2023-10-31") == []


def test_a_row_a_year_early_is_named():
    (said,) = warnings(more=["2021-02-10"])
    assert "from 2021-02-10" in said and "data.start=2022-02-01" in said


@pytest.mark.parametrize(("rate", "kept"), [(8, 0), (300, 0.01)])
def test_a_lost_month_is_named_even_with_a_trickle(rate, kept):
    (said,) = warnings(rate=np.where(between("2023-09-01", "2023-09-30"), kept * rate, rate))
    assert "from 2023-09-01 to 2023-09-30" in said and "data.end=2023-08-31" in said


def test_two_lost_months_are_both_named():
    lost = between("2022-04-01", "2022-04-30") | between("2023-09-01", "2023-09-30")
    first, second = warnings(DAYS[~lost])
    assert "data.start=2022-05-01" in first and "2023-09-01" in second


@pytest.mark.parametrize(
    "closed",
    [
        DAYS.day_of_week > 4,
        between("2022-12-20", "2023-01-06"),
        DAYS.month == 8,
        between("2023-10-22", "2023-10-30"),
    ],
    ids=["weekends", "new year", "every August", "a week before the last day"],
)
def test_usual_closures_are_no_fault(closed):
    assert warnings(DAYS[~closed], rate=40) == []


@pytest.mark.parametrize("rate", [0.03, 0.3, 1, np.geomspace(0.1, 99, len(DAYS))])
def test_sparse_and_growing_logs_are_no_fault(rate):
    assert not any(warnings(rate=rate, seed=seed) for seed in range(10))


def test_a_horizon_that_is_long_for_the_log_is_warned_of(small, quick_fit):
    short = small.log[small.log["timestamp"] < small.log["timestamp"].min() + pd.Timedelta(days=5)]
    for horizon, is_long in ((90, True), (10, False)):
        said = " ".join(quick_fit(short, horizon=horizon).metrics["warnings"])
        assert (f"for {horizon} days, from a log of only" in said) == is_long
