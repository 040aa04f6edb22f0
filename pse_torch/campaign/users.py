"""Read a file of users, or of users and their arms, and find them in the log."""

import os
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.export import restore_ids
from pse_torch.reading.formats.tables import open_user_table
from pse_torch.reading.id_matching import IdMatcher
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.names import key
from pse_torch.reading.options import ReadOptions, Source, is_frame
from pse_torch.reading.record import ReadRecord

Users = Source | Iterable[str | int]

ARM_NAMES = ("arm", "variant", "variation", "treatment", "treated", "test_group", "group", "cell")
CONTROL_NAMES = ("control", "control group", "ctrl", "holdout", "untreated", "0", "false", "no")
MOST_ARMS = 20


class Listed(NamedTuple):
    """One row a user."""

    rows: pd.DataFrame  # `user_id`, as the log spells it, and the file's other columns
    positions: np.ndarray  # among the log's users, or -1
    labels: pd.DataFrame  # any of `arm` and `list`, as text
    notices: list[Notice]


def read_users(source: Users, ids: pd.Index, record: ReadRecord, has_arms: bool) -> Listed:
    """Those whom the log lacks are kept, since they may yet come."""
    what = "file of arms" if has_arms else "list of users"
    is_table = isinstance(source, str | os.PathLike) or is_frame(source)
    if not is_table and not has_arms and isinstance(source, Iterable):
        source = pd.DataFrame({"user_id": pd.Series(list(source))})
    options = ReadOptions(user_column=record.user_column)
    table, rows = open_user_table(source, what, options)  # type: ignore[arg-type]
    labels, notices = _labels(table, rows, has_arms), table.warnings
    typed = rows["user_id"].copy()

    def note(code: str, found: np.ndarray, text: str) -> None:
        if found.any():
            first = table.locate(typed, int(np.argmax(found)))
            count = f"{counted(int(found.sum()), 'row')} of the {what}"
            notices.append(Notice.for_director(code, f"{text.format(count)} The first is {first}."))

    positions = IdMatcher(ids).positions(typed.fillna(""))
    rows["user_id"] = restore_ids(typed).mask(positions >= 0, ids[positions].to_numpy())
    is_blank = typed.isna().to_numpy()
    if has_arms:
        is_blank = is_blank | (labels["arm"] == "").to_numpy()
    lacks = "no user or no arm" if has_arms else "no user"
    note("campaign_rows_left_out", is_blank, f"Left out {{}} with {lacks}.")
    users = rows["user_id"].mask(is_blank)
    repeats = users.duplicated().to_numpy() & ~is_blank
    if has_arms and (clash := repeats & ~labels[["arm"]].assign(id=users).duplicated()).any():
        raise InputError(
            f"{table.locate(typed, int(np.argmax(clash)))} is in two arms. Keep one row a user, "
            "with the arm that was drawn for them."
        )
    note("campaign_rows_left_out", repeats, "Left out {} whose user is on an earlier row.")
    kept = ~is_blank & ~repeats
    if not (positions[kept] >= 0).any():
        raise InputError(
            f"No user of the {what} ({table.name}) is in the log, which has ids such as "
            f"{ids[0]!r}. Ids are matched as text: write them alike in both."
        )
    note(
        "campaign_users_unknown",
        kept & (positions < 0),
        "The log lacks the user in {}. They count, as users who never came. If they did come, "
        "write their ids as the log does.",
    )
    rows, labels = (frame[kept].reset_index(drop=True) for frame in (rows, labels))
    return Listed(rows, positions[kept], labels, notices)


def _labels(table: Table, rows: pd.DataFrame, has_arms: bool) -> pd.DataFrame:
    found = {"list": columns.first(table, ["list"])}
    if has_arms:
        found["arm"] = columns.first(table, ARM_NAMES)
        if found["arm"] is None:
            raise InputError(
                f"The file of arms ({table.name}) has no column arm. {columns.listing(table)} "
                "Give that name to the one that says who was treated and who was the control."
            )
    elif columns.first(table, ["arm"]) is not None:
        raise InputError(
            f"The list of users ({table.name}) has a column arm already. To measure that "
            "campaign, give the file as arms. To draw another, remove the column."
        )
    labels = pd.DataFrame(index=rows.index)
    for name, at in found.items():
        if at is not None:
            text = as_text(rows[table.header[at]]).fillna("").str.strip()
            labels[name] = text.groupby(text.str.lower()).transform("first")  # Control is control
    return labels


def arm_names(arms: pd.Series, control_arm: str | None) -> list[str]:
    """The control's first, then the others in order."""
    sizes = arms.value_counts().sort_index()
    shown = ", ".join(map(repr, sizes.index[:MOST_ARMS]))
    if not 2 <= len(sizes) <= MOST_ARMS:
        raise InputError(
            f"The file of arms has {counted(len(sizes), 'arm')}: {shown}. It needs a control, and "
            f"from 1 to {MOST_ARMS - 1} others."
        )
    if control_arm is None:
        found = [name for name in sizes.index if key(name) in map(key, CONTROL_NAMES)]
    else:
        found = [name for name in sizes.index if name.lower() == str(control_arm).strip().lower()]
    if len(found) != 1:
        raise InputError(
            f"It is not clear which arm is the control, of {shown}. Name it with control_arm=NAME."
        )
    if sizes.min() < 2:
        raise InputError(
            f"The arm {sizes.idxmin()!r} has one user, so it cannot be compared. If that name is "
            f"mistyped, correct it. The arms are {shown}."
        )
    return [*found, *sizes.index.drop(found)]


def by_list(listed: Listed) -> dict[str, np.ndarray]:
    """The rows of each list, if there are several."""
    if "list" not in listed.labels or not 1 < listed.labels["list"].nunique() <= MOST_ARMS:
        return {}
    return {str(k): x for k, x in listed.labels.groupby("list", sort=False).indices.items()}
