"""A PostgreSQL server of our own, on loopback, for the tests and the benchmark."""

import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def programs() -> Path | None:
    """The folder of the server's programs, which Debian keeps off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = debian[-1] if debian else shutil.which("initdb")
    return Path(found).resolve().parent if found else None


@contextmanager
def running(password: str) -> Iterator[int]:
    """Yield the port of a new server, whose user is `analyst` and whose database is `postgres`."""
    if (folder := programs()) is None:
        raise FileNotFoundError("PostgreSQL is not installed.")
    owner = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as home, socket.socket() as probe:

        def run(program: str, *arguments: str) -> None:
            line = [str(folder / program), "-D", f"{home}/data", *arguments]
            subprocess.run(line, user=owner, cwd=home, check=True, stdout=subprocess.DEVNULL)

        (secret := Path(home, "password")).write_text(password)
        if owner:
            shutil.chown(home, owner)
            shutil.chown(secret, owner)
        login = ["-U", "analyst", "-A", "scram-sha-256", f"--pwfile={secret}"]
        run("initdb", *login, "--no-sync", "--no-locale", "-E", "UTF8")
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        settings = f"-h 127.0.0.1 -p {port} -k {home} -F -c timezone=Europe/Paris"
        run("pg_ctl", "start", "-w", "-l", f"{home}/log", "-o", settings)
        try:
            yield port
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
