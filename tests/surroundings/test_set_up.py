"""The Makefile, up to the point where it would install, and what a wheel would hold."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_a_wheel_would_hold_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("pse_torch/**/*.py")}
    assert {".".join(folder.parts) for folder in folders} <= set(listed)


@pytest.mark.skipif(not shutil.which("make"), reason="no make")
def test_too_old_a_python_is_refused_and_its_environment_is_made_afresh(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    for name in ("python", "pip"):  # as a Python that fails the check would leave them
        (tmp_path / ".venv" / "bin" / name).symlink_to(shutil.which("false"))

    def make(python):
        command = ["make", "setup", f"PYTHON={python}"]
        (tmp_path / "constraints.txt").write_text("--no-index\n")  # so that nothing is installed
        (tmp_path / "pyproject.toml").write_text("not a project")
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert "needs Python 3.11" in make("false").stderr
    make(sys.executable)
    assert (
        subprocess.run([tmp_path / ".venv" / "bin" / "python", "-c", ""], check=False).returncode
        == 0
    )
