"""Read feature columns, from the log or a per-user file, as numbers or categories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading import columns
from pse_torch.reading.carried import Carried
from pse_torch.reading.cells.categories import as_categories
from pse_torch.reading.cells.numbers import MISSING_WORDS, read_numbers
from pse_torch.reading.cells.text import as_text
from pse_torch.reading.compact import narrowed, user_numbers
from pse_torch.reading.feature_names import check_feature_name
from pse_torch.reading.formats.tables import check_cells, open_user_table
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.reading.visits import Values

_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "1"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "0"), 0.0
)
_MOSTLY = 0.8  # a column with this part numbers is numbers with typos, not categories


def read_column(
    name: str,
    cells: pd.Series,
    table: Table,
    options: ReadOptions,
    features: Sequence[str],
    carried: Carried,
) -> Values:
    """A column with several roles is read as the size, else as a feature, else as a group."""
    if name in features:
        check_feature_name(name)
        if name != carried.size:
            return read_feature(name, cells, table, options)
    return carried.read(name, cells, table, options.decimal)


def read_feature(name: str, cells: pd.Series, table: Table, options: ReadOptions) -> Values:
    """Numbers and booleans as float64; anything else, and `options.categories`, as text."""
    decimal = options.decimal
    declared = name in options.categories or isinstance(cells.dtype, pd.CategoricalDtype)
    if cells.dtype.kind in "Mmc":
        raise InputError(
            f"The feature {name!r} in {table.name} holds {cells.dtype} values. Turn it into a "
            "plain number, such as a count of days, or leave it out of data.features."
        )
    if cells.dtype.kind in "iufb" and not declared:
        return _finite(name, read_numbers(cells, table, decimal)[0], table)

    codes, distinct = pd.factorize(as_text(cells), use_na_sentinel=False)
    text = pd.Series(distinct, dtype="str").fillna("").str.strip().str.normalize("NFC")
    words = text.str.lower()
    missing = words.isin(MISSING_WORDS)
    is_code = text.str.fullmatch(r"0\d+").any()  # postcodes and the like
    if not declared and not is_code:
        if (missing | words.isin(_BOOLEANS)).all():
            table.choices.chose("data.categories", (name, "yes or no"))
            return words.map(_BOOLEANS).to_numpy(np.float64)[codes]
        values, unreadable = read_numbers(cells, table, decimal)
        if not unreadable.any():
            table.choices.chose("data.categories", (name, "numbers"))
            return _finite(name, values, table)
        if unreadable.sum() <= (1 - _MOSTLY) * (~missing.to_numpy())[codes].sum():
            raise InputError(
                f"{table.locate(cells, int(np.argmax(unreadable)))} is not a number, as most of "
                f"the feature {name!r} is. Correct or empty such cells "
                f"({unreadable.sum():,} in all), or name the feature in data.categories."
            )
    # An export with an empty cell often writes the label 7 as 7.0.
    text = text.str.replace(r"^(-?\d+)[.,]00?$", r"\1", regex=True)
    return as_categories(name, text, codes, table)


def _finite(name: str, values: np.ndarray, table: Table) -> np.ndarray:
    if infinite := int(np.isinf(values).sum()):
        table.warnings.append(
            Notice(
                "feature_infinite",
                f"The feature {name!r} has {counted(infinite, 'infinite value')}, taken as "
                "missing.",
            )
        )
        return np.where(np.isinf(values), np.nan, values)
    return values


def read_features_file(
    source: Source, options: ReadOptions, user_column: columns.Names, carried: Carried
) -> tuple[pd.DataFrame, list[Notice]]:
    """By user id, the file's carried columns and named features; if none is named, the rest."""
    own_options = ReadOptions(
        user_column=user_column, max_rows=options.max_rows, query=options.features_query
    )
    table, rows = open_user_table(source, "features file", own_options)
    if nameless := int(rows["user_id"].isna().sum()):
        table.warnings.append(
            Notice(
                "features_without_user",
                f"Left out {counted(nameless, 'row')} of {table.name} with no user.",
            )
        )
        rows = rows[rows["user_id"].notna()]
    ids = rows.pop("user_id")
    offered = replace(table, header=list(rows.columns))

    features = pd.DataFrame({"user_id": ids})
    taken = [columns.find(offered, name) for name in carried.names]
    rest = [name for position, name in enumerate(offered.header) if position not in taken]
    named = options.features or rest
    for name in dict.fromkeys([*named, *carried.names]):
        if (position := columns.find(offered, name)) is not None:
            check_cells(table, rows, [rows.columns[position]])
            cells = rows.iloc[:, position]
            features[name] = read_column(name, cells, table, options, named, carried)
    if len(features.columns) == 1:
        raise InputError(
            f"The features file ({table.name}) has none of the features. {columns.listing(table)} "
            "Name one in data.features, or unset data.features_path."
        )
    features = features.drop_duplicates()
    if (repeats := np.flatnonzero(features["user_id"].duplicated())).size:
        raise InputError(
            f"{table.locate(features['user_id'], repeats[0])} is in the features file twice, "
            "with different values. Keep one row a user."
        )
    return features.set_index("user_id"), table.warnings


def join_features(visits: pd.DataFrame, features: pd.DataFrame) -> list[Notice]:
    """Add each user's features to their visits, in place, and return warnings."""
    codes, users = user_numbers(visits)
    rows = features.index.get_indexer(users)
    if (rows < 0).all():
        raise InputError(
            f"No user of the log (such as {users[0]!r}) is in the features file (whose ids start "
            f"{list(features.index[:3])}). Ids are matched as text: write them alike in both."
        )
    for name in features:
        by_user = features[name].array.take(rows, allow_fill=True)
        is_narrow = by_user.dtype.kind == "f" and name != "amount"
        visits[name] = (narrowed(by_user.to_numpy()) if is_narrow else by_user)[codes]
    if not (absent := int((rows < 0).sum())):
        return []
    return [
        Notice(
            "users_without_features",
            f"The features file lacks {counted(absent, 'user')} of the log, such as "
            f"{users[np.argmax(rows < 0)]!r}. Their features are missing.",
        )
    ]
