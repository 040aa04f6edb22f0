"""Deal a log's users among a run's processes, so that each holds only its own."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.processes import Part
from pse_torch.reading.cells.categories import folded
from pse_torch.reading.choices import Choices, disputed
from pse_torch.reading.compact import coded_ids, user_numbers
from pse_torch.reading.formats.parts import find_parts
from pse_torch.reading.layout import check_size
from pse_torch.reading.log import read_compact, read_portion
from pse_torch.reading.option_checks import is_database
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.portion import Portion
from pse_torch.reading.record import ReadRecord

FEWEST_USERS = 10_000  # in a portion; with fewer, it is a poor sample and saves little
SETTLED = ("timezone", "amount_column", "features", "visit", "min_visits", "start", "end", "where")


class Account(NamedTuple):
    """What a process tells the others of its portion."""

    record: ReadRecord
    choices: Choices
    labels: dict[str, list[str]]  # of each column of categories

    @classmethod
    def of(cls, visits: pd.DataFrame, choices: Choices, portion: Portion) -> "Account":
        record, ids = ReadRecord.of(visits), user_numbers(visits)[1]
        if not portion.has(ids.to_series(index=range(len(ids)))).all():
            choices.needs_all_rows("data.user_column")
        for option in SETTLED:
            choices.chose(f"data.{option}", getattr(record, option))
        if record.visit == "week":
            choices.chose("the first day of a week", visits["timestamp"].iloc[0].day_of_week)
        labels = {
            str(name): column.cat.categories.tolist()
            for name, column in visits.select_dtypes("category").items()
        }
        choices.chose("data.categories", list(labels))
        return cls(record, choices, labels)


def read_own(path: str, reading: Mapping[str, Any], part: Part) -> tuple[pd.DataFrame, Part]:
    """This process's visits, with the whole log's record.

    Each process reads the rows of its own users. If that might differ from reading them all, each
    reads them all, which also words any refusal, and then keeps its own.
    """
    if is_database(path):  # its rows come in no fixed order, and may change between two queries
        return keep_own(read_compact(path, **reading), part)
    portion = Portion(part.rank, part.size)
    # No process sees another's rows, so nothing later would show that the hosts' logs differ.
    files = (file.content for file in find_parts(path, "log").files)
    stored = sum(one.stat().st_size if isinstance(one, Path) else one.size for one in files)
    part.check_alike(f"a log of {stored:,} bytes")
    try:
        visits, choices = read_portion(path, portion, **reading)
        account = Account.of(visits, choices, portion)
    except InputError:
        visits, account = pd.DataFrame(), None
    accounts = [found for found in part.each(account) if found]
    sizes = [found.record.counts["users"] for found in accounts]
    if len(accounts) == part.size and min(sizes) >= FEWEST_USERS:
        record, topics = joined(accounts), differences(accounts)
        check_size(record.source, record.counts["rows_read"], _max_rows(reading))
        if not topics:
            return record.attach(visits), part.sorted_by(user_numbers(visits)[1])
        if not part.rank:  # said now, in case the memory runs out
            print(
                "Each process reads the whole log before it keeps its own users, since only all "
                f"the rows can settle {' and '.join(topics)}. To save that memory, see "
                "docs/running.md.",
                flush=True,
            )
    del visits
    return keep_own(read_compact(path, **reading), part)


def _max_rows(reading: Mapping[str, Any]) -> int:
    return ReadOptions(max_rows=reading.get("max_rows", ReadOptions.max_rows)).max_rows


def keep_own(visits: pd.DataFrame, part: Part) -> tuple[pd.DataFrame, Part]:
    """Every n-th user of a whole log. Too few to go round stay whole."""
    record, (numbers, ids) = ReadRecord.of(visits), user_numbers(visits)
    part.check_alike(f"{len(ids):,} users and {len(visits):,} visits")
    if len(ids) < part.size:
        return visits, Part()
    is_own, ids = numbers % part.size == part.rank, ids[part.rank :: part.size]
    own = visits.drop(columns="user_id")[is_own].reset_index(drop=True)
    places = (numbers[is_own] // part.size).astype(np.int32)
    own.insert(0, "user_id", coded_ids(places, ids.to_series()))
    return record.attach(own), part.sorted_by(ids)


def differences(accounts: Sequence[Account]) -> list[str]:
    """What the portions may have read otherwise than the whole log would be."""
    if topics := disputed([account.choices for account in accounts]):
        return topics
    spellings = {
        name: pd.Series([*{label for account in accounts for label in account.labels[name]}])
        for name in accounts[0].labels
    }
    return [
        f"the spelling of {name!r}"
        for name, labels in spellings.items()
        if folded(labels).duplicated().any()
    ]


def joined(accounts: Sequence[Account]) -> ReadRecord:
    """The whole log's record. A warning about rows says whose rows it counts."""
    records = [account.record for account in accounts]
    counts: Counter[str] = Counter()
    for record in records:
        counts.update(record.counts)
    reasons = dict.fromkeys(name for record in records for name in record.money)
    money = {name: sum(record.money.get(name, 0.0) for record in records) for name in reasons}
    general = [notice for notice in records[0].warnings if notice in accounts[0].choices.general]
    said: dict[Notice, list[int]] = {}
    for number, record in enumerate(records, 1):
        for notice in record.warnings:
            said.setdefault(notice, []).append(number)
    own = [
        _among(notice, numbers, len(records))
        for notice, numbers in said.items()
        if notice not in general
    ]
    return replace(records[0], counts=dict(counts), money=money, warnings=general + own)


def _among(notice: Notice, numbers: Sequence[int], processes: int) -> Notice:
    """The notice, said of the users of the processes with these numbers."""
    whose = "each of processes" if len(numbers) > 1 else "process"
    text = f"Among the users of {whose} {' and '.join(map(str, numbers))} of {processes}: {notice}"
    brief = f"Among some of the users: {notice.brief}" if notice.brief else ""
    return Notice(notice.code, text, brief)
