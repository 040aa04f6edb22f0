"""A log is the same from SQLite and PostgreSQL as from CSV, and reading it changes nothing."""

import datetime as dt
import socket
import sqlite3
import sys
import traceback
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from pse_torch import read_log
from pse_torch.errors import InputError
from pse_torch.passwords import hidden
from pse_torch.reading.formats import queries

ALL = "SELECT * FROM orders"
TABLES = {
    "orders": "user_id numeric(20), created_at timestamptz, amount numeric(12,3), status text",
    "customers": "user_id bigint, region text, score numeric(4,2), member boolean",
}
FIRST_ID = 2**60  # floats would merge its neighbours


@pytest.fixture(scope="module")
def tables():
    """Around the night on which clocks change. Amounts are null, then whole, then not."""
    random, start = np.random.default_rng(0), dt.datetime(2024, 3, 20, tzinfo=dt.UTC)
    orders = []
    for row in range(300):
        zone = dt.timezone(dt.timedelta(hours=int(random.choice([-5, 0, 5.5, 9]))))
        time = start + dt.timedelta(seconds=int(random.integers(20 * 86_400)), microseconds=row)
        amount = f"{random.integers(1, 90)}.{row * (row > 80):03}" if row > 30 else None
        user = str(FIRST_ID + int(random.integers(25))) if row % 50 else None
        status = ["paid", "100% paid", None][row % 3]
        orders.append((user, str(time.astimezone(zone)) if row % 70 else None, amount, status))
    orders.append((None,) * 4)
    regions = ["Zürich", None, "a; b"]
    customers = [
        (str(FIRST_ID + n), regions[n % 3], f"{n / 4:.2f}" if n % 5 else None, str(n % 2))
        for n in range(24)
    ]
    return {
        name: pd.DataFrame(
            rows, columns=[x.split()[0] for x in TABLES[name].split(", ")], dtype=object
        )
        for name, rows in (("orders", orders), ("customers", customers))
    }


def fill(url, tables):
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        for name, frame in tables.items():
            connection.exec_driver_sql(f"CREATE TABLE {name} ({TABLES[name]})")
            insert = sa.text(f"INSERT INTO {name} VALUES (:{', :'.join(frame)})")
            connection.execute(insert, frame.to_dict("records"))
    return url


@pytest.fixture(scope="module")
def sqlite_url(tables, tmp_path_factory):
    return fill(f"sqlite:///{tmp_path_factory.mktemp('sqlite')}/shop.db", tables)


@pytest.fixture(scope="module")
def postgres_url(tables, postgres):
    return fill(postgres, tables)


@pytest.fixture(params=["sqlite_url", "postgres_url"])
def url(request, monkeypatch):
    monkeypatch.setattr(queries, "CELLS_AT_ONCE", 100)
    return request.getfixturevalue(request.param)


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        read_log(source, **{"query": ALL, **options})
    assert "\n" not in str(caught.value) and "Kw9" not in repr(caught.value.__context__)
    assert "Kw9" not in "".join(traceback.format_exception(caught.value.with_traceback(None)))
    return str(caught.value)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("visit", ["day", "event"])
def test_the_log_is_the_same_as_from_csv(url, tables, tmp_path, zone, visit):
    for name, frame in tables.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    options = {"timezone": zone, "visit": visit, "bad_dates": "skip"}
    expected = read_log(
        tmp_path / "orders.csv", features_path=tmp_path / "customers.csv", **options
    )
    log = read_log(url, query=ALL, features_query="SELECT * FROM customers;", **options)
    pd.testing.assert_frame_equal(log, expected)
    assert log["user_id"].nunique() == 25 and {"region", "score", "member"} < set(log)
    ours, theirs = log.attrs["pse_torch"], expected.attrs["pse_torch"]
    for name in ("counts", "money", "timezone"):
        assert ours[name] == theirs[name]
    assert [x["code"] for x in ours["notices"]] == [x["code"] for x in theirs["notices"]]
    assert ours["counts"]["rows_read"] == 301 and "Kw9" not in str(ours)


def test_a_query_is_sent_as_it_was_typed(url):
    typed = f"-- don't; delete\n{ALL} WHERE status LIKE '100% p%' AND ':x; into' <> ''; -- done"
    assert read_log(url, query=typed, bad_dates="skip").attrs["pse_torch"]["counts"][
        "rows_read"
    ] == len(range(1, 300, 3))


def test_postgres_own_types(postgres):
    query = """SELECT 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid AS user_id,
        date '2024-01-31' + n AS date, time '18:30' AS time, '{"a": [1]}'::jsonb AS extra,
        (array[1.5, 'NaN', 2e-7])[n] AS amount FROM generate_series(1, 3) n"""
    log = read_log(postgres, query=query, visit="event")
    assert set(log["user_id"]) == {"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"}
    assert log["timestamp"].iloc[0] == pd.Timestamp("2024-02-01 18:30")
    assert log["amount"].sum() == 1.5 + 2e-7


def test_a_column_may_change_its_type_between_chunks(sqlite_url, monkeypatch):
    monkeypatch.setattr(queries, "CELLS_AT_ONCE", 4)
    ids = [FIRST_ID + 1, 7, 7.0, 2.5, "007", 7]
    rows = ", ".join(f"({one!r}, '2024-01-0{day}')" for day, one in enumerate(ids, 1))
    log = read_log(sqlite_url, query=f"VALUES {rows}", columns=["user_id", "date"])
    assert list(log["user_id"]) == ["007", str(FIRST_ID + 1), "2.5", "7", "7", "7"]


@pytest.mark.parametrize("isolation", [{}, {"isolation_level": "AUTOCOMMIT"}])
def test_an_engine_or_connection_is_left_as_it_was(url, isolation):
    options = {"query": ALL, "bad_dates": "skip"}
    expected, engine = read_log(url, **options), sa.create_engine(url, **isolation)
    pd.testing.assert_frame_equal(read_log(engine, **options), expected)
    with engine.connect() as connection:
        pd.testing.assert_frame_equal(read_log(connection, **options), expected)
        assert not connection.in_transaction()
        connection.exec_driver_sql(f"CREATE TEMPORARY TABLE mine AS {ALL}")
        assert "failed" in refusal(connection, query="SELECT nothing FROM mine")
        log = read_log(connection, **options | {"query": "SELECT * FROM mine"})
        pd.testing.assert_frame_equal(log, expected)
        assert "Kw9" not in str(log.attrs)
        assert connection.exec_driver_sql("DELETE FROM mine").rowcount == 301
    engine.dispose()


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM orders RETURNING *",
        f"{ALL}; COMMIT; DROP TABLE orders",
        "WITH gone AS (DELETE FROM orders RETURNING *) SELECT * FROM gone",
        "SELECT * INTO copied FROM orders",
        "VACUUM INTO 'copy.db'",
        "orders",
    ],
)
def test_only_one_select_is_sent(sqlite_url, query):
    assert "must be one SELECT" in refusal(sqlite_url, query=query)


@pytest.mark.parametrize("isolation", [{}, {"isolation_level": "AUTOCOMMIT"}])
def test_the_database_itself_refuses_a_write(url, isolation, monkeypatch):
    monkeypatch.setattr(queries, "_check_reads_only", lambda query, option: None)
    engine = sa.create_engine(url, poolclass=sa.NullPool, **isolation)
    with engine.connect() as connection:
        query = "DELETE FROM orders RETURNING *"
        if engine.name == "postgresql":  # no rollback undoes this one
            connection.exec_driver_sql("CREATE SEQUENCE IF NOT EXISTS tickets")
            connection.commit()
            query = "SELECT nextval('tickets')"
        for source in (url, engine, connection):
            assert "readonly" in refusal(source, query=query).replace("-", "")
        assert connection.exec_driver_sql("SELECT count(*) FROM orders").scalar() == 301


def test_sqlite_gets_no_new_file(tmp_path):
    url = f"sqlite:///{tmp_path}/shop.db"
    for source in (url, sa.create_engine(url), f"sqlite:///file:{tmp_path}/shop.db?uri=true"):
        assert "does not exist" in refusal(source)
    assert not list(tmp_path.iterdir())
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute("CREATE TABLE orders AS SELECT 1 AS user_id, '2024-01-01' AS date")
    assert len(read_log(url, query=ALL)) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["shop.db"]


def test_an_endless_query_stops_at_the_limit(url):
    endless = "WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t) SELECT n FROM t"
    assert "more than 500 rows" in refusal(url, query=endless, max_rows=500)


def test_each_slip_gets_one_line(url, tmp_path):
    assert "data.query failed" in (line := refusal(url, query=f"{ALL}s")) and "orderss" in line
    assert "data.features_query failed" in refusal(url, features_query="SELECT x FROM customers")
    assert "gave no rows" in refusal(url, query=f"{ALL} WHERE 1 = 0")
    assert "give data.query" in refusal(url, query=None)
    assert "data.query needs a database" in refusal(tmp_path / "orders.csv")


def test_a_missing_extra_or_driver_is_named(sqlite_url, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert 'pip install "psycopg[binary]"' in refusal("postgres://me:Kw9@127.0.0.1/shop")
    assert "No driver for postgress://" in refusal("postgress://me:Kw9@127.0.0.1/shop")
    monkeypatch.setattr(queries, "find_spec", lambda name: None)
    assert '".[sql]"' in refusal(sqlite_url)


def test_a_refused_connection_gets_one_line():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        line = refusal(f"postgresql://me:Kw9@127.0.0.1:{closed.getsockname()[1]}/shop")
    assert line.startswith("The connection to postgresql://me:***@127.0.0.1") and "refused" in line


def test_each_way_to_give_a_password(postgres_url, monkeypatch):
    encoded, password = "Zq7%40x%2FKw9%3FVt3", "Zq7@x/Kw9?Vt3"
    bare = postgres_url.replace(f":{encoded}", "")

    def check(source):
        assert "Kw9" not in str(read_log(source, query=ALL, bad_dates="skip").attrs)

    check(postgres_url.replace(encoded, password))
    check(f"{bare}?password={encoded}&application_name=me@work")
    check(sa.make_url(postgres_url))
    assert "authentication failed" in refusal(postgres_url.replace("Zq7", "wrong"))
    for variable in ("PGPASSWORD", "PSE_DB_PASSWORD"):
        with monkeypatch.context() as patch:
            patch.setenv(variable, password)
            check(bare)
            check(hidden(postgres_url))


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("mysql://me@corp:a?d=e@db:1/x?y=z", "mysql://me@corp:***@db:1/x?y=z"),
        ("mysql://me@corp:a@b:/c#@db:1/x?y=z@w", "mysql://me@corp:***@db:1/x?y=z@w"),
        ("postgresql://me:1234@[::1]/x", "postgresql://me:***@[::1]/x"),
        ("postgresql://db:1/x?user=a@b&password=c&d", "postgresql://db:1/x?user=a@b&password=***"),
        ("mssql:///?odbc_connect=UID%3Dme%3BPWD%3Dabc", "mssql:///?odbc_connect=***"),
        ("host=db password=abc user=me", "host=db password=*** user=me"),
        ("sqlite:///C:/me@work/shop.db", "sqlite:///C:/me@work/shop.db"),
    ],
)
def test_only_the_password_is_hidden(url, shown):
    assert hidden(url) == shown


def test_a_list_of_files_is_one_log(tables, tmp_path):
    paths = [tmp_path / name for name in ("whole.csv", "first.csv", "rest.parquet")]
    tables["orders"][:300].to_csv(paths[0], index=False)
    tables["orders"][:100].to_csv(paths[1], index=False)
    tables["orders"][100:300].to_parquet(paths[2])
    log, whole = (read_log(source, bad_dates="skip") for source in (paths[1:], paths[0]))
    pd.testing.assert_frame_equal(log, whole)
    assert log.attrs["pse_torch"]["counts"] == whole.attrs["pse_torch"]["counts"]
    assert "twice" in refusal([paths[1], str(tmp_path / "f*.csv")], query=None)
