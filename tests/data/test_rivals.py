"""One provider plays the firm, and the others give the truth."""

import numpy as np
import pandas as pd
import pytest

import pse_torch

pytestmark = pytest.mark.usefixtures("no_backtests")

ROLES = {"provider_column": "shop", "firm": 7}


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(0)
    days = pd.to_datetime(random.integers(100, size=3000), unit="D", origin="2024-01-01")
    shops = random.choice([7, 8, 9], 3000)
    return pd.DataFrame(
        {
            "user_id": random.integers(150, size=3000),
            "date": days,
            "shop": shops,
            "amount": shops * random.random(3000),
        }
    )


def true_mean(rows, firm=(7,)):
    visits = rows.drop_duplicates(["user_id", "date", "shop"])
    ours = visits[visits["shop"].isin(firm)].drop_duplicates(["user_id", "date"])
    here = ours.groupby("user_id").size()
    away = visits[~visits["shop"].isin(firm)].groupby("user_id").size()
    return (here / here.add(away, fill_value=0)).mean()


def test_the_fit_is_that_of_the_firms_rows_alone_and_is_scored_on_the_rest(
    rows, quick_fit, tmp_path
):
    model = quick_fit(rows, features=["spend"], run_dir=tmp_path, **ROLES)
    alone = quick_fit(rows[rows["shop"] == 7], features=["spend"])
    pd.testing.assert_frame_equal(model.users, alone.users, check_exact=True)
    assert model.metrics["scores"]["pse"]["true_mean"] == pytest.approx(true_mean(rows))
    assert model.metrics["data"]["counts"]["rows_of_rivals"] == (rows["shop"] != 7).sum()
    assert "other providers&#39; visits" in (tmp_path / "report.html").read_text()
    with pytest.warns(UserWarning, match="give data.provider_column and data.firm again"):
        model.score(rows)


def test_the_truth_follows_the_fitted_dates_and_several_names(rows, quick_fit):
    scores = quick_fit(rows, holdout=30, provider_column="shop", firm=[7, 8]).metrics["scores"]
    earlier = rows[rows["date"] < "2024-03-11"]
    assert scores["pse"]["true_mean"] == pytest.approx(true_mean(earlier, (7, 8)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"firm": 7}, "go together"),
        ({**ROLES, "firm": "nobody"}, "data.firm leaves no row"),
        ({**ROLES, "firm": [7, 8, 9]}, "providers other than data.firm"),
        ({**ROLES, "provider_column": "chain"}, "which data.provider_column names"),
    ],
)
def test_a_wrong_firm_is_refused(rows, options, cause):
    with pytest.raises(pse_torch.InputError, match=cause):
        pse_torch.estimate_shares(rows, **options)
