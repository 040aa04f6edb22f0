"""Find columns by name, whatever their case, spacing and punctuation."""

import re
from collections.abc import Sequence

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.layout import Table
from pse_torch.reading.limits import MAX_CELL
from pse_torch.reading.names import AMOUNT_NAMES as AMOUNT_NAMES
from pse_torch.reading.names import TIME_NAMES as TIME_NAMES
from pse_torch.reading.names import USER_NAMES as USER_NAMES
from pse_torch.reading.names import bare_key, key

Names = str | Sequence[str]  # one column, or the parts of an id or of a product

_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|^\d{8,}$")


def parts_of(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def has_any(header: Sequence[Names], names: Sequence[str]) -> bool:
    cells = {cell for cell in header if isinstance(cell, str) and len(cell) <= MAX_CELL}
    keys = {spelling(cell) for cell in cells for spelling in (key, bare_key)}
    return any(key(name) in keys for name in names)


def matches(table: Table, name: str) -> list[int]:
    """The positions of the columns that fit `name` best."""
    exact, keyed, bare = table.spellings
    return exact.get(name.strip()) or keyed.get(key(name)) or bare.get(key(name)) or []


def find(table: Table, name: Names) -> int | None:
    """The position of the column called `name`. Two that fit equally well are refused.

    Of several names, the position of the first, if the table has them all.
    """
    if not isinstance(name, str):
        positions = [find(table, part) for part in name]
        return None if None in positions else positions[0]
    found = matches(table, name)
    if len(found) > 1:
        raise InputError(
            f"{table.name} has {len(found)} columns that could be {name!r}: "
            f"{', '.join(f'{table.header[at]!r} (column {at + 1})' for at in found[:10])}. "
            "Rename or remove all but one."
        )
    return found[0] if found else None


def ranked(table: Table, names: Sequence[str]) -> list[int]:
    """Every column under one of `names`, best first."""
    bare = table.spellings[2]
    found = (at for name in names for at in (*matches(table, name), *bare.get(key(name), ())))
    return list(dict.fromkeys(found))


def first(table: Table, names: Sequence[str]) -> int | None:
    return next(iter(ranked(table, names)), None)


def named(table: Table, role: str, given: Names) -> list[int]:
    """The columns that `data.<role>_column` names."""
    positions = []
    for name in parts_of(given):
        if (position := find(table, name)) is None:
            raise missing(table, role, name)
        positions.append(position)
    return positions


def names_at(table: Table, positions: Sequence[int]) -> str | list[str]:
    """One column's name, or a list of several."""
    names = [table.header[position] for position in positions]
    return names[0] if len(names) == 1 else names


def refuse_twin(table: Table, position: int) -> None:
    """Refuse a column that another's name cannot be told from, since no option could choose."""
    find(table, table.header[position])


def missing(table: Table, role: str, given: str | None = None) -> InputError:
    what = f"column {given!r}" if given else f"{role} column under a usual name"
    if any(_DATE.search(cell[:40]) for cell in table.header):
        return InputError(
            f"{table.name} has no {what}, and seems to have no header. {listing(table)} Name them "
            f"in order, as in data.columns=[user_id,date,amount], or set data.{role}_column."
        )
    return InputError(
        f"{table.name} has no {what}. {listing(table)} Name the {role} column with "
        f"data.{role}_column=NAME or, if there is no header row, all of them with data.columns."
    )


def report_choice(table: Table, role: str, chosen: int, rivals: Sequence[int]) -> None:
    """Say which column was taken, where others fit too."""
    if others := [repr(table.header[at]) for at in sorted(rivals) if at != chosen]:
        table.warnings.append(
            Notice(
                "column_guessed",
                f"Took {table.header[chosen]!r} as the {role} column, not "
                f"{' or '.join(others[:8])}. Set data.{role}_column to choose.",
            )
        )
        table.choices.general.append(table.warnings[-1])


def listing(table: Table) -> str:
    shown = [repr(name[:40]) for name in table.header[:40]]
    return f"Its columns are: {', '.join(shown)}{', ...' * (len(table.header) > 40)}."
