"""What a director reads in the report, and what an analyst meets in Python."""

import copy
import inspect
import pydoc
import re

import numpy as np
import pandas as pd
import pytest

import pse_torch
from pse_torch.report import words
from pse_torch.report.tables import groupings


@pytest.fixture(scope="module")
def log(small):
    amounts = np.random.default_rng(0).gamma(3, 10, len(small.log))
    return small.log.assign(
        amount=amounts, plan=np.where(small.log["loyalty"], "<i>$gold$", "plain")
    )


@pytest.fixture(scope="module")
def model(log, quick_fit):
    return quick_fit(log, groups=["plan"], period="month", holdout=20)


def test_the_directors_part_names_no_option_and_no_term_of_the_method(model, tmp_path):
    page = model.report(tmp_path / "page.html").read_text()
    director, analyst = page.partition("<body>")[2].split('<details id="analyst">')
    text = re.sub(r"<[^>]*>", " ", director)
    assert not re.search(r"\w=|\w_\w|R-hat|prior|posterior|logit|sampler|DataFrame|\.csv", text)
    for said in (
        "somewhere between",
        "counts every user alike",
        "Next step",
        "rough calculation",
        "Keep: ",
    ):
        assert said in text
    assert "&lt;i&gt;$gold$" in director and "R-hat" in analyst and "Mean gap here" not in analyst
    assert "do not choose among them" in text  # no survey has spoken of the plans


@pytest.mark.parametrize(
    ("low", "mean", "high", "said"),
    [
        (14_960_000, 15_000_000, 15_040_000, "about 15,000,000 (14,960,000 to 15,040,000)"),
        (0, 900, 5400, "between 0 and 5,400"),
        (100, 400, 700, "between 100 and 700"),
        (15_010_000, 15_020_000, 15_040_000, "about 15,020,000 (15,010,000 to 15,040,000)"),
        (80, 80, 80, "about 80"),
    ],
)
def test_a_total_is_rounded_apart_and_not_led_by_its_tail(low, mean, high, said):
    assert words.total({"x_low": low, "x": mean, "x_high": high}, "x") == said


@pytest.mark.parametrize(
    ("actual", "said"), [(900, "500 to 1,000"), (1030, "504 to 1,040"), (502, "504 to 1,040")]
)
def test_rounding_never_moves_what_happened_across_the_end_of_a_range(actual, said):
    assert words.span(504, 1044, actual) == said


def test_the_groups_shown_are_the_largest_by_spend():
    groups = pd.DataFrame(
        {"by": "country", "group": range(20), "users": range(20), "spend": range(20, 0, -1)}
    )
    (found,) = groupings(groups.assign(pse_vs_rest_low=-1, pse_vs_rest_high=1))
    assert [row["group"] for row in found["rows"]] == list(range(12)) and found["more"] == 8


def test_a_model_summarises_plots_and_displays_itself(model):
    assert "average user's visits" in repr(model.summary()) and "\n" in repr(model.summary())
    for kind in ("shares", "groups", "periods", "changes", "forecast", "holdout", "chains"):
        assert model.plot(kind)._repr_png_().startswith(b"\x89PNG")
    assert "&lt;i&gt;" in model._repr_html_() and "<i>" not in model._repr_html_()
    assert {"users", "summary", "score"} < set(dir(model)) and "typical" not in dir(model)
    with pytest.raises(pse_torch.InputError, match="Fit it with category_column"):
        model.plot("categories")
    with pytest.raises(pse_torch.InputError, match="Did you mean forecast"):
        model.plot("forcast")


def test_a_loaded_model_says_why_it_has_no_users(model, tmp_path):
    model.save(tmp_path / "model.pt")
    loaded = pse_torch.load(tmp_path / "model.pt")
    assert loaded.users is None
    assert all(
        "call score(log)" in x for x in (repr(loaded), loaded.summary(), loaded._repr_html_())
    )
    with pytest.raises(pse_torch.InputError, match="keeps no user's data"):
        loaded.report(tmp_path / "page.html")


@pytest.mark.parametrize(
    ("call", "option"),
    [
        (pse_torch.fit, "holdout"),
        (pse_torch.estimate_shares, "panel"),
        (pse_torch.read_log, "where"),
        (pse_torch.Model.score, "horizon"),
    ],
)
def test_calls_show_their_options_and_an_example(call, option):
    assert option in inspect.signature(call).parameters
    assert f"{option}: " in (text := pydoc.render_doc(call)) and '.csv"' in text


def test_a_mistyped_option_gets_the_nearest(model, log):
    for call, typed, meant in [
        (model.score, {"horizn": 30}, "horizon"),
        (pse_torch.fit, {"user_colum": "id"}, "user_column"),
        (pse_torch.fit, {"sampler": {"step": 3}}, "steps"),
        (pse_torch.read_log, {"min_visit": 2}, "min_visits"),
    ]:
        with pytest.raises(
            pse_torch.InputError, match=rf"is not an option. Did you mean {meant}\?"
        ):
            call(log, **typed)


def test_a_scored_log_shows_itself_and_a_check_owns_its_misses(model, log, tmp_path):
    scored = model.score_with_metrics(log)
    assert "a saved model that had no outside evidence" in scored.summary()
    assert "Next step" in scored.report(tmp_path / "page.html").read_text()
    scores = copy.deepcopy(model.metrics["scores"])
    scores["new_users"]["actual_total"], scores["spend_next"]["mae"] = 999, 1e6
    scores["spend_at_risk"]["fall"] = -1e9
    said = words.against_holdout({"scores": scores})
    assert all(x in said for x in ("999 new users (outside", "worse for spend", "did not beat"))
