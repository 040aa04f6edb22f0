"""Keep ids from running as formulas when a results file is opened in a spreadsheet."""

import pandas as pd

# Ids that already start with apostrophes get one more, which makes the change reversible.
_FORMULA = r"'*[-=+@\t\r\n]"
_NEGATIVE_NUMBER = r"-[0-9]+(?:\.[0-9]+)?"


def spreadsheet_safe(ids: pd.Series) -> pd.Series:
    """Put an apostrophe before each id that a spreadsheet would take for a formula."""
    ids = ids.astype("str")
    return ids.mask(ids.str.match(_FORMULA) & ~ids.str.fullmatch(_NEGATIVE_NUMBER), "'" + ids)


def restore_ids(ids: pd.Series) -> pd.Series:
    """Undo `spreadsheet_safe`."""
    ids = ids.astype("str")
    return ids.mask(ids.str.match("'" + _FORMULA), ids.str.slice(1))
