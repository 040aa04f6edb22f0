"""Calendars and market indexes as people write them."""

import pandas as pd
import pytest

import pse_torch
from pse_torch.reading.calendar_file import read_calendar
from pse_torch.reading.dated import DatedOptions
from pse_torch.reading.market_index import read_index
from pse_torch.reading.options import ReadOptions

MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n") + "\n")
        return tmp_path / "table.csv"

    return write


def calendar(path, kinds=None, **options):
    start = pd.Timestamp("2024-01-01")
    return read_calendar(path, "user_id", DatedOptions(**options), kinds, start)


@pytest.mark.parametrize(
    "text",
    [
        "date,sale|2024-03-13,1|2024-03-14,x|2024-03-15,yes",
        "date,name,notes|2024-03-13,sale,rain|2024-03-14,Sale 2024,|2024-03-15,SALE,",
        "holiday,ds,lower_window,upper_window|sale,2024-03-14,-1,1",
        "Promotion;From;To|sale;13.03.2024;15.03.2024",
        "promotion,startDate,endDate|sale,45364,45366",
        "date,sale|13/03/2024 - 15/03/2024,1",
        "id,promo_date,sale,owner|7,2024-03-13,1,Al|8,2024-03-14,1,Bo|9,2024-03-15,1,Al",
        "year,month,day,sale|2024,3,13,1|2024,3,14,1|2024,3,15,1",
        "start,end,sale|2024-03-13,2024-03-14,1|2024-03-14,2024-03-15,1",
        "start,end,sale|2024-03-13,2024-03-14,1|2024-03-15,,1|9999-12-31,,1",
    ],
)
def test_three_days_of_a_sale(file, text):
    read = calendar(file(text)).shared
    assert read.to_dict() == {"sale": dict.fromkeys(pd.date_range("2024-03-13", periods=3), 1)}


@pytest.mark.parametrize(
    ("text", "kinds", "kind", "days"),
    [
        ("date,discount|2024-01-02,20|2024-02-14,25|2024-06-01,30", None, "event", 3),
        ("date,discount|2024-01-14,20|2024-02-14,25|2024-03-14,30", None, "event", 3),
        ("date,rabatt|2024-02-02,20|2024-02-14,25|2024-06-01,30", None, "event", 3),
        ("date,x|2024-02-01,20|2024-02-03,25|2024-02-10,30", {"x": "level"}, "level", 10),
        ("date,tarif|2024-01-01,9|2024-01-03,8|2024-01-10,9", None, "level", 10),
        ("date,discount|2024-02-01,20|2024-02-05,0|2024-03-01,10|2024-03-03,0", None, "level", 32),
        ("month,promo|2024-02,1|2024-06,1", None, "event", 59),
        ("week_ending,promo|2024-02-04,1|2024-03-03,1", None, "event", 14),
        ("date,email|2024-02-04,5000|2024-03-03,7000", None, "event", 2),
    ],
)
def test_an_event_is_told_from_a_level(file, text, kinds, kind, days):
    read = calendar(file(text), kinds)
    assert (list(read.kinds.values()), len(read.shared)) == ([kind], days)


def test_a_date_in_disguise_is_left_out_and_a_far_value_is_named():
    days = pd.date_range("2024-01-01", periods=60)
    table = pd.DataFrame({"date": days, "wk": days.strftime("%y%V"), "n": range(500, 560)})
    read = calendar(table.assign(price=[9, 10] * 29 + [10, 1000]))
    assert list(read.shared) == ["price"]
    assert "'wk', 'n'" in read.warnings[0] and "1,000 on 2024-02-29" in read.warnings[1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Period,Value|Jan-24,31|Feb-24,58|Mar-24,93", {}),
        ("date,n|2024-01-31,31|2024-02-29,58|2024-03-28,93|9999-12-31,1", {}),
        ("date,n|01/01/2024,31|01/02/2024,58|01/03/2024,93", {"dayfirst": True}),
        ("date,n|2024-01-01T00:00+01:00,31|2024-02-01T00:00+01:00,58|2024-03-01,93", {}),
        ("Title,Shops|Unit,|2024,900|2024 Q1,182|2024 JAN,31|2024 FEB,58|2024 MAR,93", {}),
        ("Series,Year,Period,Value|A,2024,M01,31|A,2024,M02,58|A,2024,M03,93|A,2024,M13,60", {}),
        (f"Year,{MONTHS}|2024,31,58,93,,,,,,,,,", {}),
        ("geo,2024-01,2024-02,2024-03|FR,31,58,93", {}),
        ("Month,tea: (UK)|2024-01,1|2024-02,2|2024-03,3", {}),
        ("Monat;Umsatz|Januar 2024;31,0|Februar 2024;58,0|März 2024;93,0", {"decimal": "point"}),
    ],
)
def test_three_months_of_demand(file, text, options):
    demand = read_index(file(text), DatedOptions(ReadOptions(**options))).daily["demand"]
    assert demand.to_dict() == {day: day.month for day in pd.date_range("2024-01", "2024-03-31")}


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("Week Ending,n|2024-01-07,1|2024-01-14,2", {}, "2024-01-01"),
        ("date,n|2024-01-07,1|2024-01-14,2", {"dates": "end"}, "2024-01-01"),
        ("period,n|FY24 Q1,1|FY24 Q2,2", {"fiscal_start": 10}, "2023-10-01"),
        ("period,n|2023/24 Q2,1|2023/24 Q3,2", {"fiscal_start": 4}, "2023-07-01"),
    ],
)
def test_periods_named_by_their_end_or_by_a_fiscal_year(file, text, options, first):
    assert read_index(file(text), DatedOptions(**options)).account["first_day"] == first


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("Not seasonally adjusted||month,n|2024-01,3|2024-02,4|2024-03,3|2024-04,9", []),
        ("Seasonally adjusted||month,n|2024-01,3|2024-02,4", ["index_adjusted"]),
        ("month,n|2024-01,930|2024-02,1.860|2024-03,900|2024-04,950", ["far_value"]),
        ("month,n|2024-01,3|2024-02,0|2024-03,4", ["index_zero"]),
    ],
)
def test_an_index_that_would_mislead_is_named(file, text, codes):
    assert [notice.code for notice in read_index(file(text)).warnings] == codes


def test_the_logs_reading_options_reach_the_index(file):
    days = pd.date_range("2024-01-01", "2024-03-31")
    log = pd.DataFrame({"user_id": days.day % 7, "date": days})
    index = file("date,n|01/01/2024,31|01/02/2024,58|01/03/2024,93")
    with pytest.raises(pse_torch.InputError, match=r"data\.dayfirst"):
        pse_torch.estimate_shares(log, market_index=index)
    model = pse_torch.estimate_shares(log, market_index=index, dayfirst=True, index_kind="rate")
    read = model.metrics["market_index"]
    assert (read["last_day"], read["kind"]) == ("2024-03-31", "rate")
    with pytest.raises(pse_torch.InputError, match="fiscal_start=4"):
        read_index(file("period,n|FY24 Q1,1|FY24 Q2,2"))
