"""How an option is declared, and how signatures, help and errors show it."""

import difflib
import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import Any, TypeVar, cast

from pse_torch.errors import InputError

Call = TypeVar("Call", bound=Callable[..., Any])
# Takes an option's name and value. Returns the value to keep, or raises InputError.
Check = Callable[[str, Any], Any]

OPTIONS_HEADING = "\n\nOptions:\n"
HELP_WIDTH = 92


@dataclass(frozen=True)
class Option:
    """All that is known of one option. Every list of options is derived from these."""

    default: Any
    help: str
    check: Check | None = None  # None where it is checked together with another option
    scoring: bool = False  # scoring takes it too
    kept: bool = False  # a saved model remembers it, as its default for scoring
    file: bool = False  # it names an input file, or holds that table
    needs_timing: bool = False  # sampler=none refuses any value but the default
    qualifier: bool = False  # it says how to take evidence, and is no evidence by itself

    def is_set(self, value: Any) -> bool:
        """Whether this value is other than the default."""
        if self.default is None:
            return value is not None  # a table cannot be compared
        return bool(value != self.default)


def option(default: Any, **declaration: Any) -> Any:
    """A dataclass field that is an option. The keywords are the fields of `Option`."""
    return field(default=default, metadata={Option: Option(default, **declaration)})


def declared(*classes: Any) -> dict[str, Option]:
    """The options of these dataclasses, by name."""
    found = (item for one in classes for item in fields(one))
    return {item.name: item.metadata[Option] for item in found if Option in item.metadata}


def check_each(options: Any) -> None:
    """Replace each value of a dataclass of options, frozen or not, by what its check returns."""
    for name, one in declared(options).items():
        if one.check:
            object.__setattr__(options, name, one.check(name, getattr(options, name)))


def optional(check: Check) -> Check:
    """The same check, for an option that may be left unset."""
    return lambda name, value: None if value is None else check(name, value)


def defaults_of(options: Any) -> dict[str, Any]:
    """Those of a dataclass. A group of options is shown by its preset's name."""
    return {name: one.default for name, one in declared(options).items()}


def takes(options: Mapping[str, Option]) -> Callable[[Call], Call]:
    """Show these in place of a call's ``**options``."""

    def shown(call: Call) -> Call:
        signature = inspect.signature(call)
        parameters = [x for x in signature.parameters.values() if x.kind is not x.VAR_KEYWORD]
        lines = []
        for name, one in options.items():
            if name not in signature.parameters:
                kind = inspect.Parameter.KEYWORD_ONLY
                parameters.append(inspect.Parameter(name, kind, default=one.default))
                lines += textwrap.wrap(
                    f"{name}: {one.help}", HELP_WIDTH, initial_indent="  ", subsequent_indent="    "
                )
        cast(Any, call).__signature__ = signature.replace(parameters=parameters)
        call.__doc__ = inspect.cleandoc(call.__doc__ or "") + OPTIONS_HEADING + "\n".join(lines)
        return call

    return shown


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, if one is near."""
    bare = {one.removeprefix("data."): one for one in known}
    near = difflib.get_close_matches(name.removeprefix("data."), bare, n=1, cutoff=0.7)
    return f" Did you mean {bare[near[0]]}?" if near else ""


def check_known(given: Iterable[str], known: Collection[str], prefix: str = "") -> None:
    for name in given:
        if name not in known:
            advice = did_you_mean(str(name), known) or f" Choose from: {', '.join(known)}."
            raise InputError(f"{prefix}{name} is not an option.{advice}")


def __getattr__(name: str) -> Any:
    """``HELP`` was released here. It is made from the options, which need this module."""
    if name != "HELP":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return {name: one.help for name, one in import_module("pse_torch.options").KEYWORDS.items()}
