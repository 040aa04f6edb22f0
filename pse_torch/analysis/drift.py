"""Ways in which a log being scored is unlike the fitted one, where that moves the shares."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pse_torch.analysis.state import State
from pse_torch.data.sources import Dataset
from pse_torch.notices import Notice
from pse_torch.reading.layout import counted
from pse_torch.shares.market_rule import Design
from pse_torch.timing.checks import FEW_USERS

ALIKE = 0.75  # the shorter of two logs, over the longer
OTHER_UNIT = 2.0  # a smaller factor between two logs' amounts may be a real change
CHANCE_ERRORS = 4  # standard errors


def of_log(
    model: State, dataset: Dataset, inputs: pd.DataFrame, afresh: bool = False
) -> list[Notice]:
    """A notice for each. A rule settled ``afresh`` on this log has nothing to differ from."""
    found = [_open_end(dataset, len(inputs)), *_reading(model, dataset), _lighter(model, inputs)]
    if not afresh:
        window = _window(model, dataset, len(inputs))
        found = [window, _amounts(model, inputs), _size(model, inputs), *found]
    return [notice for notice in found if notice]


def _open_end(dataset: Dataset, users: int) -> Notice | None:
    if users >= FEW_USERS or dataset.record.end is not None:
        return None
    return Notice.for_director(
        "end_assumed",
        f"The log is taken to end at its last visit, on {dataset.period[1]:%Y-%m-%d}. With so few "
        "users, that hides how long they have been away.",
        "Set data.end.",
    )


def _reading(model: State, dataset: Dataset) -> Iterator[Notice]:
    """Of the options that a model does not keep."""
    if model.reading.filtered and not dataset.record.counts.get("rows_filtered"):
        yield Notice(
            "filter_not_kept",
            "data.where left rows out of the fitted log, and none out of this one. A model does "
            "not keep that option: give it again.",
        )
    if model.reading.has_rivals and not dataset.record.firm:
        yield Notice.for_director(
            "firm_not_kept",
            "The fitted log had several providers, and every row of this one was taken as the "
            "firm's.",
            "If it has others' too, give data.provider_column and data.firm again.",
        )


def _lighter(model: State, inputs: pd.DataFrame) -> Notice | None:
    least = model.reading.min_visits
    lighter = int((inputs["visits"] < np.log(least - 0.5)).sum())
    if not lighter:
        return None
    return Notice.for_director(
        "lighter_users",
        f"The model was fitted on users with {least} visits or more, and may not hold for "
        f"{counted(lighter, 'user')} here with fewer.",
        f"Set data.min_visits={least} to skip them.",
    )


def _window(model: State, dataset: Dataset, users: int) -> Notice | None:
    weights, _ = model.slopes_by
    if not (weights.get("visits") or {"visits", "spend"} & set(model.coding.names)):
        return None
    start, days = dataset.record.start, dataset.timeline.end
    if start and users < FEW_USERS:  # their first visit need not be near the start
        days += (dataset.period[0] - pd.Timestamp(start)) / pd.Timedelta(days=1)
    if ALIKE < days / model.days < 1 / ALIKE:
        return None
    return Notice.for_director(
        "other_window",
        f"This log spans {days:.0f} days and the fitted one {model.days:.0f}. The model reads "
        f"counts of visits, so its shares will be too {'high' if days > model.days else 'low'} "
        "unless the windows are alike.",
        "Set data.start and data.end.",
    )


def _amounts(model: State, inputs: pd.DataFrame) -> Notice | None:
    weights, design = model.slopes_by
    if not weights.get("basket"):
        return None
    if "basket" not in inputs or inputs["basket"].isna().all():
        return Notice.for_director(
            "amounts_missing",
            "The model uses amounts and this log has none, so every basket counts as average.",
            "Name them with data.amount_column.",
        )
    return _other_unit("Amounts", "basket", design, inputs)


def _size(model: State, inputs: pd.DataFrame) -> Notice | None:
    weights, design = model.slopes_by
    if "size" not in weights:
        if "size" not in inputs:
            return None
        return Notice("size_unused", "data.size was not used: the model has no slope on it.")
    if "size" not in inputs or inputs["size"].isna().all():
        return Notice.for_director(
            "size_missing",
            f"The model uses the size {model.reading.size!r} and this log has none, so every user "
            "counts as average.",
            "Name it with data.size, and give any data.features_path again.",
        )
    return _other_unit("Sizes", "size", design, inputs)


def _other_unit(noun: str, name: str, design: Design, inputs: pd.DataFrame) -> Notice | None:
    change = inputs[name].mean() - design.centres[name]
    chance = CHANCE_ERRORS * design.scales[name] / inputs[name].count() ** 0.5
    if abs(change) < max(np.log(OTHER_UNIT), chance):
        return None
    return Notice.for_director(
        "other_unit",
        f"{noun} here are typically {np.exp(change):.3g} times those of the fitted log, which "
        "moves the shares. Give them in the same unit.",
    )
