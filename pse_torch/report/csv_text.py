"""A large table as CSV, a block of rows at a time. pandas takes ten times as long over floats."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pse_torch.reading.export import spreadsheet_safe

ROWS_AT_ONCE = 100_000
DIGITS = 9


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Text that a spreadsheet would run is marked, in the header too."""
    with path.open("wb") as file:
        file.write((",".join(_text(table.columns.to_series()).to_pylist()) + "\r\n").encode())
        for start in range(0, len(table), ROWS_AT_ONCE):
            columns = (column for _, column in table.iloc[start : start + ROWS_AT_ONCE].items())
            cells = [_number(x) if x.dtype.kind in "iuf" else _text(x) for x in columns]
            lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
            block = pa.ListArray.from_arrays([0, len(lines)], lines)
            file.write(pc.binary_join(block, "\r\n")[0].as_buffer())
            file.write(b"\r\n")


def _text(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "Mb":
        column = column.astype("str")
    text = pa.table({"": spreadsheet_safe(column)})[0].combine_chunks().cast(pa.string())
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, '[",\r\n]'), quoted, text)


def _number(column: pd.Series) -> pa.Array:
    values = column.to_numpy()
    if values.dtype.kind == "f":
        with np.errstate(all="ignore"):
            places = np.nan_to_num(DIGITS - 1 - np.floor(np.log10(np.abs(values))))
            scale = 10.0 ** places.clip(2, 22)  # cents are kept; larger powers are not exact
            values = np.round(values * scale) / scale
    return pa.array(values, from_pandas=True).cast(pa.string())
