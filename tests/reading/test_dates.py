"""Dates in their common spellings, time zones, the window and stray dates."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from pse_torch.errors import InputError
from pse_torch.reading.log import read_log


def read(times, **options):
    return read_log(pd.DataFrame({"user_id": "a", "timestamp": times}), **options)


def times_of(times, **options):
    return [str(time) for time in read(times, visit="event", **options)["timestamp"]]


@pytest.mark.parametrize(
    "written",
    [
        *("2023-11-20 13:54", " 2023-11-20T13:54:00.000000000 ", "2023/11/20 13:54:00"),
        *("20/11/2023 13:54", "11/20/23 1:54 PM", "20.11.2023 13.54.00", "20-Nov-23 13:54"),
        *("Nov 20, 2023, 1:54:00\u202fp.m.", "Monday, 20th November 2023 at 13:54"),
        *("Mon Nov 20 13:54:00 2023", "Mon Nov 20 13:54:00 +0000 2023", "20231120T135400Z"),
        *("2023-11-20 13:54:00 UTC", "2023-11-20 08:54:00 -0500", "2023-11-20T19:24:00+05:30"),
        *("Mon, 20 Nov 2023 13:54:00 GMT", "Mon Nov 20 2023 14:54:00 GMT+0100 (CET)"),
        *("2023-11-20 15:54:00+02", "2023年11月20日 13:54", "1700488440", "1.70048844E+12"),
        *(1700488440, 1700488440000, 1700488440000000, 1700488440000000000, 1700488440.0),
        *(202311201354, "20231120135400", 45250.5791666667, dt.datetime(2023, 11, 20, 13, 54)),
    ],
)
def test_spellings_of_one_instant(written):
    assert times_of([written]) == ["2023-11-20 13:54:00"]


def test_fractions_of_a_second_and_midnight_on_a_twelve_hour_clock():
    assert times_of(["20/11/2023 12:00:01,25 AM"]) == ["2023-11-20 00:00:01.250000"]


@pytest.mark.parametrize(
    "written",
    [
        *("2023-11-31", "2023-11", "2023", "today", "", None, "13:54", "2023-11-20 25:00"),
        *("2023-11-20 13:54 CST", "2023-11-20 13:54 or so", "20 Nov", "0000-00-00"),
    ],
)
def test_a_bad_date_stops_the_run_or_is_counted(written):
    times = ["2023-11-20", written, "2023-11-22"]
    with pytest.raises(InputError, match=r"row 2: .*data\.bad_dates=skip"):
        read(times)
    counts = read(times, bad_dates="skip").attrs["pse_torch"]["counts"]
    assert (counts["rows_bad_date"], counts["visits"]) == (1, 2)


def test_the_order_of_day_and_month_is_decided_once_for_the_column():
    assert times_of(["01/02/2024", "13/02/2024"])[0] == "2024-02-01 00:00:00"
    assert times_of(["01/02/2024", "02/13/2024"])[0] == "2024-01-02 00:00:00"
    assert times_of(["01/02/2024"], dayfirst=True) == ["2024-02-01 00:00:00"]
    assert times_of(["01/02/2024"], dayfirst=False) == ["2024-01-02 00:00:00"]
    assert times_of(["2024-01-02 "], dayfirst=True) == ["2024-01-02 00:00:00"]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "03/04/2024"], r"both fit.*data\.dayfirst"),
        (["13/02/2024", "02/13/2024"], "two orders"),
        (["23/11/05", "23/11/20"], "year first or last"),
        ([1, 2, 3], r"not clearly a date.*data\.time_format"),
        (["soon", "later"], r"No row has one.*data\.time_column"),
    ],
)
def test_doubtful_columns_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        read(times)


def test_a_format_can_be_named():
    assert times_of(["23/11/05"], time_format="%y/%m/%d") == ["2023-11-05 00:00:00"]
    assert times_of([2], time_format="epoch_days") == ["1970-01-03 00:00:00"]


def test_a_date_column_and_a_time_column_are_joined():
    frame = pd.DataFrame({"user": "a", "Date": ["20/11/2023"], "Time": [dt.time(13, 54)]})
    assert read_log(frame, visit="event")["timestamp"][0] == pd.Timestamp("2023-11-20 13:54")


def test_the_zone_sets_where_a_day_ends():
    late = ["2024-01-01T23:30:00Z", "2024-01-02T00:30:00Z"]
    assert len(read(late)) == 2
    for times in (late, pd.to_datetime(late), [1704151800, 1704155400]):
        assert read(times, timezone="Asia/Tokyo")["timestamp"].tolist() == [
            pd.Timestamp("2024-01-02")
        ]
    assert len(read(pd.to_datetime(late).tz_convert("Asia/Tokyo"))) == 1
    assert times_of(["2024-01-01 23:30"], timezone="Asia/Tokyo") == ["2024-01-01 23:30:00"]


def test_offsets_with_no_zone_chosen_are_reported():
    assert "data.timezone" in read(["2024-01-01T23:30-05:00"]).attrs["pse_torch"]["warnings"][0]
    assert read(["2024-01-01T23:30+00:00"]).attrs["pse_torch"]["warnings"] == []


def test_the_window_includes_the_whole_last_day():
    times = ["2024-01-01 23:59", "2024-01-02", "2024-01-03 23:59:59", "2024-01-04"]
    about = read(times, start="2024-01-02", end=20240103).attrs["pse_torch"]
    assert (about["start"], about["end"]) == ("2024-01-02T00:00:00", "2024-01-03T23:59:59.999999")
    assert (about["counts"]["rows_outside_window"], about["counts"]["visits"]) == (2, 2)
    with pytest.raises(InputError, match="run from 2024-01-01 to 2024-01-04"):
        read(times, start="2025-01-01")


@pytest.mark.parametrize(
    ("stray", "option", "edge"),
    [
        ("1970-01-01", "start", "2024-01-01"),
        ("2021-01-05", "start", "2024-01-01"),
        ("2099-01-01", "end", "2024-01-30"),
        ("9999-12-31", "end", "2024-01-30"),
    ],
)
def test_a_stray_date_is_named_until_the_window_settles_it(stray, option, edge):
    times = [*(f"2024-01-{day:02}" for day in range(1, 31)), stray]
    with pytest.raises(InputError, match=f"row 31: '{stray}' is far.*data.{option}={edge}"):
        read(times)
    assert read(times, **{option: edge}).attrs["pse_torch"]["counts"]["rows_outside_window"] == 1
    assert len(read(times, **{option: stray})) == 31


def test_a_stray_date_is_found_in_a_tiny_log():
    with pytest.raises(InputError, match="row 1: '0' is far"):
        read([0, 1700488440, 1700588440])


@pytest.mark.parametrize("rows", [2, 5, 12, 25, 60])
def test_sparse_logs_over_ten_years_are_read(rows):
    generator = np.random.default_rng(rows)
    for _ in range(10):
        days = generator.choice(3650, rows, replace=False)
        assert len(read(np.datetime64("2014-01-01") + days)) == rows


def test_a_file_cut_within_its_last_date_is_reported(tmp_path):
    (tmp_path / "log.csv").write_text("user_id,date\n" + "a,2024-01-25\n" * 30 + "a,2024-01-2")
    assert "cut short" in read_log(tmp_path / "log.csv").attrs["pse_torch"]["warnings"][0]
