"""The report's first screen against the run folder's own files, and each table's picture."""

import html
import io
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pse_torch
from pse_torch import run_folder
from pse_torch.report.review_words import reviewed_period

DATES, CUT, HORIZON = pd.date_range("2022-01-03", "2023-04-30"), "2023-02-28", 60
QUICK = {"sampler": {"name": "laplace", "quadrature": "small"}, "horizon": HORIZON}
LONG_NAME = "Fizz International Beverages and Bottling Company of the North"
EVIDENCE = {"pse_agg": 0.3, "competitors": {"us": 0.2, LONG_NAME: 0.5, "Pop": 0.3}}
WALLET, SHARE = "Your share of wallet", "Your share of the average user's visits"
REVENUE, NEW = (f"{x} forecast for the next 60 days" for x in ("All revenue", "New users"))


@dataclass
class Tile:
    value: list[str]
    note: list[str]
    beside: list[str]
    marks: dict[str, float]  # by tag, as parts of the bar


@dataclass
class Screen:
    """A run folder, as a reader meets it."""

    folder: Path

    def __post_init__(self):
        page = (self.folder / "report.html").read_text()
        first = html.unescape(page[page.index('<section id="first">') : page.index("</section>")])
        self.title = re.search("<h1>(.*)</h1>", first)[1]
        self.said = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", first))
        self.tiles = {}
        for tile in first.partition("<dl>")[0].split('<div class="tile')[2:]:
            parts = dict(re.findall(r'<div class="(\w+)[^>]*>(.*?)</div>', tile))
            marks = dict(re.findall(r'<(\w) style="left: ([\d.]+)%', tile))
            marks["high"] = 100 - float(re.search(r"right: ([\d.]+)%", tile)[1])
            self.tiles[parts["label"]] = Tile(
                *(numbers(parts[name]) for name in ("value", "note", "beside")),
                {tag: float(place) / 100 for tag, place in marks.items()},
            )

    def csv(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")


def numbers(text):
    return re.findall(r"\d[\d,]*(?:\.\d+)?%?", text)


def assert_rounds(shown, figures):
    """Each is right to its last digit, and a total has at least two."""
    for text, figure in zip(shown, figures, strict=True):
        digits = text.rstrip("%").replace(",", "")
        step = 10.0 ** -len(digits.partition(".")[2])
        if text.endswith("%"):
            figure = 100 * figure
        elif "." not in digits:
            step = 10 ** max(len(digits) - max(len(digits.rstrip("0")), 2), 0)
        assert abs(float(digits) - figure) <= 0.501 * step, (text, figure)


def assert_shows(tile, row, name, is_share=False):
    """The figures and the bar. A range may stand alone, but no other middle may be given."""
    low, middle, high = (row[name + end] for end in ("_low", "", "_high"))
    if len(tile.value) == 2:
        assert_rounds(tile.value, [low, high])
        assert "b" not in tile.marks
    else:
        assert_rounds(tile.value + tile.note, [middle, low, high] if low < high else [middle])
    top = 1 if is_share else high / tile.marks["high"]
    for tag, figure in {"i": low, "b": middle, "high": high}.items():
        assert tile.marks.get(tag, figure / top) == pytest.approx(figure / top, abs=0.02)


def assert_record(screen):
    rows = screen.csv("backtest")
    missed = rows[(rows["actual"] < rows["low"] - 0.5) | (rows["actual"] > rows["high"] + 0.5)]
    said = screen.said["The forecast's record"]
    if "failed" in said:
        assert f"{len(missed)} of {len(rows)} totals fell outside" in said
    else:
        assert f"Tried at {rows['cut'].nunique()} earlier" in said
        assert f"{len(rows) - len(missed)} of {len(rows)} totals fell within" in said
    assert any(f"came to {x:,.0f}," in said for x in missed["actual"]) == bool(len(missed))


def everyone(screen):
    """The totals of metrics.json, which must be those of the CSV files."""
    totals = json.loads((screen.folder / "metrics.json").read_text())["everyone"]
    for name in ("total_spend", "total_visits", "new_users"):
        for table in ("budget", "forecast") if name in totals else ():
            assert screen.csv(table)[name].sum() == pytest.approx(totals[name], rel=1e-5)
    return totals


@pytest.fixture(scope="module")
def log():
    """After the cut, users come a third as often."""
    random, day = np.random.default_rng(0), np.arange(len(DATES))
    first = random.integers(-len(day), len(day), (300, 1))
    last = first.clip(0) + random.exponential(900, (300, 1))
    rates = random.gamma(3, 0.015, (300, 1)) * np.where(DATES > CUT, 1 / 3, 1)
    user, day = np.nonzero(
        (random.random(rates.shape) < rates) & (day > first) & (day < last) | (day == first)
    )
    amount = random.lognormal(3, 0.4, len(user)).round(2)
    return pd.DataFrame({"user_id": user.astype(str), "date": DATES[day], "amount": amount})


@pytest.fixture(scope="module")
def shop(log, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    return pse_torch.fit(log, end=CUT, backtests=2, run_dir=folder, **QUICK), folder


@pytest.fixture(scope="module")
def review(log, shop, tmp_path_factory):
    scored = shop[0].score_with_metrics(log, backtests=1, **EVIDENCE)
    run_folder.write_scored(folder := tmp_path_factory.mktemp("review"), scored)
    return scored, folder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """For a run whose pictures are not looked at."""
    monkeypatch.setattr(run_folder, "all_figures", lambda _: {})
    return tmp_path


def test_with_no_evidence_the_forecast_leads(shop):
    screen = Screen(shop[1])
    assert list(screen.tiles) == [REVENUE, NEW, SHARE] and "What to expect" in screen.title
    assert_shows(screen.tiles[REVENUE], everyone(screen), "total_spend")
    assert_rounds(screen.tiles[REVENUE].beside, [screen.csv("budget")["spend_year_before"].sum()])
    assert_shows(screen.tiles[NEW], everyone(screen), "new_users")
    assert_shows(screen.tiles[SHARE], screen.csv("groups").iloc[0], "pse", is_share=True)
    assert_record(screen)
    keep = screen.csv("lists").query("list == 'keep'")
    assert_rounds(numbers(screen.said["Next step"]), [len(keep), keep["at_stake"].sum(), HORIZON])
    value, (low, high) = screen.tiles[REVENUE].value[0], screen.tiles[REVENUE].note
    assert f"All revenue should be about {value} ({low} to {high})" in shop[0].summary()


def test_a_reviews_miss_leads(review):
    screen = Screen(review[1])
    label, *others = screen.tiles
    assert screen.title == "The saved forecast missed" and others == [WALLET, SHARE, REVENUE]
    row = screen.csv("review").query("period == 'so far' and figure == 'total_spend'").iloc[0]
    tile = screen.tiles[label]
    assert_rounds(numbers(label) + tile.value + tile.note, row[["days", "actual", "low", "high"]])
    assert tile.marks["u"] < tile.marks["i"]
    assert_shows(screen.tiles[WALLET], screen.csv("groups").iloc[0], "spend_share", is_share=True)
    assert_shows(screen.tiles[REVENUE], everyone(screen), "total_spend")
    assert_record(screen)
    assert "has failed" in screen.said["The forecast's record"]
    assert "fitted again" in screen.said["Next step"]


def test_a_review_of_part_of_a_month_says_how_much():
    found = {"period": "2023-04", "days": 7}
    assert reviewed_period(found) == "7 days of April 2023"
    assert reviewed_period(found | {"days": 30}) == "April 2023"


def test_with_evidence_and_no_forecast_the_wallet_leads(log, folder):
    model = pse_torch.estimate_shares(log, category_rate=30, run_dir=folder)
    screen = Screen(folder)
    assert list(screen.tiles) == [WALLET, SHARE] and "The forecast's record" not in screen.said
    for label, name in {WALLET: "spend_share", SHARE: "pse"}.items():
        assert_shows(screen.tiles[label], screen.csv("groups").iloc[0], name, is_share=True)
        assert all(figure in model.summary() for figure in screen.tiles[label].value)


def test_a_holdout_with_no_amounts_shows_the_visits_that_came(log, folder):
    visits = log.drop(columns="amount")
    pse_torch.fit(visits, holdout=HORIZON, backtests=0, run_dir=folder, **QUICK)
    screen = Screen(folder)
    tile = screen.tiles["All visits forecast for the last 60 days"]
    assert_shows(tile, everyone(screen), "total_visits")
    assert_rounds(tile.beside, [(log["date"] > DATES[-HORIZON - 1]).sum()])
    assert_record(screen)


def test_an_unchecked_forecast_of_some_users_says_so(log, folder):
    pse_torch.fit(log, end=CUT, min_visits=3, run_dir=folder, **QUICK)
    screen = Screen(folder)
    assert "could not be checked" in screen.said["The forecast's record"]
    tile = screen.tiles["These users' revenue forecast for the next 60 days"]
    assert_shows(tile, everyone(screen), "total_spend")


@pytest.mark.parametrize(
    ("options", "scores"),
    [
        ({"suppression": [0.5, 0.6]}, ["pse", "iet_all", "iet_focal"]),
        ({"model": "paper"}, ["iet_focal"]),
    ],
)
def test_an_experiment_leads_with_its_scores(small, quick_fit, folder, options, scores):
    model = quick_fit(small.log, backtests=0, run_dir=folder, **options)
    screen, found = Screen(folder), json.loads((folder / "metrics.json").read_text())["scores"]
    for tile, name in zip(screen.tiles.values(), scores, strict=True):
        keys = ("rmse", "baseline_rmse", "smape", "baseline_smape")
        shown = [text.rstrip("%") for text in tile.value + tile.beside + tile.note]
        assert_rounds(shown, [found[name][key] for key in keys])
    assert "not converged" in screen.said["The fit"]
    assert model.summary().index("The RMSE is") < model.summary().index("You get")


def test_each_table_has_a_picture_everywhere_and_no_label_is_cut(review):
    scored, folder = review
    images = EventAccumulator(str(folder)).Reload()
    page = (folder / "report.html").read_text()
    for name in ("backtest", "budget", "cohorts", "review", "competitors", "lists"):
        assert images.Images(f"figures/{name}") and f'<figure id="{name}"><img' in page
        scored.plot(name).savefig(saved := io.BytesIO(), format="png", dpi=60)
        pixels = imread(io.BytesIO(saved.getvalue()))
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 1, name
    label = scored.plot("competitors").axes[0].get_yticklabels()[0]
    assert label.get_text().replace("\n", " ") == LONG_NAME


def test_a_short_last_week_is_not_drawn(shop):
    weeks, drawn = shop[0].forecast, shop[0].plot("forecast").axes[0].lines[0].get_ydata()
    assert weeks["days"].iloc[-1] == 4
    np.testing.assert_allclose(drawn, weeks["spend"][:-1])
