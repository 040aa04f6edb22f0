"""Holding out the end of a log leaves what reading it up to that day would have."""

import pandas as pd
import pytest

from pse_torch.data.dataset import Timeline
from pse_torch.data.holdout import hold_out
from pse_torch.data.sources import load_log
from pse_torch.errors import InputError


@pytest.mark.parametrize(
    ("visit", "days", "last"),
    [
        ("day", 30, "2024-02-29"),
        ("event", 30, "2024-02-29T23:59:59.999999"),
        ("week", 30, "2024-03-03"),
        ("month", 28, "2024-02-29"),
    ],
)
def test_nothing_of_the_held_out_days_is_left(small, visit, days, last):
    late = small.log["timestamp"] >= "2024-03-10"
    log = small.log.assign(amount=1.0 + late, plan=late.map({False: "old", True: "new"}))
    reading = {"visit": visit, "features": ["plan", "spend"], "min_visits": 2}
    whole = load_log(log, {**reading, "end": "2024-03-30"})
    before = whole.record
    fitted, held_out = hold_out(whole, days)
    expected = load_log(log, {**reading, "end": last})
    pd.testing.assert_frame_equal(fitted.visits, expected.visits)
    assert whole.record == before
    assert abs(pd.Timestamp(fitted.record.end) - pd.Timestamp(expected.record.end)).value < 2000

    later = whole.visits[whole.visits["timestamp"] > last]["user_id"].value_counts()
    ids = Timeline.of(fitted.visits).ids
    assert held_out.users.index.equals(ids)
    assert held_out.users["visits"].tolist() == later.reindex(ids, fill_value=0).tolist()
    assert held_out.weeks["visits"].sum() == held_out.users["visits"].sum()
    assert held_out.weeks[["visits", "new_visits"]].sum(axis=None) <= later.sum()
    counts = fitted.record.counts
    assert (counts["visits"], counts["users"]) == (len(fitted.visits), len(ids))
    assert counts["visits_held_out"] == later.sum()
    left_out = sum(n for name, n in counts.items() if name.startswith(("rows_", "visits_")))
    assert left_out - counts["rows_read"] + counts["visits"] == counts["rows_read"]


def test_a_holdout_that_leaves_too_little_is_refused(small):
    dataset = load_log(small.log, {})
    assert hold_out(dataset, 0) == (dataset, None)
    with pytest.raises(InputError, match=r"holdout=90 leaves no user .* covers 90 days"):
        hold_out(dataset, 90)
    with pytest.raises(InputError, match=r"before the 85 days held out, has 10 visits"):
        hold_out(load_log(small.log, {"min_visits": 10}), 85)
