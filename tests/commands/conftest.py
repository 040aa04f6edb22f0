import subprocess
import sys
from pathlib import Path

import pytest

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
