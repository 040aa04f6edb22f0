"""What databases and web servers write: SQLite's journals and days, W3C logs, and bare HTML."""

import gzip
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from pse_torch.errors import InputError
from pse_torch.reading.log import read_log

TIMES = ["2024-02-10 02:00:07", "2024-02-13 09:30:00", "2024-02-17 23:59:59", "2024-02-25 00:00:01"]
LOG = pd.DataFrame({"user_id": ["007", "007", "bea", "bea"], "timestamp": TIMES})


def assert_holds_log(path, expected=LOG, **options):
    log = read_log(path, visit="event", **options)
    pd.testing.assert_frame_equal(log, read_log(expected, visit="event"))
    return log.attrs["pse_torch"]


@pytest.fixture
def live(tmp_path):
    """An open database, with two rows in its own file, two in its -wal, and one uncommitted."""
    (folder := tmp_path / "live").mkdir()
    with closing(sqlite3.connect(folder / "shop.db")) as database:
        database.execute("PRAGMA journal_mode=WAL")
        LOG[:2].to_sql("orders", database, index=False)
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        LOG[2:].to_sql("orders", database, index=False, if_exists="append")
        database.execute("INSERT INTO orders VALUES ('cy', '2024-02-26 10:00:00')")
        yield folder, database


@pytest.mark.parametrize("is_closed", [False, True])
@pytest.mark.parametrize("form", ["in place", "copied", "gzip", "folder", "zip"])
def test_wal_mode_loses_no_row_and_leaves_no_file(form, is_closed, live, tmp_path):
    folder, database = live
    if is_closed:
        database.close()
    path = folder if form == "folder" else folder / "shop.db"
    if form in ("copied", "gzip"):
        suffix, pack = (".gz", gzip.compress) if form == "gzip" else ("", bytes)
        for file in {*folder.iterdir()} - {folder / "shop.db-shm"}:
            (tmp_path / f"{file.name}{suffix}").write_bytes(pack(file.read_bytes()))
        path = tmp_path / f"shop.db{suffix}"
    elif form == "zip":
        path = shutil.make_archive(tmp_path / "shop", "zip", folder)
    before = sorted(tmp_path.rglob("*"))
    assert_holds_log(path)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_backup_does_not_take_the_live_databases_commits(live):
    folder, _ = live
    (folder / "shop.db.gz").write_bytes(gzip.compress((folder / "shop.db").read_bytes()))
    assert_holds_log(folder / "shop.db.gz", LOG[:2])


def test_julian_days_are_those_of_sqlite(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "shop.db")) as database:
        LOG.to_sql("typed", database, index=False)
        for table, value in {"times": "timestamp", "days": "date(timestamp)"}.items():
            database.execute(
                f"CREATE TABLE {table} AS SELECT user_id, julianday({value}) timestamp FROM typed"
            )
    assert_holds_log(path, sheet="times")
    assert_holds_log(path, sheet="times", time_format="julian")
    for table, day in {"times": 9, "days": 10}.items():
        assert read_log(path, sheet=table, timezone="America/New_York")["timestamp"][0].day == day


W3C = """#Software: Microsoft Internet Information Services 10.0
#Date: 2024-02-10 00:00:00
#Fields: date time c-ip cs-username cs(User-Agent) cs(Cookie)
2024-02-10 02:00:07 192.0.2.1 007 Mozilla/5.0+(X11;+Linux,+x) -
2024-02-11 10:00:00 192.0.2.9 - "a ""quoted"" agent" -
2024-02-13 09:30:00 192.0.2.1 007 - a=1
#Date: 2024-02-17 00:00:00
#Fields: cs-username date time
bea\t2024-02-17\t23:59:59
bea 2024-02-25 00:00:01
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_w3c_log_is_read_by_its_fields(encoding, tmp_path):
    (path := tmp_path / "u_ex.log").write_text(W3C, encoding, newline="\r\n")
    counts = assert_holds_log(path)["counts"]
    assert (counts["rows_read"], counts["rows_header"], counts["rows_without_user"]) == (7, 2, 1)
    assert read_log(path, timezone="America/New_York")["timestamp"][0].day == 9
    path.write_text(W3C + "bea 2024-02-26", encoding)
    with pytest.raises(InputError, match="line 11: #Fields: names 3 cells and this row has 2"):
        read_log(path)


@pytest.mark.parametrize(
    "heading",
    ["<h1>Orders</h1>", "<p>Shop, <b>May</b></p>\n", "Orders<br>", "Orders, all\n\nMay\n", "May "],
)
def test_a_table_is_found_under_a_heading(heading, tmp_path):
    (path := tmp_path / "orders.xls").write_text(heading + LOG.to_html(index=False))
    assert_holds_log(path)


def test_a_table_in_a_cell_does_not_make_a_web_page(tmp_path):
    LOG.assign(note="<table><tr><td>1</td></tr></table>").to_csv(tmp_path / "a.csv", index=False)
    assert_holds_log(tmp_path / "a.csv")
