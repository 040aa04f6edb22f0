"""Dates in other languages and zones, by period, and as Excel or Spark leave them."""

import datetime as dt

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from babel.dates import format_date

from pse_torch.errors import InputError
from pse_torch.reading.log import read_log

DAYS = [dt.date(2023, 1, 3) + dt.timedelta(11 * step) for step in range(33)]


def read(times, **options):
    log = read_log(pd.DataFrame({"user_id": "a", "timestamp": times}), **options)
    return log["timestamp"], " ".join(log.attrs["pse_torch"]["warnings"])


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "sv", "pl", "ru", "ja"])
def test_month_and_weekday_names(language):
    forms = ("long", "full", "d MMM y", "EEE d MMM y")[: 2 if language == "ja" else 4]
    written = [format_date(day, form, language) for form in forms for day in DAYS]
    assert read(written)[0].dt.date.tolist() == DAYS


@pytest.mark.parametrize(
    "written",
    [
        *("1er mars 2024 à 14h05", "1. Mrz 2024 um 14:05 Uhr", "1 de marzo de 2024, 14:05"),
        *(
            "2024年3月1日(金) 14時5分",
            "令和6年3月1日 午後2:05",
            "\uff12\uff10\uff12\uff14年3月1日14:05",
        ),
    ],
)
def test_foreign_times_of_day(written):
    assert read([written], visit="event")[0].tolist() == [pd.Timestamp("2024-03-01 14:05")]


@pytest.mark.parametrize("order", ["%d/%m/%Y", "%m/%d/%Y"])
def test_dates_that_excel_swapped_are_swapped_back(order):
    cells = [dt.date(d.year, d.day, d.month) if d.day <= 12 else d.strftime(order) for d in DAYS]
    times, warnings = read(cells)
    assert times.dt.date.tolist() == DAYS
    assert "data.swapped_dates=false" in warnings
    assert read(cells, swapped_dates=False)[0].dt.date.tolist() != DAYS


def test_true_dates_beside_text_are_not_swapped():
    cells = [dt.date(2024, 1, 5), dt.date(2024, 1, 11), "15/01/2024"]
    assert read(cells)[0].dt.day.tolist() == [5, 11, 15]
    assert read([dt.date(2024, 1, 20), *cells])[1] == ""


def test_zone_names():
    written = ["2024-01-05 23:30 PST", "2024-07-05 23:30 PDT"]
    local, warnings = read(written, timezone="America/Los_Angeles", visit="event")
    assert (local.dt.strftime("%d %H").tolist(), warnings) == (["05 23", "05 23"], "")
    in_utc, warnings = read(written, visit="event")
    assert in_utc.dt.strftime("%d %H").tolist() == ["06 07", "06 06"]
    assert "data.timezone" in warnings
    for zone in ("America/Chicago", "Asia/Shanghai"):
        assert read(["2024-01-05 23:30 CST"], timezone=zone, visit="event")[0][0].hour == 23


@pytest.mark.parametrize(
    ("written", "message"),
    [
        *((text, "has no year") for text in ("3/14", "14 Mar", "Mar 14 10:15:00", "3月14日")),
        ("2024-03", r"data\.visit=month"),
        ("2024-W11", r"data\.visit=week"),
        ("2024-03-14 10:15 IST", r"data\.timezone"),
    ],
)
def test_an_incomplete_date_says_what_it_lacks(written, message):
    with pytest.raises(InputError, match=message):
        read([written])


@pytest.mark.parametrize(("step", "visit"), [("W-SUN", "week"), ("MS", "month"), ("ME", "month")])
def test_weekly_and_monthly_dates_are_pointed_out(step, visit):
    dates = pd.date_range("2023-01-01", periods=8, freq=step)
    assert f"data.visit={visit}" in read(dates)[1]
    times, warnings = read(dates, visit=visit)
    assert (len(times), times[0], warnings) == (8, pd.Timestamp("2023-01-01"), "")


@pytest.mark.parametrize(
    ("written", "visit"),
    [("2024-04", "month"), (202404, "month"), ("avril 2024", "month"), ("2024-W14", "week")],
)
def test_periods_by_name(written, visit):
    assert read([written], visit=visit)[0][0] == pd.Timestamp("2024-04-01")


def test_int96_times_are_instants_in_utc(tmp_path):
    table = pa.table({"user_id": ["a"], "timestamp": [dt.datetime(2024, 1, 1, 23, 30)]})
    for is_int96, day in ((True, 2), (False, 1)):
        pq.write_table(table, tmp_path / "log", use_deprecated_int96_timestamps=is_int96)
        assert read_log(tmp_path / "log", timezone="Asia/Tokyo")["timestamp"][0].day == day
