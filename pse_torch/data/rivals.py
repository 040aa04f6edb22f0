"""A log of several providers: one plays the firm, and the others' visits are the hidden truth."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pse_torch.data.daily import covered_days
from pse_torch.data.pooling import Dataset
from pse_torch.errors import InputError
from pse_torch.reading.compact import user_numbers
from pse_torch.reading.log import read_compact
from pse_torch.reading.options import ReadOptions, Source
from pse_torch.reading.product_categories import by_category

OF_THE_FIRM = (
    *("firm", "features", "categories", "features_path", "features_query"),
    *("size", "groups", "min_visits"),
)


def with_rivals(dataset: Dataset, source: Source, reading: Mapping[str, Any]) -> Dataset:
    """The others' rows are read apart from the firm's, so that they settle nothing for the fit."""
    if not (column := reading.get("provider_column")):
        return dataset
    layout = {
        name: value for name, value in reading.items() if name not in ("groups", "min_visits")
    }
    options, record = ReadOptions.from_keywords(layout), dataset.record
    others = {name: value for name, value in reading.items() if name not in OF_THE_FIRM}
    where = dict(options.where or {})
    rule, firm = where.get(column, {"not": []}), list(map(str, pd.Series(options.firm)))
    where[column] = (
        {"not": rule["not"] + firm} if isinstance(rule, dict) else sorted({*rule} - {*firm})
    )
    others |= {"provider_column": None, "category_column": column, "where": where}
    others |= {"user_column": record.user_column, "time_column": record.time_column}
    if record.visit in ("week", "month"):  # the firm's rows settle which periods are whole
        others["start"], others["end"] = covered_days(dataset)[[0, -1]].strftime("%Y-%m-%d")
    try:
        rivals = read_compact(source, **others)
    except InputError as error:
        raise InputError(
            f"The rows of providers other than data.firm cannot be used. {error}"
        ) from None
    rivals = by_category(rivals, column)
    elsewhere = _plain(rivals).assign(provider=rivals[column].array)
    return replace(dataset, all_visits=pd.concat([_plain(dataset.visits), elsewhere]))


def _plain(visits: pd.DataFrame) -> pd.DataFrame:
    numbers, ids = user_numbers(visits)
    return pd.DataFrame({"user_id": ids.take(numbers), "timestamp": visits["timestamp"].to_numpy()})


def _over_fitted_days(dataset: Dataset) -> pd.DataFrame | None:
    if (visits := dataset.all_visits) is None:
        return None
    days = covered_days(dataset)
    return visits[visits["timestamp"].dt.normalize().between(days[0], days[-1])]


def visits_by_rival(dataset: Dataset) -> pd.Series | None:
    """The true visits of the fitted users to each other provider, where those are seen."""
    if (visits := _over_fitted_days(dataset)) is None:
        return None
    providers = visits.loc[visits["user_id"].isin(dataset.timeline.ids), "provider"]
    return providers.dropna().astype("str").value_counts()


def with_truth(dataset: Dataset) -> Dataset:
    """Each user's true share over the dates that are fitted, where every provider is seen."""
    if (visits := _over_fitted_days(dataset)) is None:
        return dataset
    timeline = dataset.timeline
    times = visits.groupby("user_id")["timestamp"].agg(["size", "min", "max"]).loc[timeline.ids]
    span = (times["max"] - times["min"]) / pd.Timedelta(days=1)
    truth = {"pse": timeline.visits / times["size"], "iet_all": span / (times["size"] - 1)}
    return replace(dataset, truth=pd.DataFrame({**truth, "visits_all": times["size"]}))
