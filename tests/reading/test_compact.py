"""Compact visits and work by blocks give what the plain way gives."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.data.simulate import FEATURES
from pse_torch.reading.compact import expanded, narrowed, numbered, user_blocks
from pse_torch.reading.log import read_compact
from pse_torch.reading.visits import Sorted


@pytest.fixture
def shuffled(small):
    random = np.random.default_rng(0)
    log = small.log.sample(frac=1.3, replace=True, random_state=0, ignore_index=True)
    return log.assign(
        timestamp=log["timestamp"] + pd.to_timedelta(random.integers(600, size=len(log)), "s"),
        amount=random.gamma(2, 20, len(log)).round(2),
        region=random.choice(["north", "south"], len(log)),
    )


def use_small_blocks(monkeypatch):
    for module in ("compact", "window"):
        monkeypatch.setattr(f"pse_torch.reading.{module}.ROWS_AT_ONCE", 37)


@pytest.mark.parametrize("visit", ["day", "event", "week"])
def test_small_blocks_change_no_result(monkeypatch, shuffled, quick_fit, visit):
    reading = {"features": [*FEATURES, "region"], "visit": visit}
    options = reading | {"backtests": 1}
    visits, model = pse_torch.read_log(shuffled, **reading), quick_fit(shuffled, **options)
    use_small_blocks(monkeypatch)
    pd.testing.assert_frame_equal(pse_torch.read_log(shuffled, **reading), visits)
    by_blocks = quick_fit(shuffled, **options)
    pd.testing.assert_frame_equal(by_blocks.draws, model.draws)
    pd.testing.assert_frame_equal(by_blocks.users, model.users)
    assert by_blocks.metrics["warnings"] == model.metrics["warnings"]


def test_compact_visits_fit_as_read_ones_do(shuffled, quick_fit):
    reading = {"features": FEATURES, "min_visits": 3}
    visits = pse_torch.read_log(shuffled, **reading)
    pd.testing.assert_frame_equal(expanded(read_compact(shuffled, **reading)), visits)
    pd.testing.assert_frame_equal(quick_fit(shuffled, **reading).users, quick_fit(visits).users)


def test_blocks_split_no_user(monkeypatch):
    use_small_blocks(monkeypatch)
    users = np.repeat(np.arange(6), [100, 1, 30, 6, 37, 80])
    assert [(at.start, at.stop) for at in user_blocks(users)] == [
        *((0, 101), (101, 137), (137, 174), (174, 254))
    ]


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([0, -128, 127], np.int8),
        ([128], np.int16),
        ([0.5, np.nan], np.float32),
        ([0.1], np.float64),
        ([2**24 + 1], np.float64),
        ([1e300], np.float64),
    ],
)
def test_narrowing_loses_no_digit(values, kind):
    values = np.array(values, float)
    assert narrowed(values).dtype == kind
    np.testing.assert_array_equal(narrowed(values).astype(float), values)


def test_ids_are_numbered_as_pandas_would():
    parts = [["b", None, "é", "10"], ["9", "b", "A"]]
    ids = pd.concat([pd.Series(part, dtype="str") for part in parts])
    (numbers, texts), (expected, uniques) = numbered(ids), pd.factorize(ids, sort=True)
    assert numbers.tolist() == expected.tolist() and texts.tolist() == uniques.tolist()


def test_parquet_parts_with_ids_of_other_sizes_stack(tmp_path):
    days = pd.to_datetime(["2024-01-01", "2024-01-05"])
    for name, user in (("a", 7), ("b", 2**53 + 1)):
        pd.DataFrame({"user_id": user, "timestamp": days}).to_parquet(tmp_path / f"{name}.parquet")
    assert set(pse_torch.read_log(tmp_path)["user_id"]) == {"7", str(2**53 + 1)}


@pytest.mark.parametrize("in_time_order", [True, False])
def test_rows_sort_by_user_then_time_then_place(in_time_order):
    random = np.random.default_rng(0)
    users = random.choice([-1, 0, 1, 7, 2**31 - 1], 500).astype(np.int32)
    times = random.integers(-20, 20, 500).astype("datetime64[us]")
    times = np.sort(times) if in_time_order else times
    expected = sorted(np.flatnonzero(users >= 0), key=lambda row: (users[row], times[row], row))
    assert Sorted.of(users, times, users >= 0).order.tolist() == expected
