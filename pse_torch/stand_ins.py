"""Keep passwords from Hydra, which prints its options, saves them and names folders by them.

Each password moves to the environment, which a run's other processes inherit, and Hydra gets a
stand-in such as ``***1``.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from omegaconf import DictConfig, OmegaConf, flag_override
from omegaconf.errors import OmegaConfBaseException

from pse_torch.passwords import HIDDEN, replace_passwords

_VARIABLE = "PSE_STAND_IN_"
_STAND_IN = re.compile(re.escape(HIDDEN) + r"(\d+)")
_FROM_ENVIRONMENT = re.compile(r"\$\{oc\.env:[^{}]*\}")
_NAMES_A_PASSWORD = re.compile(r"[\w.+]*(?:password|_pwd)", re.IGNORECASE)
_BETWEEN_URLS = re.compile(r"""(['"]?, *['"]?(?=(?:[\w.]+=)?[\w+]+://)|['"][\]})]*$)""")


def with_stand_ins(argument: str) -> str:
    """One argument of a command line, which may be a sweep over URLs."""
    option, _, value = argument.partition("=")
    if value and _NAMES_A_PASSWORD.fullmatch(option):  # as in hydra.job.env_set.PGPASSWORD
        is_quoted = value[0] == value[-1] and value[0] in "'\""
        return f"{option}={_stand_in(value[1:-1] if is_quoted else value)}"
    return "".join(replace_passwords(part, _stand_in) for part in _BETWEEN_URLS.split(argument))


def reveal_for_run(data: dict[str, Any]) -> None:
    """Put the passwords back where the reader needs them: in its options, and the environment."""
    for name in ("path", "features_path", "query", "features_query"):
        if isinstance(data.get(name), str):
            data[name] = _revealed(data[name])
    for name in filter(_NAMES_A_PASSWORD.fullmatch, list(os.environ)):
        os.environ[name] = _revealed(os.environ[name])


def _revealed(text: str) -> str:
    return _STAND_IN.sub(lambda found: os.environ.get(_VARIABLE + found[1], found[0]), text)


def hide_in(config: DictConfig) -> None:
    """Put stand-ins for the passwords that came from a YAML file or through ``oc.env``."""
    for path, name, text in _texts(OmegaConf.to_container(config)):
        whole = _FROM_ENVIRONMENT.sub(_looked_up, text)
        safe = _stand_in(whole) if _NAMES_A_PASSWORD.fullmatch(name) else with_stand_ins(whole)
        if safe != whole:
            node = config
            for step in path:
                node = node[step]
            with flag_override(node, "readonly", False):
                node[name] = safe


@contextmanager
def hiding_passwords() -> Iterator[None]:
    """Hydra has no public hook between composing a config and printing or saving it."""
    compose, earlier = ConfigLoaderImpl.load_configuration, set(os.environ)

    def compose_and_hide(*arguments: Any, **keywords: Any) -> DictConfig:
        hide_in(config := compose(*arguments, **keywords))
        return config

    ConfigLoaderImpl.load_configuration = compose_and_hide  # type: ignore[method-assign]
    try:
        yield
    finally:
        ConfigLoaderImpl.load_configuration = compose  # type: ignore[method-assign]
        for name in set(os.environ) - earlier:
            if name.startswith(_VARIABLE):
                del os.environ[name]


def _stand_in(secret: str) -> str:
    # Hydra joins a run's options with commas, so others may follow a stand-in.
    if _STAND_IN.fullmatch(secret.partition(",")[0].rstrip("'\"")) or _FROM_ENVIRONMENT.fullmatch(
        secret
    ):
        return secret
    number = next(n for n in count(1) if os.environ.setdefault(f"{_VARIABLE}{n}", secret) == secret)
    return f"{HIDDEN}{number}"


def _looked_up(interpolation: re.Match[str]) -> str:
    with suppress(OmegaConfBaseException):  # the run reports a variable that is not set
        return str(OmegaConf.create({"value": interpolation[0]}).value)
    return interpolation[0]


def _texts(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str, str]]:
    """The way to each text in nested dicts, its key, and the text."""
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _texts(value, (*path, name))
        elif isinstance(value, str) and isinstance(name, str):
            yield path, name, value
