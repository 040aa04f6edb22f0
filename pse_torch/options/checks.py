"""Checks of single values. Each error names the option, and says what to give."""

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from pse_torch.errors import InputError
from pse_torch.reading.options import is_frame
from pse_torch.signatures import Check, check_known

Group = TypeVar("Group", bound=Any)  # a dataclass of options with a ``name``


def refuse(option: str, value: Any, wanted: str) -> NoReturn:
    raise InputError(f"{option}={reprlib.repr(value)} cannot be used. Give {wanted}.")


def plain(value: Any) -> Any:
    """Python's own numbers and text in place of NumPy's, which a saved model cannot hold."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufUO":
        value = value.tolist()
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, dict):
        return {plain(name): plain(item) for name, item in value.items()}
    if isinstance(value, np.bool_ | np.str_):
        return value.item()
    if isinstance(value, Real) and not isinstance(value, bool | np.timedelta64):
        return int(value) if isinstance(value, Integral) else float(value)
    return value


def number(option: str, value: Any, allowed: Callable[[float], bool], wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        refuse(option, value, wanted)
    if not (math.isfinite(value) and allowed(float(value))):
        refuse(option, value, wanted)
    return float(value)


def positive(option: str, value: Any) -> float:
    return number(option, value, lambda x: x > 0, "a number above 0")


def count(option: str, value: Any, least: int = 1) -> int:
    wanted = f"a whole number, {least} or more"
    return int(number(option, value, lambda x: x >= least and x % 1 == 0, wanted))


def flag(option: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        refuse(option, value, "true or false")
    return bool(value)


def choice(option: str, value: Any, choices: Sequence[Any]) -> None:
    if not isinstance(value, str | int) or value not in choices:
        refuse(option, value, "one of " + ", ".join(map(str, choices)))


def one_of(*choices: Any) -> Check:
    def check(option: str, value: Any) -> Any:
        choice(option, value, choices)
        return value

    return check


def table(option: str, value: Any) -> Any:
    if not (isinstance(value, str | Path | None) or is_frame(value)):
        refuse(option, value, "a file or a DataFrame")
    return value


def share(option: str, value: Any) -> float | None:
    if value is None:
        return None
    wanted = "a share above 0 and below 1, such as 0.35, or a percentage with its sign, such as 35%"
    if isinstance(value, str):
        text = value.strip()
        value = pd.to_numeric(text.removesuffix("%"), errors="coerce")
        if pd.isna(value):
            refuse(option, text, wanted)
        value = float(value) / (100 if text.endswith("%") else 1)
    return number(option, value, lambda x: 0 < x < 1, wanted)


def choose(option: str, value: Any, presets: Mapping[str, Group]) -> Group:
    """A preset by name, or a mapping of changes to the preset that its ``name`` gives."""
    default = next(iter(presets.values()))
    if isinstance(value, type(default)):
        return replace(value, **plain({f.name: getattr(value, f.name) for f in fields(value)}))
    changes = plain(dict(value) if isinstance(value, Mapping) else {"name": value})
    choice(option, changes.setdefault("name", default.name), list(presets))
    check_names(changes, default, f"{option}.")
    return replace(presets[changes["name"]], **changes)


def preset(presets: Mapping[str, Group]) -> Check:
    """The check of a group of options."""
    return lambda option, value: choose(option, value, presets)


def check_names(given: Mapping[str, Any], options: Any, prefix: str = "") -> None:
    check_known(given, [item.name for item in fields(options)], prefix)
