"""Footers, ruled lines, escapes, zones in headers, and the less usual formats."""

import gzip
import io
import json
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import pandas as pd
import pytest

from pse_torch.errors import InputError
from pse_torch.reading.formats.tables import read_rows
from pse_torch.reading.log import read_log
from pse_torch.reading.log_columns import open_log
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.portion import Portion

LOG = pd.DataFrame(
    {
        "user_id": ["007", "007", "bea", "bea"],
        "date": ["2024-02-10", "2024-02-13", "2024-02-17", "2024-02-25"],
        "amount": [1.5, 2.0, 3.0, 4.0],
        "item": ["mug", "jug", "cup", "pot"],
    }
)
CSV, TSV = LOG.to_csv(index=False), LOG.to_csv(index=False, sep="\t")
BARS = ["| " + line.replace(",", "  | ") + " |\n" for line in CSV.splitlines()]
RULE = "+-----+-----+\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="log"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def warnings_of_log(path, **options):
    """The warnings, once the file is seen to hold `LOG`."""
    log = read_log(path, **options)
    pd.testing.assert_frame_equal(log, read_log(LOG))
    return log.attrs["pse_torch"]["warnings"]


def passed_over(path, cut=None):
    table = open_log(path, ReadOptions(), cut)
    read_rows(table, [0, 1, 2])
    return table.passed_over


def saved(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def sheet(rows):
    return saved(pd.DataFrame(rows).to_excel, index=False, header=False)


def database(**tables):
    with closing(sqlite3.connect(":memory:")) as connection:
        for name, table in tables.items():
            table.to_sql(name, connection, index=False)
        return connection.serialize()


REPORTS = {
    "notes": (CSV + "\n4,found\nShop: one\n", 2, 0),
    "total": (CSV + "Total,,10.5,\n", 1, 0),
    "sentence": (CSV + "All prices include tax", 1, 0),
    "gzip": (gzip.compress((CSV + "(4 rows)\n").encode()), 1, 0),
    "utf-16": ((CSV + "© Café\n").replace("\n", "\r\n").encode("utf-16"), 1, 0),
    "spare separators": (CSV.replace("\n", ",\n").replace(",\n", "\n", 1) + "4 rows\n", 1, 0),
    "sheet": (sheet([list(LOG), *LOG.to_numpy(), [""] * 4, ["TOTAL", "", 10.5, ""]]), 1, 0),
    "boxed": ("".join([RULE, BARS[0], RULE, *BARS[1:], RULE, "4 rows in set\n"]), 1, 2),
    "markdown": ("".join([BARS[0], "|:--|---|--:|---|\n", *BARS[1:]]), 0, 1),
    "console": (CSV.replace("\n", "\n--- ---\n", 1).replace(",", "   ") + "\n(4 rows)\n", 1, 1),
}


@pytest.mark.parametrize("kind", REPORTS)
def test_footers_and_ruled_lines_are_passed_over_and_counted(write, kind):
    content, footer, ruled = REPORTS[kind]
    path = write(content)
    assert ["footer" in text for text in warnings_of_log(path)] == [True] * bool(footer)
    counts = {"rows_footer": footer, "rows_ruled": ruled}
    assert passed_over(path) == {name: count for name, count in counts.items() if count}


def test_lines_are_counted_over_parts_and_by_the_first_portion_alone(write, tmp_path):
    for name in "ab":
        write(REPORTS["boxed"][0], name)
    assert passed_over(tmp_path, Portion(0, 2).cut) == {"rows_footer": 2, "rows_ruled": 4}
    assert passed_over(tmp_path, Portion(1, 2).cut) == {}


@pytest.mark.parametrize(
    ("ending", "line"),
    [
        ("\nTotal,10.5\nbo,2024-02-26,1,mug\n", 7),
        ("\nbo,2024-02-26\n", 7),
        ("bo,20", 6),
        ("bo,,1,mug\n", 6),
        ("\nbo,,1,mug\n", 7),
        ("bo,1\n\nTotal,11.5\n", 6),
    ],
)
def test_a_bad_row_is_no_footer(write, ending, line):
    with pytest.raises(InputError, match=f"line {line}:"):
        read_log(write(CSV + ending))


def test_the_end_of_a_long_cell_is_no_footer(write):
    assert not warnings_of_log(write(CSV.replace("pot", '"pot\n\n-----\nTotal of three"')))


def test_a_report_grouped_under_headings_is_named(write):
    rows = [["", "Date", "Amount"], ["Ann", "", ""], ["", "2024-02-10", "1"], ["Total", "", "1"]]
    for content in (sheet(rows), "\n".join(map(",".join, rows))):
        with pytest.raises(InputError, match="grouped under headings, such as 'Ann'"):
            read_log(write(content))


@pytest.mark.parametrize(
    ("content", "how"),
    [
        (CSV.replace("jug", r'"5\", red"'), "backslash"),
        (CSV.replace("jug", r'"5\""'), "backslash"),
        (TSV.replace("jug", "a\\\tb").replace("pot", "a\\\nbig red pot"), "backslash"),
        (TSV.replace("mug", '"red').replace("cup", '"big'), "quotes as plain text"),
    ],
)
def test_escapes_are_read_where_rows_fit_no_other_way(write, content, how):
    assert [how in text for text in warnings_of_log(write(content))] == [True]


def test_a_backslash_that_escapes_nothing_is_kept(write):
    named = CSV.replace("bea", r"shop\ann")
    for content in (named.replace("jug", "C:\\"), named.replace("jug", r'"5\", red"')):
        assert set(read_log(write(content))["user_id"]) == {"007", r"shop\ann"}


FORMATS = {
    "stata": saved(LOG.to_stata),
    "packed stata": gzip.compress(saved(LOG.to_stata, version=118)),
    "orc": saved(LOG.to_orc),
    "sqlite": database(items=LOG[["item"]], orders=LOG),
    "packed sqlite": gzip.compress(database(orders=LOG)),
    "html": "<meta charset='utf-8'><p>Sales</p>" + LOG.to_html(),
    "lists": json.dumps(LOG.to_dict("list"), indent=1),
    **{orient: LOG.to_json(orient=orient) for orient in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize("kind", FORMATS)
def test_other_formats_are_read_and_refused_if_cut_short(write, kind):
    content = FORMATS[kind]
    assert not warnings_of_log(write(content))
    with pytest.raises(InputError):
        read_log(write(content[: len(content) * 2 // 3]))


def test_a_database_with_two_logs_needs_one_named(write):
    path = write(database(carts=LOG[:1], orders=LOG))
    with pytest.raises(InputError, match=r"data\.sheet: carts, orders"):
        read_log(path)
    assert not warnings_of_log(path, sheet="orders")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (pickle.dumps(LOG), "pickle"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data"),
        (tarfile.TarInfo("log.csv").tobuf(), "tar archive"),
        ("<orders>\n<order><id>1</id></order></orders>", "XML"),
        ("<html><p>Sign in</p></html>", "web page"),
        ("-- dump\nBEGIN;\nCREATE TABLE t (a);\n", "SQL dump"),
        ('192.0.2.1 - - [03/Jan/2024:09:10:05 +0000] "GET / HTTP/1.1" 200 5\n', "access log"),
    ],
    ids=lambda value: value if len(value) < 12 else "file",
)
def test_an_unread_format_is_named(write, content, name):
    with pytest.raises(InputError, match=name):
        read_log(write(content))


def test_a_zip_by_another_method_is_not_called_damaged(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", CSV)
        archive.infolist()[0].compress_type = 9
    with pytest.raises(InputError, match=r"Deflate64.*Unzip"):
        read_log(tmp_path / "log.zip")


def test_a_delta_table_is_refused_however_it_is_given(tmp_path):
    (tmp_path / "table/_delta_log").mkdir(parents=True)
    LOG.to_parquet(tmp_path / "table/part.parquet")
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("table/_delta_log/0.json", "{}")
        archive.write(tmp_path / "table/part.parquet", "table/part.parquet")
    for source in ("table", "table/*.parquet", "**/*.parquet", "log.zip"):
        with pytest.raises(InputError, match="Delta table"):
            read_log(tmp_path / source)


@pytest.mark.parametrize(
    ("header", "cell", "local"),
    [
        ("Created (UTC)", "2024-01-04 02:00", "2024-01-03 21:00"),
        ("created_utc", pd.Timestamp("2024-01-04 02:00"), "2024-01-03 21:00"),
        ("Time (GMT+8)", "2024-01-04 02:00", "2024-01-03 13:00"),
        ("Date (UTC)", "2024-01-04", "2024-01-04"),
        ("OUTCOME_TIME", "2024-01-04 02:00", "2024-01-04 02:00"),
    ],
)
def test_a_zone_in_the_header_holds_for_times_of_day(header, cell, local):
    frame = pd.DataFrame({"user_id": ["a"], header: [cell]})
    log = read_log(frame, time_column=header, timezone="America/New_York", visit="event")
    assert log["timestamp"].tolist() == [pd.Timestamp(local)]


def test_counts_from_1960():
    days = LOG.assign(date=(pd.to_datetime(LOG["date"]) - pd.Timestamp("1960")).dt.days)
    with pytest.raises(InputError, match="days_1960 if it is from SAS"):
        read_log(days)
    for spelling, in_a_day in (("days", 1), ("seconds", 86_400), ("ms", 86_400_000)):
        counts = days.assign(date=days["date"] * in_a_day)
        assert not warnings_of_log(counts, time_format=f"{spelling}_1960")
    with pytest.raises(InputError, match="seconds_1960"):
        read_log(days.assign(date=days["date"] * 86_400))
    today = (pd.Timestamp.now() - pd.Timestamp("1960")).days * 86_400_000
    log = read_log(LOG.assign(date=today))
    assert "data.time_format=ms_1960" in log.attrs["pse_torch"]["warnings"][0]
