"""Panels, as surveys give them."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.reading.panel import read_answers

IDS = pd.Index([f"u{number}" for number in range(60)] + ["=1+1"])


def read_panel(*arguments):
    panel, warnings = read_answers(*arguments)
    return pd.Series(panel.shares, panel.positions), warnings


def panel_file(tmp_path, *extra, users=55):
    path = tmp_path / "panel.csv"
    path.write_text("\n".join(["user_id,share", *(f"u{n},0.5" for n in range(users)), *extra]))
    return path


def test_a_panel_reads_percentages_and_counts_what_it_leaves_out(tmp_path):
    extra = ["u55,35%", 'u56,"0,25"', "u57,1", "'=1+1,0", "u0,0.5", "who,0.2", "else,0.2", "u58,"]
    shares, warnings = read_panel(panel_file(tmp_path, *extra), IDS, "user_id")
    assert shares.loc[55:].to_dict() == {55: 0.35, 56: 0.25, 57: 1, 60: 0}
    assert [text.split(";")[0].removeprefix("Left out ") for text in warnings] == [
        "1 row of the panel with no user or no share",
        "1 row of the panel that repeat an earlier row",
        "2 rows of the panel whose user is unknown to the log",
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("u55,35", r"line 57: '35' is not a share.*write 35% or 0\.35"),
        ("u55,-0.1", "not a share between 0 and 1"),
        ("u55,120%", "not a share between 0 and 1"),
        ("u55,most", "'most' is not a share"),
        ("u0,0.6", "'u0' is in the panel twice"),
    ],
)
def test_a_bad_panel_is_refused(tmp_path, row, message):
    with pytest.raises(ValueError, match=message):
        read_panel(panel_file(tmp_path, row), IDS, "user_id")


def test_a_small_panel_is_refused_or_warned_of(tmp_path):
    with pytest.raises(ValueError, match="too small: 9 of its 9 rows"):
        read_panel(panel_file(tmp_path, users=9), IDS, "user_id")
    assert "only 10 users" in read_panel(panel_file(tmp_path, users=10), IDS, "user_id")[1][0]


@pytest.mark.parametrize(("values", "warned"), [([35, 1], False), ([0.35, 0.01], True)])
def test_a_percent_header_is_read_by_its_values(values, warned):
    panel = pd.DataFrame({"user_id": IDS[:40], "Share (%)": values * 20})
    shares, warnings = read_panel(panel, IDS, "user_id")
    assert shares[:2].tolist() == [0.35, 0.01]
    assert any("0.35 is read as 35%" in text for text in warnings) == warned


@pytest.mark.parametrize(
    "answers",
    [
        {"share": ["3 of 10", "0/5", "4 out of the last 4", "0 of 0"] * 5},
        {"here": [3, 0, 4, 0] * 5, "of": [10, 5, 4, 0] * 5},
        {"visits": [3, 0, 4, None] * 5, "visits_all": [10, 5, 4, 7] * 5},
    ],
)
def test_counts_give_a_share_and_its_trials(answers):
    panel, warnings = read_answers(pd.DataFrame({"user_id": IDS[:20], **answers}), IDS, "user_id")
    assert (panel.shares[:3].tolist(), panel.trials[:3].tolist()) == ([0.3, 0, 1], [10, 5, 4])
    assert warnings[0].startswith("Left out 5 rows of the panel with no user or no share")


def test_weights_set_the_mean_and_the_effective_size():
    rows = pd.DataFrame(
        {"user_id": IDS[:30], "share": [0.2, 0.6, 1] * 10, "weight": [3, 1, 0] * 10}
    )
    panel, warnings = read_answers(rows, IDS, "user_id")
    assert panel.mean == pytest.approx(0.3)
    assert panel.effective_weights.sum() == pytest.approx(40**2 / 100)
    assert np.isinf(panel.trials).all() and "10 rows of the panel with no weight" in warnings[0]


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"share": "11 of 10"}, "not a share between 0 and 1"),
        ({"here": 5, "of": 4}, "more visits here than"),
        ({"here": "some", "of": 4}, "'some' is not a count"),
        ({"share": 0.5, "weight": -1}, "not a weight"),
        ({"here": 5}, "no column of shares"),
    ],
)
def test_bad_counts_and_weights_are_refused(answers, message):
    with pytest.raises(ValueError, match=message):
        read_answers(pd.DataFrame({"user_id": IDS[:20], **answers}), IDS, "user_id")
