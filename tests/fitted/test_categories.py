"""Shares by product category."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.shares.parts import REMAINDER

pytestmark = pytest.mark.usefixtures("no_backtests")

RATES = pd.DataFrame({"category": ["Tea", "jam"], "category_rate": [6, 20]})


@pytest.fixture(scope="module")
def lines():
    random = np.random.default_rng(0)
    user, day = random.integers(300, size=(2, 1500)).repeat(2, 1)
    return pd.DataFrame(
        {
            "user_id": user.astype(str),
            "date": pd.to_datetime(day, unit="D", origin="2024-01-01"),
            "aisle": random.choice(
                ["tea", "jam", "=soap", None], len(user), p=[0.5, 0.3, 0.19, 0.01]
            ),
            "amount": random.gamma(2, 5, len(user)).round(2),
        }
    )


@pytest.fixture(scope="module")
def model(lines):
    return pse_torch.estimate_shares(lines, category_column="aisle", category_evidence=RATES)


def test_an_order_is_a_visit_in_each_of_its_categories_and_one_in_all(lines, model):
    by_aisle = lines.fillna("(missing)").groupby("aisle")
    table = model.categories.set_index("category").drop(REMAINDER)
    visits = by_aisle.apply(lambda rows: len(rows.drop_duplicates(["user_id", "date"])))
    assert table["visits"].to_dict() == visits.to_dict()
    assert table["spend"].to_dict() == pytest.approx(by_aisle["amount"].sum().to_dict())
    assert list(model.categories) == ["category", *model.groups]
    uninformed = pse_torch.estimate_shares(lines, category_column="aisle")
    pd.testing.assert_frame_equal(uninformed.users, pse_torch.estimate_shares(lines).users)
    sums = model.user_categories.groupby("category")["spend_elsewhere"].sum()
    assert sums.to_dict() == pytest.approx(table["spend_elsewhere"].to_dict())


def test_each_category_follows_its_own_evidence(lines, model):
    table = model.categories.set_index("category")
    alone = pse_torch.estimate_shares(lines[lines["aisle"] == "tea"], category_rate=6)
    assert table.loc["tea", "pse"] == pytest.approx(alone.metrics["mean_pse"], abs=0.01)
    assert table.loc["jam", "pse_high"] < table.loc["tea", "pse_low"]


@pytest.mark.parametrize("rate", [4, 40])
def test_a_whole_with_no_evidence_does_not_move_a_category_that_has_some(lines, rate):
    aisles = lines.dropna()
    rates = pd.DataFrame({"category": aisles["aisle"].unique(), "category_rate": rate})
    model = pse_torch.estimate_shares(aisles, category_column="aisle", category_evidence=rates)
    alone = pse_torch.estimate_shares(aisles[aisles["aisle"] == "tea"], category_rate=rate)
    share = model.categories.set_index("category").loc["tea", "pse"]
    assert share == pytest.approx(alone.metrics["mean_pse"], rel=0.01)
    assert_adds_up(model)


def test_spend_in_other_categories_is_a_users_size(model):
    users = model.user_categories.query("category == 'tea'").set_index("user_id")
    others = model.users.set_index("user_id")["spend"] - users["spend"]
    assert users.loc[users["visits"] == 3, "pse"].corr(others) < -0.5


def test_a_saved_model_and_a_read_log_give_the_same_tables(lines, model, tmp_path):
    model.save(tmp_path / "model.pt")
    saved = pse_torch.load(tmp_path / "model.pt")
    read = pse_torch.read_log(lines, category_column="aisle")
    assert len(read) == model.categories["visits"].sum()
    for again in (
        saved.score_with_metrics(lines),
        pse_torch.estimate_shares(read, category_evidence=RATES),
    ):
        pd.testing.assert_frame_equal(again.categories, model.categories)
        assert again.metrics["data"]["counts"] == model.metrics["data"]["counts"]
    given = pd.DataFrame({"category": ["jam"], "pse_agg": ["35%"]})
    table = saved.score_with_metrics(lines, category_evidence=given).categories
    assert table.set_index("category").loc["jam", "pse"] == pytest.approx(0.35)


def test_a_repeated_total_is_split_and_a_lone_buyer_is_served(lines):
    rows = lines.assign(order_id=np.arange(len(lines)) // 2).rename(
        columns={"amount": "order_total"}
    )
    rows["order_total"] = rows.groupby("order_id")["order_total"].transform("first")
    rows["aisle"] = np.tile(["tea", "jam"], len(rows) // 2)
    rows.loc[0, "aisle"] = "rare"
    table = pse_torch.estimate_shares(rows, category_column="aisle").categories.set_index(
        "category"
    )
    assert table["spend"].sum() == pytest.approx(rows["order_total"].sum() / 2)
    assert table.loc["rare", "spend"] == pytest.approx(rows.loc[0, "order_total"] / 2)
    assert 0 < table.loc["rare", "pse"] < 1


@pytest.mark.parametrize(
    ("evidence", "cause"),
    [
        ({"category": ["gin"], "category_rate": [3]}, "such as 'gin'"),
        ({"category": ["tea", "Tea"], "category_rate": [3, 4]}, "twice"),
        ({"category": ["tea"], "category_rate": [0.2]}, "for 'tea': category_rate=0.2"),
        ({"category": ["tea"], "category_rate": ["often"]}, "not a number"),
        ({"category": ["tea"], "rate": [3]}, "needs a column"),
    ],
)
def test_bad_evidence_is_refused(lines, evidence, cause):
    with pytest.raises(pse_torch.InputError, match=cause):
        pse_torch.estimate_shares(
            lines, category_column="aisle", category_evidence=pd.DataFrame(evidence)
        )


def test_a_group_that_varies_points_to_the_option(lines):
    with pytest.warns(UserWarning, match="data.category_column=aisle"):
        pse_torch.estimate_shares(lines, groups=["aisle"])


def test_the_run_folder_has_the_tables_and_keeps_no_old_ones(lines, tmp_path):
    pse_torch.estimate_shares(lines, category_column="aisle", period="month", run_dir=tmp_path)
    assert pd.read_csv(tmp_path / "periods.csv")["period"][0] == "2024-01-01"
    assert "'=soap" in (tmp_path / "user_categories.csv").read_text()
    page = (tmp_path / "report.html").read_text()
    assert "Share over time" in page and page.index("<td>tea") < page.index("<td>=soap")
    (tmp_path / "categories.csv").write_text("a user's own file")
    pse_torch.estimate_shares(lines, run_dir=tmp_path)
    assert {path.name for path in tmp_path.glob("*ries.csv")} == {"categories.csv"}
    assert not (tmp_path / "periods.csv").exists()


def assert_adds_up(results):
    table, everyone = results.categories, results.metrics["everyone"]
    spanned = table["visits"].sum() / results.metrics["visits"]
    assert table["visits_elsewhere"].sum() == pytest.approx(spanned * everyone["visits_elsewhere"])
    rest = table.iloc[-1]
    assert rest["category"] == REMAINDER
    for name in table.filter(regex="_elsewhere$"):
        assert 0 <= rest[f"{name}_low"] <= rest[name] <= rest[f"{name}_high"]
    if "spend" in everyone:
        assert table["spend_elsewhere"].sum() == pytest.approx(everyone["spend_elsewhere"])


SHARES = pd.DataFrame({"category": ["tea", "jam"], "pse_agg": 0.1, "pse_agg_kind": "pooled"})
POOLED = {"pse_agg": 0.8, "pse_agg_kind": "pooled"}


@pytest.mark.parametrize(
    "evidence",
    [
        {},
        {"category_evidence": RATES},
        POOLED,
        {"category_evidence": SHARES, "category_rate": 6},
        {"category_evidence": SHARES, **POOLED},
    ],
    ids=["none", "parts", "whole", "both", "contradictory"],
)
def test_categories_and_the_remainder_add_up_to_the_whole(lines, model, evidence):
    fitted = pse_torch.estimate_shares(lines, category_column="aisle", **evidence)
    assert_adds_up(fitted)
    unmatched = [x for x in fitted.notices if x.code == "share_unmatched"]
    assert bool(unmatched) == (len(evidence) == 3)
    again = fitted.score_with_metrics(lines)
    assert again.categories["visits_elsewhere"].tolist() == pytest.approx(
        fitted.categories["visits_elsewhere"].tolist(), abs=1e-3
    )
    assert_adds_up(model.score_with_metrics(lines[::3].drop(columns="amount"), **evidence))


def test_the_parts_inform_the_whole_and_the_whole_the_parts(lines, model):
    def fit(**evidence):
        return pse_torch.estimate_shares(lines, category_column="aisle", **evidence)

    assert "no_evidence" not in [notice.code for notice in model.notices]
    assert "evidence about your categories" in model.summary()
    busier = fit(category_evidence=RATES.assign(category_rate=[30, 60]))
    assert busier.metrics["everyone"]["pse_high"] < model.metrics["mean_pse"]
    low, high = (fit(pse_agg=share).categories.set_index("category") for share in (0.1, 0.7))
    assert low.loc["tea", "pse_high"] < high.loc["tea", "pse_low"]


def test_the_whole_logs_days_do_not_reach_a_categorys_rate(lines, model):
    given = pse_torch.estimate_shares(
        lines, category_column="aisle", category_evidence=RATES, category_rate_days=30
    )
    pd.testing.assert_frame_equal(given.categories, model.categories)
    assert "category_days_assumed" in [notice.code for notice in given.notices]
