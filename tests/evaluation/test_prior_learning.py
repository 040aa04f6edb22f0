"""Learning the prior, from markets simulated with a known rule."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pse_torch.evaluation.markets import read_markets, source_weights
from pse_torch.evaluation.omega_learning import market_omega
from pse_torch.evaluation.prior_learning import fit_market, learn_prior

SIZE_SLOPE = -0.8


def write_source(path, seed, categories):
    """One firm, whose odds fall with a user's size."""
    random, tables = np.random.default_rng(seed), []
    for category in range(categories):
        size, visits = random.lognormal(size=400), random.integers(20, 60, 400)
        user = np.repeat(np.arange(400), visits)
        day = np.concatenate([random.permutation(300)[:count] for count in visits])
        odds = size[user] ** SIZE_SLOPE
        firm = np.where(random.random(len(user)) < odds / (1 + odds), "a", "in-store")
        dates = pd.to_datetime(day, unit="D", origin="2024-01-01")
        rows = {"user_id": user, "date": dates, "category": category, "provider": firm}
        tables.append(pd.DataFrame({**rows, "amount": 5.0, "size": size[user]}))
    pd.concat(tables).to_csv(path, index=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    (folder / "markets").mkdir()
    for seed, name in enumerate(["one", "two", "three"]):
        write_source(folder / "markets" / f"{name}.csv.gz", seed, categories=1 + (name == "one"))
    return folder


@pytest.fixture(scope="module")
def markets(folder):
    return read_markets(folder)


def test_the_truth_is_counted_and_sources_weigh_equally(markets):
    assert source_weights(markets).tolist() == pytest.approx([1 / 6, 1 / 6, 1 / 3, 1 / 3])
    market = markets[0]
    assert (
        (market.visits + market.elsewhere >= 20) & (market.visits + market.elsewhere < 60)
    ).all()
    np.testing.assert_allclose(market.spend_elsewhere, 5 * market.elsewhere)
    assert market.whole_market == pytest.approx(0.5, abs=0.04)
    assert market.rates[300] == pytest.approx((market.visits + market.elsewhere).mean(), rel=0.01)
    assert (market.buyers, market.providers_per_trip) == (400, 1)
    assert market.last_ten.mean() / 10 == pytest.approx(market.shares.mean(), abs=0.03)


def test_learning_finds_the_level_and_that_size_lowers_the_share(markets):
    fits = [fit_market(market) for market in markets]
    prior = learn_prior(fits)
    assert prior.level.at(fits[0].traits.once) == pytest.approx(0, abs=0.1)
    assert SIZE_SLOPE < prior.slopes["size"] < -0.1 and prior.slopes["visits"] > 0
    assert prior.basket_sd == pytest.approx(0, abs=1e-6)


def test_omega_is_found_where_every_visit_is_seen(markets):
    """Visits fall to the firm at random, so phi equals lambda, and only size moves either."""
    bunching, _, on_bunching, on_sum, _ = market_omega(markets[0])
    assert np.exp(bunching) < 0.25 and abs(on_bunching) < 0.15 and on_sum > 1


def test_the_benchmark_scores_each_source_beside_a_constant(folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["", str(folder), "--panels=1", "--markets=1"])
    scripts = Path(__file__).parents[2] / "scripts"
    monkeypatch.syspath_prepend(scripts)
    runpy.run_path(str(scripts / "benchmark_shares.py"), run_name="__main__")
    header, _, *lines = capsys.readouterr().out.split("###")[1].strip().splitlines()[2:]
    names, *cells = ([cell.strip() for cell in line.split("|")] for line in (header, *lines))
    ratios = {(row[1], row[2]): float(row[names.index("ratio")]) for row in cells}
    assert ratios["Mean share", "constant"] == 1
    assert ratios["Mean share and size", "this"] < 0.7 < ratios["Mean share", "this"] < 1
