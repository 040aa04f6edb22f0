"""The split of visits and spend elsewhere among named competitors."""

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.errors import InputError
from pse_torch.reading.competitors import read_competitors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHARES = {"Ours": 0.2, "Aldi": 0.4, "<b>Lidl": 0.3, "Spar": 0.1}
POOLED = {"pse_agg": 0.25, "pse_agg_kind": "pooled"}


@pytest.fixture(scope="module")
def rows():
    """Each visit goes to a provider by its market share."""
    random = np.random.default_rng(0)
    users, days = np.divmod(random.choice(300 * 360, 5000, replace=False), 360)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    shops = random.choice([*SHARES], len(users), p=[*SHARES.values()])
    return pd.DataFrame({"user_id": users, "timestamp": times, "shop": shops, "amount": 10.0})


@pytest.fixture(scope="module")
def log(rows):
    return rows[rows["shop"] == "Ours"].drop(columns="shop")


def test_the_parts_add_up_and_are_scored_against_the_truth(rows, tmp_path):
    model = pse_torch.estimate_shares(
        rows, provider_column="shop", firm="Ours", competitors=SHARES, run_dir=tmp_path, **POOLED
    )
    table, everyone = pd.read_csv(tmp_path / "competitors.csv"), model.metrics["everyone"]
    assert table["competitor"].tolist() == ["Aldi", "<b>Lidl", "Spar"]
    assert table["part"].tolist() == pytest.approx([0.5, 0.375, 0.125])
    for name in ("visits", "spend"):
        assert table[name].sum() == pytest.approx(everyone[f"{name}_elsewhere"])
        assert table.eval(f"{name}_low < {name} < {name}_high").all()
    assert (table["part_high"] - table["part_low"]).max() < 0.2
    ours = rows["shop"] == "Ours"
    true = rows[~ours & rows["user_id"].isin(rows["user_id"][ours])]["shop"].value_counts(True)
    score = model.metrics["scores"]["competitors"]
    assert score["actual"] == pytest.approx(true.to_dict())
    assert score["mae"] < 0.02 and score["baseline_mae"] == pytest.approx(0.139, abs=0.02)
    assert "no finding about these users" in model.summary()
    page = (tmp_path / "report.html").read_text()
    assert "<h2>Who gets the rest" in page and "<b>Lidl" not in page


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"competitors": {"Aldi": 0.4, "us": 0.2}}, 0.5),
        ({"competitors": {"Aldi": "40%", "Others": "40%"}}, 0.5),
        ({"competitors": {"Aldi": 0.4}, "pse_agg": 0.2, "pse_agg_kind": "market"}, 0.5),
        ({"competitors": {"Aldi": 0.4}, **POOLED}, 0.4 / 0.75),
    ],
)
def test_competitors_that_are_not_named_keep_their_part(log, options, part):
    model = pse_torch.estimate_shares(log, **options)
    assert model.metrics["competitors"] == pytest.approx({"Aldi": part, "(other)": 1 - part})
    is_assumed = any(notice.code == "own_market_share_assumed" for notice in model.notices)
    assert is_assumed == (part != 0.5)


def test_a_saved_model_keeps_its_competitors_and_scoring_takes_others(log, tmp_path):
    model = pse_torch.estimate_shares(log, competitors=SHARES, **POOLED)
    model.save(tmp_path / "model.pt")
    saved = pse_torch.load(tmp_path / "model.pt")
    others = saved.score_with_metrics(log, competitors={"Coop": 0.8})
    assert others.metrics["competitors"] == {"Coop": 1}
    assert saved.score_with_metrics(log).metrics["competitors"] == model.metrics["competitors"]


@pytest.mark.parametrize(
    "text",
    [
        "competitor,share\nAldi,0.405\nNA,0.1\n",
        "Grocer;Market share (%)\nAldi;40,5\nNA;10\nTotal;50,5\n",
        "rank,brand,share\n1,Aldi,40.5%\n2,NA,10%\n,,\n",
    ],
)
def test_a_file_is_read_as_it_is_published(text, tmp_path):
    (tmp_path / "shares.csv").write_text(text)
    assert read_competitors(tmp_path / "shares.csv")[0] == pytest.approx({"Aldi": 0.405, "NA": 0.1})


def test_a_competitor_may_be_called_total():
    given = {"Shell": 0.3, "Total": 0.2, "BP": 0.1}
    table = pd.DataFrame(given.items(), columns=["brand", "share"])
    assert read_competitors(table)[0] == given


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"A": 0.7, "B": 0.6}, "add up to 130%"),
        ({"A": 0.3, "a": 0.2}, "twice"),
        ({"A": -0.1}, "no share of the market"),
        ({"A": "big"}, "no share of the market"),
        ({"A": None, "B": 0.2}, "no share of the market"),
        ({"us": 0.3}, "nobody but you"),
        (["A", "B"], "shares by name"),
        (pd.DataFrame({"x": ["A"], "y": [0.2]}), "needs the columns"),
    ],
)
def test_bad_shares_are_refused(log, given, message):
    with pytest.raises(InputError, match=message):
        pse_torch.estimate_shares(log, competitors=given)
