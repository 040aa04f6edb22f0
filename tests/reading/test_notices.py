"""The reader's warnings are notices, and stay so wherever a frame goes."""

import copy
import json
import pickle

import pandas as pd
import pytest

from pse_torch.data.sources import load_log
from pse_torch.notices import Audience, Notice
from pse_torch.reading.log import read_log
from pse_torch.reading.record import KEY, UNCODED, ReadRecord
from pse_torch.survey import draw_survey

MESSY = pd.DataFrame(
    {
        "user_id": ["a", "a ", "b", "1.2E+11", "", "", "c", "c"],
        "date": [*(f"2024-01-0{day}" for day in range(1, 8)), "soon"],
        "amount": ["5", "7", "-3", "oops", "9", "4", "2", "8"],
        "status": ["paid", "cancelled", *["paid"] * 6],
        "staff": [1, 2, 3, 0, 5, 6, 7, 7],
    }
)
FOR_DIRECTOR = {"ids_rounded", "rows_without_user", "doubtful_sales"}
FOR_ANALYST = {
    "ids_alike",
    "unreadable_dates",
    "unreadable_amounts",
    "refunds_left_out",
    "size_unknown",
}


@pytest.fixture
def log():
    return read_log(MESSY, bad_dates="skip", size="staff")


def described(frame):
    return [notice.to_dict() for notice in ReadRecord.of(frame).warnings]


def test_each_warning_of_a_messy_log_has_a_code_and_an_audience(log):
    notices = log.attrs[KEY]["warnings"]
    assert all(isinstance(notice, Notice) for notice in notices)
    assert {notice.code: notice.audience for notice in notices} == {
        **dict.fromkeys(FOR_DIRECTOR, Audience.DIRECTOR),
        **dict.fromkeys(FOR_ANALYST, Audience.ANALYST),
    }
    assert not any("data." in notice.brief for notice in notices)


def test_they_survive_copies_files_and_another_reading(log, tmp_path):
    log.to_parquet(tmp_path / "log.parquet")
    stored = pd.read_parquet(tmp_path / "log.parquet")
    expected = [notice.to_dict() for notice in log.attrs[KEY]["warnings"]]
    for frame in (copy.deepcopy(log), pickle.loads(pickle.dumps(log)), stored):
        assert described(frame) == expected
    assert described(load_log(stored, {}).visits)[: len(expected)] == expected


def test_plain_sentences_of_an_earlier_release_get_a_general_code(log):
    sentences = log.attrs[KEY]["warnings"]
    log.attrs = json.loads(json.dumps(log.attrs))
    del log.attrs[KEY]["notices"]
    notices = ReadRecord.of(log).warnings
    assert notices == sentences
    assert {notice.code for notice in notices} == {UNCODED}


def test_a_survey_carries_the_notices_of_its_log_and_its_own(log):
    with pytest.warns(UserWarning):
        drawn = draw_survey(log, users=100)
    codes = {notice.code for notice in drawn.attrs["warnings"]}
    assert codes == FOR_DIRECTOR | FOR_ANALYST | {"all_users_drawn"}
