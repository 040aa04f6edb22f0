"""From visits to one row of features a user, and from that to a matrix of numbers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.cells.categories import folded
from pse_torch.reading.compact import user_blocks, user_numbers
from pse_torch.reading.feature_names import check_feature_name
from pse_torch.reading.layout import counted

MAX_LEVELS = 20
MIN_LEVEL_USERS = 5  # so that a saved model holds no text that belongs to one user
MAX_DEVIATIONS = 10.0


def user_features(visits: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, Counter[str]]:
    """One row a user, indexed by id in order of first appearance, and in how many each varies.

    Numbers are averaged over a user's visits, and a category takes its latest value. Where there
    is no such column, `visits` is the log of their count and `spend` the signed log1p of their
    total amount.
    """
    users, ids = user_numbers(visits)
    is_sorted = len(names) and (users[1:] >= users[:-1]).all()
    blocks = user_blocks(users) if is_sorted else [slice(None)]
    features, varies = {}, Counter[str]()
    for name in names:
        check_feature_name(name)
        if name not in visits:
            features[name] = _derived(name, visits, users)
            continue
        is_number = _is_number(visits[name])
        column = visits[name] if is_number else visits[name].astype("category")
        values, varying = zip(
            *(
                _mean_by_user(column.iloc[at], users[at])
                if is_number
                else _latest_by_user(column.iloc[at], users[at], visits["timestamp"].iloc[at])
                for at in blocks
            ),
            strict=True,
        )
        features[name] = pd.concat(values).array
        varies[name] = sum(varying) * (name != "amount")
    return pd.DataFrame(features, index=ids, copy=False), varies


def varying_warning(noun: str, column: pd.Series, users: int) -> Notice:
    """Of a column of `user_features`."""
    text = (
        f"The {noun} {column.name!r} varies within {counted(users, 'user')}; "
        f"each user's {'mean' if _is_number(column) else 'latest value'} is used."
    )
    if noun == "column" and not _is_number(column):
        text += f" If it is a product's category, set data.category_column={column.name} instead."
    return Notice("varies_within_users", text)


def _mean_by_user(column: pd.Series, users: np.ndarray) -> tuple[pd.Series, int]:
    """With the number of users within whom it varies."""
    by_user = pd.Series(_finite(column)).groupby(users)
    low, high = by_user.min(), by_user.max()
    varies = ~np.isclose(low, high, rtol=1e-9, atol=0, equal_nan=True)
    return (low.mask(varies, by_user.mean()) if varies.any() else low), int(varies.sum())


def _latest_by_user(
    column: pd.Series, users: np.ndarray, times: pd.Series
) -> tuple[pd.Series, int]:
    order = np.argsort(times.to_numpy(), kind="stable")
    by_user = column.iloc[order].groupby(users[order])
    return by_user.last(), int((by_user.nunique() > 1).sum())


def _derived(name: str, visits: pd.DataFrame, users: np.ndarray) -> np.ndarray:
    if name == "visits":
        return np.log(np.bincount(users))
    if name == "spend" and "amount" in visits:
        totals = np.bincount(users, weights=np.nan_to_num(_finite(visits["amount"])))
        return np.sign(totals) * np.log1p(np.abs(totals))
    option = "data.amount_column" if name == "spend" else "data.features"
    raise InputError(f"The log has no column for the feature {name!r}. Name it in {option}.")


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iufb" or types.infer_dtype(column) == "boolean"


def _finite(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


@dataclass(frozen=True)
class _Feature:
    """A number, coded as (value - mean) / scale, or a category, as one centred dummy a level."""

    name: str
    means: list[float]  # one a coded column
    scale: float = 1.0
    levels: list[str] | None = None  # the dummies; None for a number
    baseline: str | None = None  # the commonest level, which has no dummy
    pools_rare: bool = False  # whether a last dummy stands for every other level

    @property
    def columns(self) -> list[str]:
        if self.levels is None:
            return [self.name]
        pooled = "(other)"
        while pooled in self.levels:
            pooled = f"({pooled})"
        return [f"{self.name}={level}" for level in self.levels + [pooled] * self.pools_rare]


@dataclass(frozen=True)
class FeatureCoding:
    """How features become columns of numbers: learnt from one log, and applied to any.

    Every column is centred, so that zero is the average user, which a missing value gets too.
    """

    features: tuple[_Feature, ...] = ()

    @classmethod
    def fit(cls, table: pd.DataFrame) -> tuple["FeatureCoding", list[Notice]]:
        """Learn the coding from one row a user. Features that tell no users apart are dropped."""
        features: list[_Feature] = []
        warnings: list[Notice] = []
        for label, column in table.items():
            name = str(label)
            check_feature_name(name)
            fit_one = _fit_number if _is_number(column) else _fit_category
            if feature := fit_one(name, column, warnings):
                features.append(feature)
        coding = cls(tuple(features))
        if (coded := pd.Index(coding.columns)).has_duplicates:
            raise InputError(
                f"Two features are coded as {coded[coded.duplicated()][0]!r}. Rename one."
            )
        return coding, warnings

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]

    @property
    def categories(self) -> list[str]:
        return [feature.name for feature in self.features if feature.levels is not None]

    @property
    def columns(self) -> list[str]:
        return [column for feature in self.features for column in feature.columns]

    @property
    def sources(self) -> list[str]:
        return [feature.name for feature in self.features for _ in feature.columns]

    def transform(self, table: pd.DataFrame) -> tuple[np.ndarray, list[Notice]]:
        """The float32 matrix [users, columns], with no intercept, and warnings."""
        blocks: list[np.ndarray] = [np.zeros((len(table), 0))]
        warnings: list[Notice] = []
        for feature in self.features:
            column = _matching_column(table, feature)
            code = _code_number if feature.levels is None else _code_category
            block = code(feature, column, warnings)
            blocks.append(np.nan_to_num(block).astype(np.float32))
        return np.hstack(blocks, dtype=np.float32), warnings

    def to_dict(self) -> dict[str, Any]:
        return {"features": [asdict(feature) for feature in self.features]}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "FeatureCoding":
        try:
            return cls(tuple(_Feature(**feature) for feature in state["features"]))
        except (KeyError, TypeError):
            raise InputError("The saved feature coding is damaged. Fit the model again.") from None


def _fit_number(name: str, column: pd.Series, warnings: list[Notice]) -> _Feature | None:
    values = _finite(column)
    values = values[~np.isnan(values)]
    size = np.abs(values).max(initial=0)  # dividing by it keeps the squares from overflowing
    if size == 0 or np.ptp(values / size) < 1e-12:
        warnings.append(
            Notice(
                "feature_left_out", f"The feature {name!r} is constant or empty, and was left out."
            )
        )
        return None
    values = values / size
    return _Feature(name, [float(values.mean() * size)], float(values.std() * size))


def _fit_category(name: str, column: pd.Series, warnings: list[Notice]) -> _Feature | None:
    counts = column.astype("str").value_counts().sort_index()
    counts = counts.sort_values(ascending=False, kind="stable")
    common = counts[counts >= MIN_LEVEL_USERS].iloc[:MAX_LEVELS]
    rare_users = int(counts.sum() - common.sum())
    if common.empty or len(counts) == 1:
        reason = (
            "is constant or empty"
            if len(counts) < 2
            else f"has no level with {MIN_LEVEL_USERS} users"
        )
        warnings.append(
            Notice("feature_left_out", f"The feature {name!r} {reason}, and was left out.")
        )
        return None
    if rare_users:
        warnings.append(
            Notice(
                "feature_levels_pooled",
                f"The feature {name!r} has {counted(len(counts) - len(common), 'rare level')} "
                f"({counted(rare_users, 'user')}), pooled as (other).",
            )
        )
    sizes = common.iloc[1:].tolist() + [rare_users] * bool(rare_users)
    return _Feature(
        name,
        means=[size / int(counts.sum()) for size in sizes],
        levels=common.index[1:].tolist(),
        baseline=str(common.index[0]),
        pools_rare=bool(rare_users),
    )


def _matching_column(table: pd.DataFrame, feature: _Feature) -> pd.Series:
    if feature.name not in table:
        raise InputError(
            f"The model needs the feature {feature.name!r}. Add that column to the log, or to "
            "the file at data.features_path."
        )
    column = table[feature.name]
    if column.isna().all():  # an empty column has no type of its own
        return pd.Series(np.nan, table.index)
    was_number = feature.levels is None
    if _is_number(column) != was_number:
        then, now = ("numbers", "text") if was_number else ("categories", "numbers")
        raise InputError(
            f"The feature {feature.name!r} held {then} when the model was fitted, and holds "
            f"{now} now. Write it as it was then, or fit again."
        )
    return column


def _code_number(feature: _Feature, column: pd.Series, warnings: list[Notice]) -> np.ndarray:
    with np.errstate(over="ignore"):
        scores = (_finite(column) - feature.means[0]) / feature.scale
    absent = "is missing or infinite"
    warnings += _notices(
        "feature_missing", feature, np.isnan(scores), absent, "they get the average"
    )
    extreme = f"is over {MAX_DEVIATIONS:g} standard deviations from its mean"
    is_extreme = np.abs(scores) > MAX_DEVIATIONS
    warnings += _notices("feature_capped", feature, is_extreme, extreme, "it is capped there")
    return scores.clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)[:, None]


def _code_category(feature: _Feature, column: pd.Series, warnings: list[Notice]) -> np.ndarray:
    known = pd.Index([feature.baseline, *(feature.levels or [])])
    codes = known.get_indexer(column.astype("str"))
    missing = column.isna().to_numpy()
    if (unmatched := (codes < 0) & ~missing).any():  # another export may use another case
        places = {label: place for place, label in enumerate(folded(pd.Series(known)))}
        codes[unmatched] = folded(column[unmatched]).map(places).fillna(-1)
    unknown = (codes < 0) & ~missing
    warnings += _notices("feature_missing", feature, missing, "is missing", "they get the average")
    outcome = "they count as (other)" if feature.pools_rare else "they get the average"
    warnings += _notices(
        "feature_level_unseen", feature, unknown, "has a rare or unseen level", outcome
    )
    if feature.pools_rare:
        codes[unknown] = len(known)
    dummies = codes[:, None] == np.arange(1, len(feature.means) + 1)
    return np.where(codes[:, None] < 0, 0, dummies - np.array(feature.means, np.float32))


def _notices(code: str, feature: _Feature, users: np.ndarray, what: str, rule: str) -> list[Notice]:
    if not users.any():
        return []
    affected = counted(int(users.sum()), "user")
    return [Notice(code, f"The feature {feature.name!r} {what} for {affected}; {rule}.")]
