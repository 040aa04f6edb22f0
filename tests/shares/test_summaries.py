"""What a log says of each user with no model."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.data.dataset import Timeline
from pse_torch.shares.spend import Basket, Spend
from pse_torch.shares.summaries import Typical, summarise_users


def test_summaries_worked_by_hand():
    days = pd.to_datetime([0, 2, 10, 4], unit="D", origin="2024-01-01")
    timeline = Timeline.of(pd.DataFrame({"user_id": list("aaab"), "timestamp": days}))
    amounts = np.array([1, np.e**2, -5, np.nan])
    found = summarise_users(timeline, amounts, Typical(gap=2, gap_spread=0, basket_spread=1), 10)
    assert found.loc[
        0, ["visits", "gap", "span", "recency", "basket", "basket_spread"]
    ].tolist() == (pytest.approx([np.log(3), np.log(4), 1, 0, 1, (2**0.5 - 1) / 4]))
    assert found.loc[1, "recency"] == 0.6 and np.isnan(found.loc[1, "basket"])


def test_spend_worked_by_hand():
    days = pd.to_datetime([0, 2, 10, 4, 5], unit="D", origin="2024-01-01")
    timeline = Timeline.of(pd.DataFrame({"user_id": list("aaabc"), "timestamp": days}))
    spend = Spend.of(timeline, np.array([10, 30, np.nan, np.nan, -8]), Basket(40, 0.25, 0, 0))
    np.testing.assert_array_equal(spend.here, [40, np.nan, -8])
    np.testing.assert_allclose(spend.each_elsewhere, [35, 40, 30])


def test_irregularity_is_the_shrunk_spread_of_log_gaps():
    gaps = [1, 2, 4, 16]
    days = pd.to_datetime(np.cumsum([0, *gaps]), unit="D", origin="2024-01-01")
    timeline = Timeline.of(pd.DataFrame({"user_id": "a", "timestamp": days}))
    found = summarise_users(timeline, None, Typical(gap=2, gap_spread=0.5, basket_spread=1), 23)
    # Four gaps have three degrees of freedom, which weigh as much as the typical spread does.
    assert found.loc[0, "irregularity"] == pytest.approx((np.log(gaps).std(ddof=1) - 0.5) / 2)
