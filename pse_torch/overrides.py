"""Names and paths on Hydra's command line, whose grammar would change or refuse some."""

import os
import re
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.override_parser.types import Quote, QuotedString
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from pse_torch.errors import InputError
from pse_torch.locks import SWEEP_LOCK, locked, print_warning

# Options whose values name a file, folder, sheet, column or category. So do those of `FILES`.
NAMING = re.compile(
    r"(.*[._+])?(path|dir|subdir|sweep|panel|arms?|sheet|columns?|features|categories|groups|where)"
    r"|\+*data\.(firm|size)"
)
QUOTED = r"""'(?:\\.|[^'])*'|"(?:\\.|[^"])*\""""
NUMBER = r"[-+]?\.?\d[\d_.]*(?:[eE][-+]?\d+)?"


class Sweeping(Callback):
    """Notes and locks a sweep's folder, which Hydra tells only its jobs. conf/ names this."""

    folder: ClassVar[str | None] = None
    lock: ClassVar[ExitStack] = ExitStack()  # the command closes it, however the sweep ends
    log: ClassVar[dict[str, Any]] = {}  # the last that this process read, for the next run

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(str(config.hydra.sweep.dir)).absolute()
        Sweeping.folder = str(folder)
        Sweeping.lock.callback(Sweeping.log.clear)
        try:
            Sweeping.lock.enter_context(locked(folder, print_warning, SWEEP_LOCK))
        except InputError as error:
            sys.exit(f"Error: {error}")  # Hydra would turn an exception into a warning, and go on


def keep_names(argument: str) -> str:
    """Quote each name that would not survive being read as a number, such as 2024_01 or 1.10."""
    option, equals, value = argument.partition("=")
    if "(" in re.sub(QUOTED, "", value):  # range(...) wants numbers
        return argument

    def quoted(match: re.Match[str]) -> str:
        text = match["number"]
        if text is None or not _changes(text) or (option.endswith("where") and "_" not in text):
            return match[0]  # to data.where, 1.50 may well be a number
        return f"{match['before']}'{text}'"

    opening = r"[\[,:]" if value.startswith("{") else r"[\[,]"
    item = rf"(?P<before>(?:^|{opening}) *)(?P<number>{NUMBER})(?= *(?:$|[\],}}]))"
    kept = re.sub(f"{QUOTED}|{item}", quoted, value)
    return option + equals + kept if kept != value and _takes_names(option) else argument


def keep_sql(argument: str) -> str:
    """Quote a query or a URL, whose commas, brackets and = would be read as Hydra's own."""
    option, _, value = argument.partition("=")
    is_query = re.fullmatch(r"\+*data\.(features_)?query", option) and " " in value
    is_url = option.endswith("path") and re.fullmatch(r"[\w+]+://[^,]*", value)
    if not (is_query or is_url) or value.startswith(("'", '"', "${")):
        return argument
    return f"{option}={QuotedString(value, Quote.single).with_quotes()}"


def _takes_names(option: str) -> bool:
    from pse_torch.options import FILES  # late: it brings pandas, which few command lines need

    return bool(NAMING.fullmatch(option)) or option.lstrip("+") in FILES


def as_typed(option: str, path: str) -> str:
    """What to type so that the shell, and then Hydra, pass ``path`` on unchanged."""
    if re.fullmatch(r"/[\w/.-]*", path, re.ASCII):
        return f"{option}={path}"
    literal = re.sub(r"(\\*)\$\{", r"\1\1\\${", path)  # or OmegaConf would interpolate it
    if os.name == "nt":
        return f'"{option}={QuotedString(literal, Quote.single).with_quotes()}"'
    return shlex.quote(f"{option}={QuotedString(literal, Quote.double).with_quotes()}")


def _changes(text: str) -> bool:
    try:
        return str(float(text) if set(text) & set(".eE") else int(text)) != text
    except ValueError:
        return False
