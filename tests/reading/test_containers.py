"""One log in many containers; limits; and damage to each format."""

import gzip
import io
import json
import random
import zipfile
from collections import Counter

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pse_torch.data.features import FeatureCoding
from pse_torch.data.sources import load_log
from pse_torch.errors import InputError
from pse_torch.reading import limits
from pse_torch.reading.log import read_log

LOG = pd.DataFrame(
    {
        "user_id": ["ann", "ann", "bo", "bo", "cy", "cy"],
        "timestamp": [
            f"2024-02-{day} 1{hour}:00:00" for hour, day in enumerate([10, 10, 13, 17, 19, 25])
        ],
        "amount": [1.5, 2.25, 3.0, 4.0, 5.0, 6.0],
    }
)
CSV, RECORDS = LOG.to_csv(index=False), LOG.to_dict("records")
FIRST, SECOND = LOG[:3].to_csv(index=False), LOG[3:].iloc[:, ::-1].to_csv(index=False)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def workbook(*sheets, **cells):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    for place, value in cells.items():
        sheet[place] = value
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as archive:  # without the time of saving, so damage is repeatable
        return zipped({n: archive.read(n) for n in archive.namelist() if "docProps" not in n})


def rows_of(frame):
    return [list(frame), *frame.to_numpy().tolist()]


def saved(write, table):
    write(table, buffer := io.BytesIO())
    return buffer.getvalue()


NESTED = pa.Table.from_pylist([{"ecommerce": record} for record in RECORDS])
NAMES = {"columns": list(LOG)}
FILES = {
    "csv": (CSV, {}),
    "gzip": (gzip.compress(CSV.encode(), mtime=0), {}),
    "no header": (LOG.to_csv(index=False, header=False, sep=";"), NAMES),
    "aligned": (LOG.to_string(index=False), {}),
    "aligned, no header": (LOG.to_string(index=False, header=False), NAMES),
    "aligned phrases": (
        LOG.rename(columns={"user_id": "User ID"}).to_csv(index=False).replace(",", "   "),
        {},
    ),
    "row names": (LOG.to_csv(sep=" ", index_label=False, quoting=2), {}),
    "json lines": ("\n".join(map(json.dumps, RECORDS)), {}),
    "json field": (json.dumps({"errors": [{"a": 1}], "data": {"rows": RECORDS}}, indent=1), {}),
    "json field, dated": (json.dumps({"user": "me", "date": "2024-05-05", "rows": RECORDS}), {}),
    "json pages": ("\n".join(json.dumps({"edges": [{"node": r}]}) for r in RECORDS), {}),
    "parquet": (saved(pq.write_table, NESTED), {}),
    "feather": (saved(pd.DataFrame.to_feather, LOG), {}),
    "zip of parts": (
        zipped(
            {"a/1.csv": FIRST, "a/2.gz": gzip.compress(SECOND.encode(), mtime=0), "a/_SUCCESS": ""}
        ),
        {},
    ),
    "parquet in a zip": (zipped({"log": saved(pq.write_table, NESTED)}), {}),
    "sheets": (workbook(rows_of(LOG[:3]), [["Title"], *rows_of(LOG[3:])]), {"sheet": "all"}),
    "sheet, no header": (workbook(rows_of(LOG)[1:]), NAMES),
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="log"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="module")
def expected():
    return read_log(LOG)


@pytest.mark.parametrize("kind", FILES)
def test_each_container_gives_the_same_visits(write, expected, kind):
    content, options = FILES[kind]
    pd.testing.assert_frame_equal(read_log(write(content), **options), expected)


def test_a_folder_or_a_pattern_of_parts(write, tmp_path, expected):
    parts = {
        "1.csv": FIRST,
        "2.csv": SECOND,
        "3.csv": "",
        "4.csv": CSV.splitlines()[0],
        ".1.crc": "x",
    }
    for name, content in parts.items():
        write(content, name)
    for source in (tmp_path, tmp_path / "*.csv"):
        pd.testing.assert_frame_equal(read_log(source), expected)
    write(FIRST.replace("02-13", "02-31"), "5.csv")
    with pytest.raises(InputError, match=r"5\.csv, line 4"):
        read_log(tmp_path)
    write("user_id,created_at,town\nann,2020-01-01,Ely\n", "5.csv")
    with pytest.raises(InputError, match=r"5\.csv has other columns"):
        read_log(tmp_path)
    with pytest.raises(InputError, match="matches no file"):
        read_log(tmp_path / "*.tsv")


def test_columns_kept_in_folder_names(tmp_path, expected):
    LOG.assign(date=LOG["timestamp"].str[:10]).drop(columns="timestamp").to_parquet(
        tmp_path, partition_cols=["date"]
    )
    pd.testing.assert_frame_equal(read_log(tmp_path), expected)


def test_a_missing_header_and_a_wrong_count_of_names_are_told(write):
    path = write(FILES["no header"][0])
    with pytest.raises(InputError, match=r"seems to have no header.*data\.columns"):
        read_log(path)
    with pytest.raises(InputError, match=r"2 names, and log has 3 columns"):
        read_log(path, columns=["user_id", "date"])


@pytest.mark.parametrize(
    ("ids", "texts"), [([b"\xff\x01", b"ab"], ["6162", "ff01"]), ([b"ab", b"c"], ["ab", "c"])]
)
def test_ids_stored_as_bytes(ids, texts):
    table = pa.table({"user_id": ids, "date": ["2024-01-01"] * 2})
    assert read_log(table)["user_id"].tolist() == texts


def test_polars_and_arrow_work_as_a_dataframe_does(expected):
    frame = pl.from_pandas(LOG).with_columns(pl.col("user_id").cast(pl.Categorical))
    for source in (frame, frame.lazy(), pa.table(LOG)):
        pd.testing.assert_frame_equal(load_log(source, {}).visits, expected)
    users = pl.DataFrame({"user_id": ["ann", "bo", "cy"], "age": [1, 2, None]})
    assert read_log(frame, features_path=users)["age"].sum() == 5


def test_settings_lost_in_a_merge_are_pointed_out():
    log, users = read_log(LOG, visit="event"), pd.DataFrame({"user_id": ["bo", "ann"], "vip": 1})
    for merged in (log.merge(users), users.merge(log)):
        assert "visit='event'" in load_log(merged, {}).record.warnings[0]
        assert load_log(merged, {"visit": "event"}).record.warnings == []
        merged.attrs = log.attrs
        assert len(load_log(merged, {}).visits) == 4
    unrelated = merged.assign(timestamp=merged["timestamp"] + pd.Timedelta(1, "min"))
    unrelated.attrs = {}
    assert load_log(unrelated, {}).record.warnings == []


def test_labels_that_differ_in_case_or_padding_are_one():
    plans = ["Gold", "gold ", "Gold", "Tin  Can", "Tin Can", "Tin Can"]
    for role in ("features", "groups"):
        log = read_log(LOG.assign(plan=plans), visit="event", **{role: ["plan"]})
        assert log["plan"].tolist() == ["Gold"] * 3 + ["Tin Can"] * 3
    coding, _ = FeatureCoding.fit(pd.DataFrame({"plan": ["Gold"] * 5 + ["Tin"] * 5}))
    matrix, warnings = coding.transform(pd.DataFrame({"plan": ["GOLD", "tin"]}))
    assert (matrix.ravel().tolist(), warnings) == ([-0.5, 0.5], [])


PAST_LIMITS = {
    "name of more than 10,000": lambda: "(" * 400_000,
    "20,000 columns": lambda: ",".join(f"c{n}" for n in range(200_000)) + "\n1,2\n",
    "line 2: .* more than 10,000 characters": lambda: CSV.replace("ann", "a" * 10_001),
    "row of more than 8,000,000": lambda: CSV + "x" * 8_000_001,
    "more than 100 levels": lambda: '{"a":' * 101 + "1" + "}" * 101,
    "column's name": lambda: f'{{"{"k" * 6000}":' * 3 + "1}}}",
    "nesting": lambda: "[" * 400_000,
    "nearly empty sheet": lambda: workbook(rows_of(LOG), XFD1048576=1),
}


@pytest.mark.parametrize("message", PAST_LIMITS)
def test_a_limit_is_named(write, message):
    with pytest.raises(InputError, match=f"{message}.*the limit"):
        read_log(write(PAST_LIMITS[message]()))


def test_the_unpacked_size_is_limited_through_every_layer(write, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 10**6)
    blank = (CSV + "\n" * 900_000).encode()
    twice = zipped({name: gzip.compress(blank) for name in "ab"})
    for content in (gzip.compress(blank * 2), zipped({"a": blank * 2}), twice):
        with pytest.raises(InputError, match="unpacked size of more than 1 MB"):
            read_log(write(content))


def test_long_unused_cells_and_brackets_in_text_are_read(write, expected):
    noted = LOG.assign(note="[{" * 70_000)
    for content in (noted.to_csv(index=False), noted.to_json(orient="records", lines=True)):
        pd.testing.assert_frame_equal(read_log(write(content)), expected)


def damaged(content, generator):
    at, length = generator.randrange(len(content)), generator.choice([1, 1, 4, 30])
    noise = generator.choice(
        [generator.randbytes(length), b"", b'"', b"[", b"\n", b"9", content[:at]]
    )
    return (
        content[:at]
        + noise
        + generator.choice([content[at + len(noise) :]] * 3 + [content[at + length :], b""])
    )


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_read_or_refused(write, kind):
    content, options = FILES[kind]
    content = content.encode() if isinstance(content, str) else content
    generator, outcomes = random.Random(kind), Counter()
    for _ in range(12):
        try:
            log = read_log(write(damaged(content, generator)), **options)
        except InputError:
            outcomes["refused"] += 1
        else:
            assert log["timestamp"].notna().all()
            assert log.attrs["pse_torch"]["counts"]["visits"] == len(log) > 0
    assert outcomes["refused"]
