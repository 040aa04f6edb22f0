"""Reach a database through SQLAlchemy, to read and never to write."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import sqlalchemy as sa

from pse_torch.errors import InputError
from pse_torch.passwords import AFTER_USER, HIDDEN, hidden, passwords_in, scrubbed
from pse_torch.reading.files import reporting_damage
from pse_torch.reading.formats.database import connected
from pse_torch.reading.formats.parts import find_parts
from pse_torch.reading.option_checks import url_of

PASSWORD_VARIABLE = "PSE_DB_PASSWORD"
_PACKAGES = {
    "psycopg": '"psycopg[binary]"',
    "psycopg2": "psycopg2-binary",
    "MySQLdb": "mysqlclient",
}
_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "mysql": "START TRANSACTION READ ONLY",
    "mariadb": "START TRANSACTION READ ONLY",
}
_KEPT_IN_A_FILE = ("sqlite", "duckdb")  # connecting would create one that is missing


@contextmanager
def reading_from(source: Any, option: str) -> Iterator[sa.Connection]:
    """A connection that cannot write. Whatever fails becomes one line, with no password."""
    url = url_of(source)
    failure = f"The connection to {hidden(url)} failed"
    advice = (
        "Check the address, that the database is running, and the user and password "
        f"(which {PASSWORD_VARIABLE} may hold)."
    )
    try:
        with ExitStack() as stack:
            connection = _connect(source, stack)
            stack.enter_context(_read_only(connection))
            failure, advice = f"{option} failed on {hidden(url)}", "Try it in your SQL client."
            yield connection
        return
    except (InputError, MemoryError):
        raise
    except Exception as error:  # drivers share no base class, and SQLAlchemy wraps only some
        cause = getattr(error, "orig", None) or error
        secrets = [*passwords_in(url), os.environ.get(PASSWORD_VARIABLE, "")]
        reason = scrubbed(str(cause), secrets).strip().partition("\n")[0][:300].rstrip(".")
        reason = " ".join(reason.split()) or type(cause).__name__
    # Raised out here, it keeps no link to an error in connecting, which may hold the password.
    raise InputError(f"{failure}: {reason}. {advice}") from None


def _connect(source: Any, stack: ExitStack) -> sa.Connection:
    if isinstance(source, sa.Connection):
        return source
    if isinstance(source, sa.Engine):
        _file_of(source.url)
        return stack.enter_context(source.connect())
    url = _parsed(url_of(source))
    if (path := _file_of(url)) and url.drivername in ("sqlite", "sqlite+pysqlite"):
        file = find_parts(path, "database").files[0]
        stack.enter_context(reporting_damage(file.name))
        opened = stack.enter_context(connected(file))
        engine = sa.create_engine("sqlite://", creator=lambda: opened, poolclass=sa.NullPool)
    else:
        engine = _engine(url)
    return stack.enter_context(engine.connect())


def _parsed(text: str) -> sa.URL:
    """The URL's own password comes before the environment's."""
    text = AFTER_USER.sub(lambda found: found[1] + quote(found["secret"], safe="%"), text)
    address, mark, parameters = text.partition("?")
    text = address + mark + parameters.replace("@", "%40")  # or it would seem to end a password
    try:
        url = sa.make_url(re.sub(r"^postgres(?=[:+])", "postgresql", text))
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None:
        raise InputError(
            f"{hidden(text)} cannot be read as a URL. Write it as "
            "postgresql://user@host:5432/database."
        )
    if re.fullmatch(re.escape(HIDDEN) + r"\d*", url.password or ""):  # copied from a run's record
        url = url._replace(password=None)
    if url.username and not url.password and "password" not in url.query:
        url = url.set(password=os.environ.get(PASSWORD_VARIABLE))
    return url


def _engine(url: sa.URL) -> sa.Engine:
    try:
        return sa.create_engine(url, poolclass=sa.NullPool)
    except sa.exc.NoSuchModuleError:
        advice = "Check its spelling, or install that database's SQLAlchemy dialect."
    except ImportError as error:
        module = (error.name or url.get_driver_name()).partition(".")[0]
        advice = f"Run: pip install {_PACKAGES.get(module, module)}"
    raise InputError(f"No driver for {url.drivername}:// is installed. {advice}")


def _file_of(url: sa.URL) -> Path | None:
    """The file that holds the database, if one does. It must exist."""
    name = url.database or ""
    if url.get_backend_name() not in _KEPT_IN_A_FILE or url.query.get("mode") == "memory":
        return None
    if "uri" in url.query:
        name = unquote(name.removeprefix("file:"))
    if not name or name.startswith((":memory:", "md:")):  # md: is DuckDB's hosted service
        return None
    if not (path := Path(name).expanduser()).is_file():
        raise InputError(
            f"The database {name!r} does not exist. A relative path follows three slashes, as in "
            "sqlite:///shop.db, and an absolute one makes four."
        )
    return path


@contextmanager
def _read_only(connection: sa.Connection) -> Iterator[None]:
    """Afterwards a caller's connection is as it was, and any transaction of theirs still open."""
    kind, is_busy = connection.dialect.name, connection.in_transaction()
    driver: Any = connection.connection.dbapi_connection
    with ExitStack() as undo:
        if kind != "sqlite" and getattr(driver, "autocommit", False) is True:
            driver.autocommit = False
            undo.callback(setattr, driver, "autocommit", True)
            undo.callback(driver.rollback)
        if not is_busy:
            undo.callback(connection.rollback)
        elif kind == "postgresql":
            undo.callback(connection.begin_nested().rollback)
        if kind == "sqlite":
            before = connection.exec_driver_sql("PRAGMA query_only").scalar()
            undo.callback(connection.exec_driver_sql, f"PRAGMA query_only = {before}")
            connection.exec_driver_sql("PRAGMA query_only = 1")
        elif kind == "postgresql" or (kind in _READ_ONLY and not is_busy):
            connection.exec_driver_sql(_READ_ONLY[kind])
        yield
