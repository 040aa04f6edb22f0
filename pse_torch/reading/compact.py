"""Visits in few bytes: ids as numbers, numbers in small types, and work done a block at a time."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

ROWS_AT_ONCE = 1 << 20


def user_blocks(users: np.ndarray) -> list[slice]:
    """Runs of about `ROWS_AT_ONCE` rows that split no user. ``users`` numbers them, in order."""
    starts = np.unique(users.searchsorted(users[ROWS_AT_ONCE::ROWS_AT_ONCE]))
    return [slice(*ends) for ends in pairwise([0, *starts[starts > 0].tolist(), len(users)])]


def narrowed(values: np.ndarray) -> np.ndarray:
    """The same numbers, in the smallest type that holds every one exactly."""
    with np.errstate(invalid="ignore", over="ignore"):
        for kind in (np.int8, np.int16, np.float32):
            if np.array_equal(small := values.astype(kind), values, equal_nan=kind is np.float32):
                return small
    return values


def coded_ids(numbers: np.ndarray, ids: pd.Series) -> pd.arrays.ArrowExtensionArray:
    """Each row's id as its number. A Categorical would make a Python string of every id."""
    return pd.arrays.ArrowExtensionArray(pa.DictionaryArray.from_arrays(numbers, _whole(ids)))


def numbered(ids: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """``pd.factorize(ids, sort=True)``, in int32 and with no copy of the text."""
    coded = pa.table({"": ids})[0].dictionary_encode()
    texts = coded.chunks[-1].dictionary if coded.num_chunks else pa.array([], pa.large_string())
    order = pc.sort_indices(texts).to_numpy()
    places = np.full(len(texts) + 1, -1, np.int32)
    places[order] = np.arange(len(order))
    numbers = [places.take(chunk.indices.fill_null(-1).to_numpy()) for chunk in coded.chunks]
    return np.concatenate([places[:0], *numbers]), texts.take(order).to_pandas().astype("str")


def user_numbers(visits: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """Each visit's user, numbered in order of appearance, and those users' ids."""
    column = visits["user_id"]
    if not pa.types.is_dictionary(getattr(column.dtype, "pyarrow_dtype", pa.null())):
        numbers, ids = pd.factorize(column)
        return numbers, pd.Index(ids, name="user_id")
    coded = _whole(column)
    numbers, texts = coded.indices.to_numpy(), coded.dictionary
    opens = np.append(True, numbers[1:] != numbers[:-1])  # compact visits are sorted by user
    if opens.sum() < len(texts):
        numbers, texts = opens.cumsum(dtype=np.int32) - 1, texts.take(numbers[opens])
    return numbers, pd.Index(texts.to_pandas(), dtype="str", name="user_id")


def expanded(visits: pd.DataFrame) -> pd.DataFrame:
    """Compact visits as users get them: ids as text, and numbers as float64."""
    numbers, ids = user_numbers(visits)
    visits["user_id"] = ids.array.take(numbers)
    for name in visits.select_dtypes("number"):
        visits[name] = visits[name].astype(np.float64)
    return visits


def _whole(column: pd.Series) -> pa.Array:
    array = pa.array(column)
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
