"""Rows that appear again because two exports overlap.

Equal rows are often real: two of one item, rung up apart. An overlap shows as a stretch of time
in which every row of every user has a copy, too long to be chance; or, in a file that keeps
each order's lines together, as an order that comes again in another place.
"""

import re

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading import columns, names
from pse_torch.reading.formats.tables import read_rows
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import labels_of
from pse_torch.reading.visits import Sorted

_CHANCE = 0.01
_SHORTEST = 3
_TELLS_LINES_APART = re.compile(r"sku|product|item|stock|line|variant|descr|(?:id|no|number|code)$")


def without_copies(
    rows: Sorted,
    amounts: np.ndarray,
    lines: pd.Index,
    table: Table,
    options: ReadOptions,
    counts: dict[str, int],
) -> Sorted:
    """`lines` label the rows of the log, in its own order, as `amounts` do."""
    is_tied = (rows.users[1:] == rows.users[:-1]) & (rows.times[1:] == rows.times[:-1])
    if not is_tied.any():
        return rows
    opens = np.append(True, ~is_tied)
    starts, moment = np.flatnonzero(opens), np.cumsum(opens) - 1  # a user at one time
    values = amounts[rows.order]
    values[np.isnan(values)] = 0
    # A moment can be doubled only if its first amount comes again, which is quick to see.
    suspects = np.zeros(len(starts), bool)
    suspects[moment[(values == values[starts][moment]) & ~opens]] = True
    # A short stretch shows only among all users. With `once`, a copy adds nothing anyway.
    if options.repeats is None and suspects.any():
        table.choices.needs_all_rows("data.repeats")
    pasted = _pasted_again(suspects, starts, rows)
    if not (suspects := _in_stretches(suspects, rows.times[starts]) | pasted).any():
        return rows

    places = np.flatnonzero(suspects[moment])
    traits = pd.DataFrame({"moment": moment[places], "amount": values[places]})
    traits = traits.join(_line_traits(table, lines[rows.order[places]], options))
    alike = traits.groupby(list(traits), sort=False)
    sizes = alike["moment"].transform("size").to_numpy()
    copies = np.ones(len(starts), np.int64)
    copies[suspects] = np.gcd.reduceat(sizes, np.flatnonzero(opens[places]))
    copies = np.where(_in_stretches(copies > 1, rows.times[starts]) | pasted, copies, 1)
    # Where every line of an order is there twice in each export, its neighbours show the count.
    days = rows.times[starts].astype("datetime64[D]")
    doubled = np.flatnonzero(copies > 1)
    fewest = pd.Series(copies[doubled]).groupby(days[doubled]).transform("min").to_numpy()
    copies[doubled] = np.where(copies[doubled] % fewest == 0, fewest, copies[doubled])
    extra = places[alike.cumcount().to_numpy() >= sizes // copies[moment[places]]]
    if not len(extra) or not values[extra].any():
        return rows
    counts["rows_duplicate"] = len(extra)
    table.warnings.append(
        Notice(
            "overlap_left_out",
            f"Left out {counted(len(extra), 'duplicate row')}: from {days[doubled].min()} to "
            f"{days[doubled].max()} whole orders appear again, as when exports overlap. To add "
            "them all up, set data.repeats=sum.",
        )
    )
    return rows.without(extra)


def _pasted_again(suspects: np.ndarray, starts: np.ndarray, rows: Sorted) -> np.ndarray:
    """Mask the suspects that lie in several places of a file whose other moments do not."""
    ends = np.append(starts[1:], len(rows.order)) - 1
    is_apart = rows.order[ends] - rows.order[starts] > ends - starts
    others = (ends > starts) & ~suspects
    if not others.any() or is_apart[others].mean() > 0.05:
        return np.zeros(len(starts), bool)
    found = suspects & is_apart
    times = rows.times[starts[found]]
    found[found] = times != times.astype("datetime64[D]")  # a whole day may hold two equal orders
    return found


def _in_stretches(is_doubled: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Mask the doubled moments in runs, unbroken by a single one, that chance would not give."""
    found = np.zeros(len(times), bool)
    if is_doubled.sum() < _SHORTEST:
        return found
    singles, doubled = np.sort(times[~is_doubled].view(np.int64)), times[is_doubled].view(np.int64)
    before, until = singles.searchsorted(doubled), singles.searchsorted(doubled, "right")
    is_clear = before == until  # a day that also has single rows is in no stretch
    lengths = np.bincount(before[is_clear], minlength=len(singles) + 1)[before]
    rate = (len(doubled) - lengths + 1) / (len(times) - lengths + 2)
    is_long = (lengths >= _SHORTEST) & ((len(singles) + 1) * rate**lengths < _CHANCE)
    found[is_doubled] = is_clear & is_long
    return found


def _line_traits(table: Table, lines: pd.Index, options: ReadOptions) -> pd.DataFrame:
    """Such as the product. They are read only now, so that a clean log never pays for them."""
    positions = [
        position
        for position, name in enumerate(table.header)
        if _TELLS_LINES_APART.search(names.key(name)) and not names.key(name).startswith("row")
    ][:12] + columns.named(table, "category", options.category_column or ())
    if not positions:
        return pd.DataFrame(index=pd.RangeIndex(len(lines)))
    cells = read_rows(table, positions).cells.reindex(lines)
    return pd.DataFrame({position: labels_of(cells[position])[0] for position in positions})
