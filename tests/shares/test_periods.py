"""Share by period, on a market in which we choose what changes."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import pse_torch
from pse_torch.reading.market_index import read_index
from pse_torch.shares.later_log import FittedLog
from pse_torch.shares.prior import learned_prior

JULY = pd.Timestamp("2023-07-01")


def market(fate):
    """A year in which we get 65%. From July, 30% of our visits go to a rival, or of all vanish."""
    random = np.random.default_rng(0)
    user = np.repeat(np.arange(1500), 1 + random.poisson(random.gamma(3, 6, 1500)))
    dates = pd.to_datetime(random.integers(365, size=len(user)), unit="D", origin="2023-01-01")
    rows = pd.DataFrame({"user_id": user, "date": dates}).drop_duplicates()
    rows["ours"] = random.random(len(rows)) < 0.65
    hit = (rows["date"] >= JULY) & (random.random(len(rows)) < 0.3)
    return rows.assign(ours=rows["ours"] & ~hit) if fate == "lost" else rows[~hit]


def log_of(rows):
    return rows.loc[rows["ours"], ["user_id", "date"]]


def index_of(rows, spacing="MS"):
    return rows.resample(spacing, on="date").size()


def periods(rows, **options):
    given = {"pse_agg": rows["ours"].mean(), "pse_agg_kind": "pooled", "period": "month"}
    return pse_torch.estimate_shares(log_of(rows), **given | options)


@pytest.mark.parametrize("spacing", [None, "D", "7D", "MS"])
@pytest.mark.parametrize("fate", ["lost", "shrank"])
def test_the_range_holds_the_change_and_an_index_tells_the_causes_apart(fate, spacing):
    rows = market(fate)
    model = periods(rows, market_index=spacing and index_of(rows, spacing))
    july = model.periods.set_index("period").loc[JULY]
    truth = rows.resample("MS", on="date")["ours"].mean().diff()[JULY]
    assert july["change_low"] <= truth <= july["change_high"]
    assert any("shrinking market" in text for text in model.metrics["warnings"]) == (not spacing)
    if spacing:
        assert july["change"] == pytest.approx(truth, abs=0.04)
        assert (july["change_high"] < 0) == (fate == "lost")


@pytest.mark.parametrize("visit", ["day", "week", "month"])
def test_periods_add_up_and_a_change_is_surer_than_its_ends(visit):
    rows = market("lost")
    model = pse_torch.estimate_shares(log_of(rows), market_index=index_of(rows), visit=visit)
    table, everyone = model.periods, model.metrics["everyone"]
    assert table["visits"].sum() == model.metrics["visits"]
    all_visits = (table["visits"] / table["pooled_pse"]).sum()
    assert all_visits == pytest.approx(model.metrics["visits"] + everyone["visits_elsewhere"])
    widths = [table[f"{x}_high"] - table[f"{x}_low"] for x in ("change", "pooled_pse")]
    assert widths[0].mean() < 0.6 * widths[1].mean()


def test_part_periods_are_marked_and_an_empty_one_is_kept():
    rows = market("lost")
    rows = rows[rows["date"].between("2023-02-10", "2023-11-20") & (rows["date"].dt.month != 5)]
    table = periods(rows).periods
    assert table["partial"].tolist() == [True, *[False] * 8, True]
    assert table["days"].iloc[[0, -1]].tolist() == [19, 20]
    assert table.loc[3, ["visits", "pooled_pse"]].tolist() == [0, 0]
    assert periods(rows, period="quarter").periods["partial"].tolist() == [True, False, False, True]


@pytest.mark.parametrize("fate", ["lost", "shrank"])
def test_a_later_log_is_said_to_have_an_assumed_level(fate, tmp_path):
    rows = market(fate)
    before, after = rows[rows["date"] < JULY], rows[rows["date"] >= JULY]
    fitted = pse_torch.estimate_shares(log_of(before), pse_agg=0.65, period="month")
    fitted.save(tmp_path / "model.pt")
    model = pse_torch.load(tmp_path / "model.pt")
    again = model.score_with_metrics(log_of(before))
    pd.testing.assert_frame_equal(again.users, fitted.users)
    assert not any("assumed" in text for text in again.metrics["warnings"])

    later = model.score_with_metrics(log_of(after))
    shares = after.groupby("user_id")["ours"].mean()
    low, high = later.groups.loc[0, ["pse_low", "pse_high"]]
    assert low < shares[shares > 0].mean() < high and len(later.periods) == 6
    assert any("assumed" in text for text in later.metrics["warnings"])
    steady = model.score_with_metrics(
        log_of(before.assign(date=before["date"] + pd.Timedelta(days=365)))
    )
    rate = {"category_rate": after.groupby("user_id").size().mean(), "category_rate_days": 184}
    rate["market_buyers"] = after["user_id"].nunique()
    for narrower in (steady, model.score_with_metrics(log_of(after), **rate)):
        assert np.ptp(narrower.groups.loc[0, ["pse_low", "pse_high"]].to_numpy()) < high - low


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_halved_visits_widen_a_saved_level_by_part_of_a_halved_share(share):
    fitted = FittedLog("2022-01-01", "2022-12-31", visits_a_user=8, mean_share=share)
    days, prior = pd.date_range("2023-01-01", "2023-12-31"), learned_prior()
    steady, halved = (fitted.level_sd(days, np.full(500, visits), prior)[0] for visits in (8, 4))
    added = (halved**2 - steady**2) ** 0.5
    usual_part = np.hypot(prior.trend.at(), prior.trend.sd)
    assert added == pytest.approx(usual_part * (logit(share) - logit(share / 2)))


@pytest.mark.parametrize(
    ("text", "first", "days", "demand"),
    [
        ("Category: All\n\nMonth,tea: (UK)\n2024-01,<1\n2024-02,58\n", "2024-01-01", 60, 1697.5),
        ("observation_date,RSXFS\n2024-01-01,3\n2024-02-01,.\n2024-03-01,4\n", "2024-01-01", 62, 7),
        ("quarter,value\n2024-Q1,3\nQ2 2024,4\n", "2024-01-01", 182, 7),
        ("date,value\n2024-03-31,3\n2024-06-30,4\n", "2024-01-01", 182, 7),
        (
            "Week,n,unit\n2024-01-14,3,kg\n2024-01-07,4,kg\n2024-01-28,1,kg\n2024-02-04,1,kg\n",
            "2024-01-07",
            28,
            9,
        ),
        ("week,n\n2024-W01,3\n2024-W02,4\n", "2024-01-01", 14, 7),
        ("Monat;Umsatz\n01.01.2024;1,5\n01.02.2024;2,5\n13.02.2024;1\n", "2024-01-01", 65, 5),
    ],
)
def test_an_index_is_read_as_it_is_published(tmp_path, text, first, days, demand):
    (path := tmp_path / "index.csv").write_text(text)
    index = read_index(path).daily
    assert (index.index[0], len(index)) == (pd.Timestamp(first), days)
    assert index["demand"].sum() == pytest.approx(demand)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,a,b\n2023-01-01,1,2\n2023-02-01,3,4\n", "one column of numbers"),
        ("date,a\n2023-01-01,1\n2023-01-01,3\n", "twice"),
        ("date,a\n2023-01-01,-1\n2023-02-01,3\n2023-03-01,3\n", "none below"),
        ("date,a\n2023-01-01,1\nsoon,3\n", "line 3: 'soon' is not a date"),
        ("date,a\n2023-01-01,1\n2023-02-01,many\n", "'many' is not a number"),
        ("date,a\n2019-01-01,1\n2019-02-01,3\n", "within the log's dates"),
        ("2023-01-01,1\n2023-02-01,3\n2023-03-01,3\n", "no header"),
    ],
)
def test_a_bad_index_is_refused(tmp_path, text, cause):
    (path := tmp_path / "index.csv").write_text(text)
    with pytest.raises(pse_torch.InputError, match=cause):
        periods(market("lost"), market_index=path)


def test_periods_that_an_index_misses_are_named_and_wider():
    rows = market("lost")
    model = periods(rows, market_index=index_of(rows)[:4])
    assert any("does not cover 8" in text for text in model.metrics["warnings"])
    widths = model.periods["change_high"] - model.periods["change_low"]
    assert widths[5] > widths[2]
