"""A run says what it read before it does anything slow, and only once."""

import pytest

from pse_torch import run_folder
from pse_torch.analysis import pipeline
from pse_torch.errors import InputError

LINES = [
    "Read 31 rows of log.csv (1 with no user, 0 merged into a visit): 30 visits by 7 users, "
    "2024-03-01 to 2024-03-30.",
    "Users are from 'customer' and times from 'day'. The amounts, from 'total', total 465.00, of "
    "565.00 read (100.00 with no user).",
]
TRAIN = ("train", "data.path=log.csv", "sampler=none", "hydra.run.dir=fit")
SCORE = ("score", "data.path=log.csv", "model_path=fit/model.pt", "hydra.run.dir=scored")


@pytest.fixture(autouse=True)
def log(tmp_path):
    rows = [f"c{day % 7},2024-03-{day:02},{day}" for day in range(1, 31)]
    (tmp_path / "log.csv").write_text("\n".join(["customer,day,total", *rows, ",2024-03-09,100"]))


def test_what_was_read_comes_first_and_once(call, monkeypatch):
    def stop(*arguments):
        raise InputError("Stopped.")

    for command in (TRAIN, SCORE):
        printed = call(*command).stdout
        assert printed.count("Read 31") == printed.count("18% of the money") == 1
    monkeypatch.setattr(run_folder, "train", stop)
    monkeypatch.setattr(pipeline, "read_evidence", stop)
    for command in (SCORE, TRAIN):
        *lines, warning = call(*command, fails=True).stdout.splitlines()
        assert lines == LINES and warning.startswith("Warning: Left out 1 row")
