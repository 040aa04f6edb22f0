"""Ways in which a log being scored is unlike the fitted one, where that moves the shares."""

import numpy as np
import pandas as pd

from pse_torch.data.sources import Dataset
from pse_torch.fitted.state import State
from pse_torch.reading.layout import counted
from pse_torch.shares.market_rule import Design
from pse_torch.timing.checks import FEW_USERS


def of_log(model: State, dataset: Dataset, inputs: pd.DataFrame, afresh: bool = False) -> list[str]:
    """A warning for each. A rule settled ``afresh`` on this log has nothing to differ from."""
    notes: list[str | None] = []
    if not afresh:
        notes = [_window(model, dataset, dataset.timeline.end, len(inputs))]
        notes += [_amounts(model, inputs), _size(model, inputs)]
    if len(inputs) < FEW_USERS and dataset.record.end is None:
        notes.append(
            f"The log is taken to end at its last visit, on {dataset.describe()['last_visit'][:10]}"
            ". With so few users, that hides how long they have been away. Set data.end."
        )
    if model.reading.filtered and not dataset.record.counts.get("rows_filtered"):
        notes.append(
            "data.where left rows out of the fitted log, and none out of this one. A model does "
            "not keep that option: give it again."
        )
    if model.reading.has_rivals and not dataset.record.firm:
        notes.append(
            "The fitted log had several providers, and every row of this one was taken as the "
            "firm's. If it has others' too, give data.provider_column and data.firm again."
        )
    least = model.reading.min_visits
    if lighter := int((inputs["visits"] < np.log(least - 0.5)).sum()):
        notes.append(
            f"The model was fitted on users with {least} visits or more, and may not hold for "
            f"{counted(lighter, 'user')} here with fewer. Set data.min_visits={least} to skip them."
        )
    return [note for note in notes if note]


def _window(model: State, dataset: Dataset, days: float, users: int) -> str | None:
    weights, _ = model.slopes_by
    if not (weights.get("visits") or {"visits", "spend"} & set(model.coding.names)):
        return None
    start = dataset.record.start
    if start and users < FEW_USERS:  # their first visit need not be near the start
        days += (dataset.period[0] - pd.Timestamp(start)) / pd.Timedelta(days=1)
    if 0.75 < days / model.days < 1 / 0.75:
        return None
    return (
        f"This log spans {days:.0f} days and the fitted one {model.days:.0f}. The model reads "
        f"counts of visits, so its shares will be too {'high' if days > model.days else 'low'} "
        "unless the windows are alike. Set data.start and data.end."
    )


def _amounts(model: State, inputs: pd.DataFrame) -> str | None:
    weights, design = model.slopes_by
    if not weights.get("basket"):
        return None
    if "basket" not in inputs or inputs["basket"].isna().all():
        return (
            "The model uses amounts and this log has none, so every basket counts as average. "
            "Name them with data.amount_column."
        )
    return _other_unit("Amounts", "basket", design, inputs)


def _size(model: State, inputs: pd.DataFrame) -> str | None:
    weights, design = model.slopes_by
    if "size" not in weights:
        return "data.size was not used: the model has no slope on it." if "size" in inputs else None
    if "size" not in inputs or inputs["size"].isna().all():
        return (
            f"The model uses the size {model.reading.size!r} and this log has none, so every user "
            "counts as average. Name it with data.size, and give any data.features_path again."
        )
    return _other_unit("Sizes", "size", design, inputs)


def _other_unit(noun: str, name: str, design: Design, inputs: pd.DataFrame) -> str | None:
    change = inputs[name].mean() - design.centres[name]
    if abs(change) < max(np.log(2), 4 * design.scales[name] / inputs[name].count() ** 0.5):
        return None
    return (
        f"{noun} here are typically {np.exp(change):.3g} times those of the fitted log, which "
        "moves the shares. Give them in the same unit."
    )
