"""A log read in portions is the log read whole, or the portions say that it may not be."""

import numpy as np
import pandas as pd
import pytest

from pse_torch.data.dealing import Account, differences, joined
from pse_torch.reading.compact import expanded
from pse_torch.reading.log import read_log, read_portion
from pse_torch.reading.portion import Portion
from pse_torch.reading.record import ReadRecord

ROWS = 400
ORDERS = pd.DataFrame(
    {
        "customer_id": [f"c{number * 7 % 60}" for number in range(ROWS)],
        "date": pd.date_range("2023-05-01 09:30", periods=ROWS, freq="7h").astype("str"),
        "amount": (np.arange(ROWS) * 1.25 + 6).astype("str"),
        "plan": [["gold", "plain"][number % 2] for number in range(ROWS)],
    }
).astype(object)
IS_FIRSTS = Portion(0, 2).has(ORDERS["customer_id"].astype("str"))


def in_portions(path, size=2, **options):
    """The visits of all portions together, their one record, and what they dispute."""
    portions = [Portion(rank, size) for rank in range(size)]
    found = [read_portion(str(path), portion, **options) for portion in portions]
    accounts = [Account.of(*read, portion) for read, portion in zip(found, portions, strict=True)]
    assert all(len(visits) for visits, _ in found)
    visits = pd.concat(expanded(visits).astype(object) for visits, _ in found)
    visits = visits.sort_values(["user_id", "timestamp"], ignore_index=True)
    return visits, joined(accounts), differences(accounts)


def assert_read_alike(path, size=2, **options):
    whole = read_log(path, **options)
    visits, record, disputed = in_portions(path, size, **options)
    assert disputed == []
    pd.testing.assert_frame_equal(visits, whole.astype(object))
    assert record.counts == ReadRecord.of(whole).counts
    assert record.money == pytest.approx(ReadRecord.of(whole).money)
    return record.warnings


def saved(frame, folder):
    frame.to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def by_portion(firsts, others):
    return np.where(IS_FIRSTS, firsts, others)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("name", ["log.csv", "log.parquet", "log.jsonl", "folder"])
def test_portions_add_up_to_the_log_in_any_format(name, size, tmp_path):
    log = ORDERS.assign(customer_id=ORDERS["customer_id"].str[1:].astype("Int64"))
    log.loc[::9, "customer_id"] = pd.NA
    log.to_parquet(tmp_path / "log.parquet")
    (tmp_path / "log.csv").write_text(log.to_csv(index=False) + "\n,,,\n")
    (tmp_path / "log.jsonl").write_text(log.to_json(orient="records", lines=True))
    (tmp_path / "folder").mkdir()
    log[:150].to_parquet(tmp_path / "folder" / "a.parquet")
    log[150:].iloc[:, ::-1].to_parquet(tmp_path / "folder" / "b.parquet")
    options = {"features": ["plan"], "min_visits": 6, "start": "2023-05-03", "guests": []}
    warnings = assert_read_alike(tmp_path / name, size, **options)
    assert warnings and all("with no user" in warning for warning in warnings)


def test_an_id_in_two_columns_is_dealt_whole(tmp_path):
    assert_read_alike(saved(ORDERS, tmp_path), user_column=["plan", "customer_id"])


def test_warnings_keep_their_lines_and_say_whose_rows_they_count(tmp_path):
    log = ORDERS.assign(total=1.5)
    first, other = np.flatnonzero(IS_FIRSTS)[3], np.flatnonzero(~IS_FIRSTS)[5]
    log.loc[[first, other], "date"] = "soon"
    choice, *own = assert_read_alike(saved(log, tmp_path), bad_dates="skip")
    assert choice.startswith("Took 'amount' as the amount column")
    assert {warning.code for warning in own} == {"unreadable_dates"}
    assert [warning.split(" is not")[0] for warning in own] == [
        f"Among the users of process {number} of 2: log.csv, line {row + 2}: 'soon'"
        for number, row in ((1, first), (2, other))
    ]


def test_ids_that_look_alike_meet_in_one_portion():
    ids = pd.Series([f"ann{number}@x.org" for number in range(50)], dtype="str")
    mine = Portion(1, 3).has(ids)
    assert 5 < mine.sum() < 30
    assert (Portion(1, 3).has(ids.str.upper() + " ") == mine).all()


TIMES = pd.to_datetime(ORDERS["date"])
APART = {
    "data.dayfirst": {"date": by_portion(*map(TIMES.dt.strftime, ("%d/%m/%Y", "%m/%d/%Y")))},
    "data.time_format": {"date": by_portion(TIMES.dt.strftime("%Y%m%d"), "1690000000")},
    "data.timezone": {"date": ORDERS["date"] + by_portion("Z", "")},
    "data.decimal": {"amount": by_portion("1,5", "1.5")},
    "currencies": {"amount": by_portion("$5", "€5")},
    "data.currency_column": {"currency": by_portion("USD", "EUR")},
    "data.categories": {"plan": by_portion("07", "8")},
    "the spelling of 'plan'": {"plan": by_portion("Gold", "gold")},
    "data.refunds": {"amount": by_portion("-5", "5")},
    "data.guests": {"customer_id": ORDERS["customer_id"].mask(ORDERS.index % 4 == 0, "guest")},
    "data.user_column": {"user_id": ORDERS.index % 9, "email": "", "customer_id": range(ROWS)},
}


@pytest.mark.parametrize("topic", APART)
def test_portions_that_could_read_otherwise_than_the_whole_say_so(topic, tmp_path):
    path = saved(ORDERS.assign(**APART[topic]), tmp_path)
    assert topic in in_portions(path, features=["plan"])[2]


def test_an_overlap_too_short_for_a_portion_to_see_needs_the_whole_log(tmp_path):
    pair = np.flatnonzero([IS_FIRSTS[at : at + 4].sum() == 2 for at in range(ROWS)])[0]
    path = saved(pd.concat([ORDERS, ORDERS[pair : pair + 4]]), tmp_path)
    assert ReadRecord.of(read_log(path)).counts["rows_duplicate"] == 4
    _, record, disputed = in_portions(path)
    assert "rows_duplicate" not in record.counts and disputed == ["data.repeats"]
    assert_read_alike(path, repeats="sum")
