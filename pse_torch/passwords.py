"""Find the passwords in a database's URL, so that nothing shows or stores them."""

import re
from collections.abc import Callable, Iterable
from urllib.parse import unquote

HIDDEN = "***"
# People leave @, / and ? unescaped, so a password runs to the last @ before the URL's parameters.
AFTER_USER = re.compile(
    r"(\w\w:/{1,2}[^:/\[]*:)"
    r"(?!\d+(?:/[^@?]*)?\?\w+=)"  # a port, and then a parameter with an @ in it
    r"(?P<secret>.+?)(?=@[^@?]*(?:\?\w+=.*)?$)",
    re.DOTALL,
)
_PARAMETER = re.compile(
    r"([?&;]\w*(?:pass(?:word|wd|phrase)?|pwd|secret|token|key|odbc_connect|credentials\w*)=)"
    r"(?P<secret>.+?)(?=&\w+=|$)",
    re.IGNORECASE | re.DOTALL,
)
# As in "host=db password=...", which is no URL but may be given for one.
_KEYWORD = re.compile(r"(\b(?:password|pwd)=)(?P<secret>[^\s'\"\\;&$]+)", re.IGNORECASE)


def replace_passwords(text: str, replacement: Callable[[str], str]) -> str:
    """``text`` ends with a URL, or has none."""
    for pattern in (AFTER_USER, _PARAMETER) if ":/" in text else (_KEYWORD,):
        text = pattern.sub(lambda found: found[1] + replacement(found["secret"]), text)
    return text


def hidden(url: str) -> str:
    """The URL as it may be shown."""
    return replace_passwords(url, lambda _: HIDDEN)


def passwords_in(url: str) -> list[str]:
    """As written and as decoded, and those within an ODBC connection string."""
    found: list[str] = []

    def note(secret: str) -> str:
        inner = (match["secret"].strip("{}") for match in _KEYWORD.finditer(unquote(secret)))
        found.extend([secret, unquote(secret), *inner])
        return HIDDEN

    replace_passwords(url, note)
    return found


def scrubbed(message: str, secrets: Iterable[str]) -> str:
    """A driver's message, which may quote what it was given."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", HIDDEN, message)
    return message
