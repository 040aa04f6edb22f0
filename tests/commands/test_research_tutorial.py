"""The researchers' tutorial, as it is typed."""

import re
import shlex
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).parents[2] / "docs" / "research.md"


def test_its_commands_give_what_it_says(call, tmp_path):
    for name, arguments in re.findall(
        r"^python scripts/(\w+)\.py (.*)", PAGE.read_text(), re.MULTILINE
    ):
        call(name, *shlex.split(arguments))
    hidden, real = (
        pd.read_csv(tmp_path / "outputs" / x / "results.csv") for x in ("hidden", "real")
    )
    assert hidden["status"].tolist() == ["ok"] * 4 and len(list(tmp_path.rglob("events.*"))) == 6
    assert real["pse_true_mean"].between(0.3, 0.45).all()
    assert (real["visits_next_log_score"] > real["visits_next_baseline_log_score"]).all()
