"""Several files or sheets with the same columns, read as one table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.files import reporting_damage
from pse_torch.reading.layout import PART_STRIDE, HeaderTest, Rows, Table, check_size
from pse_torch.reading.names import key

Label = tuple[str, int]  # a name's key, and how many columns before it share that key


def has_columns_of(header: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two headers are alike, but for their order and columns added to one of them."""
    ours, theirs = ({key(name) for name in names if name} for names in (header, other))
    return ours <= theirs or theirs <= ours


def stacked(name: str, tables: Sequence[Table], max_rows: int, is_header: HeaderTest) -> Table:
    """The rows of each table in turn, with columns matched by name."""
    if len(tables) == 1:
        return replace(tables[0], name=name)
    places = [_places(table.header) for table in tables]
    names: dict[Label, str] = {}
    for table, place in zip(tables, places, strict=True):
        _check_alike(name, table, tables[0], is_header)
        for label, position in place.items():
            names.setdefault(label, table.header[position])
    labels = list(names)
    # A table that has parts of its own, as a workbook may, takes a number for each.
    parts = [table.parts or [table.name] for table in tables]

    def read(positions: list[int]) -> Rows:
        pieces, rows, blank, first_part = [], 0, 0, 0
        for table, place, own_parts in zip(tables, places, parts, strict=True):
            own = {place[labels[at]]: at for at in positions if labels[at] in place}
            with reporting_damage(table.name):
                cells, skipped = table.read(sorted(own) or [0])
            rows, blank = rows + len(cells) + skipped, blank + skipped
            check_size(name, rows, max_rows)
            if len(cells):
                cells = cells[list(own)].rename(columns=own)
                pieces.append(cells.set_axis(cells.index + first_part * PART_STRIDE))
            first_part += len(own_parts)
        passed_over.update(sum((Counter(table.passed_over) for table in tables), Counter()))
        warnings.extend([text for text in of_parts() if text not in warnings])
        return Rows(_joined(pieces, positions), blank)

    def of_parts() -> list[Notice]:
        return [warning for table in tables for warning in table.warnings][:10]

    warnings = of_parts()
    passed_over: dict[str, int] = {}
    for table, place in zip(tables, places, strict=True):
        absent = [names[label] for label in labels if label not in place and names[label]]
        if absent and table.fixed_header:
            warnings.append(
                Notice(
                    "part_lacks_column",
                    f"{table.name} lacks the column {absent[0]!r}, which other parts of {name} "
                    "have. Its cells are taken as empty; check that the parts are of one log.",
                )
            )
            break
    return Table(
        name,
        list(names.values()),
        read,
        row_word=tables[0].row_word if tables else "line",
        separator=";" if any(table.separator == ";" for table in tables) else None,
        warnings=warnings,
        parts=[part for own_parts in parts for part in own_parts],
        passed_over=passed_over,
    )


def with_constants(table: Table, constants: Mapping[str, str]) -> Table:
    """The table with more columns, each of one value."""
    added = {name: value for name, value in constants.items() if name not in table.header}
    if not added:
        return table
    width, values = len(table.header), list(added.values())

    def read(positions: list[int]) -> Rows:
        cells, blank = table.read([at for at in positions if at < width] or [0])
        for position in positions:
            if position >= width:
                cells[position] = values[position - width]
        return Rows(cells[positions], blank)

    return replace(table, header=[*table.header, *added], read=read)


def _places(header: Sequence[str]) -> dict[Label, int]:
    seen: Counter[str] = Counter()
    places = {}
    for position, name in enumerate(header):
        places[key(name), seen[key(name)]] = position
        seen[key(name)] += 1
    return places


def _check_alike(name: str, table: Table, first: Table, is_header: HeaderTest) -> None:
    is_alike = has_columns_of(table.header, first.header) or not table.fixed_header
    if not is_alike or is_header(table.header) != is_header(first.header):
        raise InputError(
            f"{table.name} has other columns than {first.name}, so {name} is not one log. "
            f"{columns.listing(table)} Name the log's own files with a pattern, such as "
            "'orders-*.csv' (unzip them first) or, if they have no header, set data.columns."
        )


def _joined(pieces: list[pd.DataFrame], positions: list[int]) -> pd.DataFrame:
    if not pieces:
        return pd.DataFrame(columns=positions)
    joined = {}
    for position in positions:
        kinds = {piece[position].dtype for piece in pieces if position in piece}
        are_whole = all(isinstance(kind, pd.ArrowDtype) and kind.kind == "i" for kind in kinds)
        is_uniform = (len(kinds) == 1 or are_whole) and all(position in piece for piece in pieces)
        cells = [piece.get(position, pd.Series(None, piece.index, object)) for piece in pieces]
        # A common type could round long ids, or drop a time's zone.
        joined[position] = pd.concat(cells if is_uniform else [c.astype(object) for c in cells])
    return pd.DataFrame(joined, copy=False)
