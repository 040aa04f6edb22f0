"""One log in many files gives the same visits, and a damaged file is refused."""

import bz2
import datetime as dt
import gzip
import json
import lzma
import zipfile
from contextlib import suppress

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pse_torch.errors import InputError
from pse_torch.reading.formats.tables import open_user_table
from pse_torch.reading.log import read_log
from pse_torch.reading.options import ReadOptions

HEADER = ["user_id", "timestamp", "amount"]
ROWS = [
    ["007", "2023-11-20", "1.5"],
    ["7", "2023-11-21", "2"],
    ["9007199254740992", "2023-11-22", "3"],
    ["9007199254740993", "2023-11-23", "4"],
    ["NA", "2023-11-24", "5"],
    ["Zoë", "2023-11-25", "6"],
]
EXPECTED = pd.DataFrame(ROWS, columns=HEADER).astype(
    {"timestamp": "datetime64[us]", "amount": float}
)
CSV = "".join(",".join(row) + "\n" for row in [HEADER, *ROWS])
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


@pytest.fixture
def write(tmp_path):
    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SPELLINGS = {
    "plain": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "mark": CSV.encode("utf-8-sig"),
    "utf16 tabs": CSV.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CSV.encode("utf-16-be"),
    "european": CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
    "old mac": CSV.replace("\n", "\r"),
    "pipes": CSV.replace(",", "|"),
    "title": "Orders, all of them\n\n# by day\n" + CSV,
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "header spelling": CSV.replace(",".join(HEADER), "Customer ID, Order Date (UTC) ,TOTAL"),
    "trailing separators": CSV.replace("\n", ",\n").replace(",\n", "\n", 1),
    "trailing separator in header": CSV.replace("\n", ",\n", 1),
    "no last line break": CSV.rstrip(),
    "json lines": "\n\n".join(json.dumps(record) for record in RECORDS),
    "json nested": "\n".join(json.dumps({"properties": record}) for record in RECORDS),
    "json array": json.dumps(RECORDS, indent=2),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_spellings_give_the_same_visits(write, spelling):
    pd.testing.assert_frame_equal(read_log(write(SPELLINGS[spelling])), EXPECTED)


def test_parquet_zip_and_workbook_give_the_same_visits(tmp_path):
    EXPECTED.to_parquet(tmp_path / "log.parquet")
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", CSV)
    typed = [[user, dt.date.fromisoformat(day), float(amount)] for user, day, amount in ROWS]
    save_workbook(tmp_path / "log.xlsx", Notes=[["Hello"]], Orders=[["Title"], [], HEADER, *typed])
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(read_log(path), EXPECTED)


def test_other_sheets_are_named_and_can_be_chosen(tmp_path):
    path = save_workbook(tmp_path / "log.xlsx", A=[HEADER, ROWS[0]], B=[HEADER, [12, *ROWS[1][1:]]])
    assert "data.sheet" in read_log(path).attrs["pse_torch"]["warnings"][0]
    assert read_log(path, sheet="B")["user_id"].tolist() == ["12"]
    assert read_log(path, sheet=2)["user_id"].tolist() == ["12"]
    with pytest.raises(InputError, match="one of: A, B"):
        read_log(path, sheet="C")


def test_a_code_page_is_reported_and_can_be_named(write):
    path = write("user_id,date\nЮлия,2024-01-01\n".encode("cp1251"))
    assert "data.encoding" in read_log(path).attrs["pse_torch"]["warnings"][0]
    assert read_log(path, encoding="cp1251")["user_id"].tolist() == ["Юлия"]
    with pytest.raises(InputError, match="encoding"):
        read_log(path, encoding="utf-8")


@pytest.mark.parametrize(
    "header",
    [
        "user_pseudo_id,event_timestamp",
        "Visitor ID,hit_time_gmt",
        "$distinct_id,time",
        "anonymousId,receivedAt",
        "Email,Created at",
    ],
)
def test_analytics_exports_need_no_options(write, header):
    assert read_log(write(f"{header}\nu,1700488440\n")).loc[0].tolist() == [
        "u",
        pd.Timestamp("2023-11-20"),
    ]


def test_a_choice_between_columns_is_reported(write):
    log = read_log(write("anonymous_id,user_id,date\nx,u,2024-01-01\n"))
    assert log["user_id"].tolist() == ["u"]
    assert "not 'anonymous_id'" in log.attrs["pse_torch"]["warnings"][0]


def test_long_whole_number_ids_stay_exact_beside_gaps(write, tmp_path):
    ids = [2**53 + 1, None, 2**53]
    pq.write_table(pa.table({"user_id": ids, "date": [dt.date(2024, 1, 1)] * 3}), tmp_path / "p")
    lines = write("\n".join(json.dumps({"user_id": user, "date": "2024-01-01"}) for user in ids))
    for path in (tmp_path / "p", lines):
        assert read_log(path)["user_id"].tolist() == [str(2**53), str(2**53 + 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("user_id,timestamp", "no rows"),
        ("user_id,timestamp\n\n,\n", "no rows"),
        ("user_id,amount\na,1\n", r"'user_id', 'amount'.*data\.time_column"),
        ("who,date\na,2024-01-01\n", r"'who', 'date'.*data\.user_column"),
        ("user_id,date\n,2024-01-01\n", "No row .* has a user"),
        ("user_id,date,date\na,2024-01-01,2024-01-02\n", "2 columns that could be 'date'"),
        (CSV + "a,2024-01-01\n", "line 8: the header has 3 cells and this row has 2"),
        (CSV.replace("1.5", "1,5"), "line 2: the header has 3 cells and this row has 4"),
        (CSV.replace("1.5", '"1.5'), "line 2: a quote is opened"),
        (CSV + 'a,2024-01-01,"12', "line 8 ends inside quotes"),
        (gzip.compress(CSV.encode())[:-12], "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged"),
        (CSV + "\0\0\0", "damaged"),
        (CSV.encode() + b"Zo\xeb,2024-01-01,1\n", "mixes UTF-8"),
        (json.dumps(RECORDS[0]) + '\n{"user_id": ', "line 2 is not a JSON record"),
        ('{"user_id": 1, "user_id": 2}', "given twice"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\0" not in value else "bytes",
)
def test_bad_files_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_log(write(content))


@pytest.mark.parametrize("block_bytes", [64, 1 << 20])
@pytest.mark.parametrize("fault", ["b,never,x", "b,2024-01-01"])
def test_line_numbers_count_titles_blanks_and_quoted_breaks(write, monkeypatch, fault, block_bytes):
    monkeypatch.setattr("pse_torch.reading.formats.delimited.BLOCK_BYTES", block_bytes)
    rows = 'a,2024-01-01,"two\nlines"\n\n  \n,,\n' * 10
    path = write(f'Title\n\nuser_id,date,"a\nnote"\n{rows}{fault}\n{rows}')
    with pytest.raises(InputError, match="line 55"):
        read_log(path)


def test_what_is_not_a_file_is_refused(tmp_path):
    for source, message in [(tmp_path / "x", "not exist"), (tmp_path, "folder"), ([], "a list")]:
        with pytest.raises(InputError, match=message):
            read_log(source)


def test_the_row_limit_holds_for_every_format(write, tmp_path):
    EXPECTED.to_parquet(tmp_path / "log.parquet")
    lines = write("\n".join(json.dumps(record) for record in RECORDS), "log.jsonl")
    workbook = save_workbook(tmp_path / "log.xlsx", A=[HEADER, *ROWS])
    for source in (write(CSV), lines, workbook, tmp_path / "log.parquet", EXPECTED):
        assert len(read_log(source, max_rows=6)) == 6
        with pytest.raises(InputError, match=r"more than 5 rows.*data\.max_rows"):
            read_log(source, max_rows=5)


def test_a_user_table_keeps_text_line_numbers_and_rows_with_no_id(write):
    _, table = open_user_table(
        write("Survey\nCustomer ID;share\n007;0,5\n\n;1\n"), "panel", ReadOptions()
    )
    assert table.index.tolist() == [3, 5]
    assert table.fillna("?").to_dict("list") == {"user_id": ["007", "?"], "share": ["0,5", "1"]}
    with pytest.raises(InputError, match=r"The panel .* has no user column"):
        open_user_table(write("who,share\na,1\n"), "panel", ReadOptions())


def test_a_row_of_data_is_not_taken_for_the_header(write):
    _, table = open_user_table(
        write(",user_id,kind\n0,a,guest\n1,b,member\n"), "panel", ReadOptions()
    )
    assert table["user_id"].tolist() == ["a", "b"]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.sampled_from(sorted(SPELLINGS)), st.integers(0, 400), st.binary(max_size=4), st.booleans()
)
def test_damage_raises_nothing_but_input_errors(tmp_path_factory, spelling, at, noise, cut):
    content = SPELLINGS[spelling]
    content = content.encode() if isinstance(content, str) else content
    at %= len(content)
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content[:at] + noise + (b"" if cut else content[at + 1 :]))
    with suppress(InputError):
        assert len(read_log(path)) > 0
