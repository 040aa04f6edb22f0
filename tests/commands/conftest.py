import logging.config
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from pse_torch import cli, run_folder

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture(scope="session")
def command(tmp_path_factory):
    """Run a script as a user would, from a folder outside the checkout."""
    folder = tmp_path_factory.mktemp("cwd")

    def run(script, *arguments, fails=False):
        line = [sys.executable, SCRIPTS / f"{script}.py", *arguments]
        done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=400)
        assert bool(done.returncode) == fails, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """As `command`, from ``tmp_path`` and in this process, which spares the imports. No report."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.setattr(logging.config, "dictConfig", lambda config: None)  # Hydra's would last
    monkeypatch.setattr(run_folder, "all_figures", lambda run: {})
    monkeypatch.setattr(run_folder, "render", lambda run, figures: "")

    def run(name, *arguments, fails=False):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        message = ""
        try:
            getattr(cli, name)()
        except SystemExit as error:
            message = error.code
        assert bool(message) == fails, message
        printed = capsys.readouterr()
        return SimpleNamespace(stdout=printed.out, stderr=f"{printed.err}{message}")

    return run
